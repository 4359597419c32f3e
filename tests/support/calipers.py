"""Variable calipers to test with."""

import math

from hypothesis import strategies as st

from dfmatch import Column, Lipschitz, Piecewise


def _rising(score):
    return 0.0625 + 0.125 * (score >= 0.25) + 0.25 * (score >= 0.625)


def _late(score):
    return 0.5 if score >= 0.5 else 0.0


LIPSCHITZ = st.sampled_from(
    [
        Lipschitz(lambda x, y: 0.03125 + 0.25 * x),
        Lipschitz(lambda x, y: abs(x - 0.5) / 2 + (1 - y) / 8),
        Lipschitz(lambda x, y: 0.11 + 0.1 * math.sin(9 * x) * math.cos(7 * y)),
    ]
)
# Slope 1: exact only on scores that are exact in binary.
STEEPEST = st.sampled_from([Lipschitz(lambda x, y: abs(x - 0.5)), Lipschitz(min)])
# The three forms that section 5 of the paper gives.
PIECEWISE = st.sampled_from(
    [
        Piecewise(lambda x, y: _rising(x) + _late(y), [0.25, 0.625], [0.5]),
        Piecewise(lambda x, y: _late(x) * _rising(y) * 3, [0.5], [0.625, 0.25]),
        Piecewise(lambda x, y: math.exp(-abs(x)) * (1 - (y - math.floor(y))), (), range(-3, 4)),
    ]
)
COLUMN = st.just(Column("w"))
