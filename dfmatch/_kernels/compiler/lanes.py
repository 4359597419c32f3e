"""Sums in a fixed order that suits vector instructions. The bodies here define it.

With L lanes, term k goes to lane k % L. The upper half of the lanes is then added to the lower,
until one is left. Last come the terms that made no whole row of lanes, one by one.
"""

from typing import Any

import numpy as np

from dfmatch._types import Floats

LANES = 8
BLOCK_LANES = 4  # Where eight sums go at once, more would not fit in the registers.


def lane_sums(terms: Floats, lanes: int = LANES) -> Floats:
    """Along the first axis."""
    whole = len(terms) - len(terms) % lanes
    rows = np.ascontiguousarray(terms[:whole]).reshape(whole // lanes, lanes, *terms.shape[1:])
    sums = np.add.reduce(rows)  # NumPy adds in order along any axis but the last in memory.
    while lanes > 1:
        lanes //= 2
        sums = sums[:lanes] + sums[lanes:]
    found: Floats = sums[0]
    for term in terms[whole:]:
        found = found + term
    return found


def total(values: Floats) -> float:
    terms = np.asarray(values)
    whole, found = len(terms) - len(terms) % LANES, 0.0
    if whole:  # As `lane_sums`, but much quicker on the short arrays that it mostly meets.
        a, b, c, d, e, f, g, h = np.add.reduce(terms[:whole].reshape(-1, LANES)).tolist()
        found = ((a + e) + (c + g)) + ((b + f) + (d + h))
    for term in terms[whole:].tolist():
        found += term
    return found


def dot(first: Floats, second: Floats) -> float:
    """`second` may be the longer."""
    return total(np.multiply(first, second[: len(first)]))


def all_dots(firsts: Any, seconds: Any) -> Floats:
    """Of each row of one table with each of the other, in block lanes."""
    first, second = (np.ascontiguousarray(np.transpose(rows)) for rows in (firsts, seconds))
    return lane_sums(first[:, :, None] * second[:, None, :], BLOCK_LANES)


def block_dots(firsts: tuple[Floats, ...], seconds: tuple[Floats, ...]) -> tuple[float, ...]:
    """`all_dots` of a few arrays, row by row. Each value that is loaded serves several sums."""
    return tuple(all_dots(firsts, seconds).flat)
