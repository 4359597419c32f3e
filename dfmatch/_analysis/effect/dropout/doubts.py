"""Warns when too few people stayed to stand for those who left."""

from collections.abc import Callable

import numpy as np

from dfmatch._analysis.effect.dropout.model_rows import ModelRows
from dfmatch._analysis.effect.dropout.unseen import Completed
from dfmatch._errors import warn
from dfmatch._statistics.censoring.following import MOST_WEIGHT
from dfmatch._types import GROUP_NAMES, Floats, Mask

_KNOWN_FOR_A_TERM = 3
Where = Callable[[Mask], str]  # From some strata to their names.


def capped_too_often(unreached: Floats, sizes: Floats) -> Floats:
    """The shares that matter, or else 0, by stratum and group. `sizes` are the effective ones.

    In simulation, a share of 2.5 / sqrt(size) left a bias of about half a standard error.
    """
    shares = unreached.reshape(-1, 2)
    return np.where(shares > np.clip(2.5 / np.sqrt(sizes.clip(1)), 0.02, 0.1), shares, 0)


def warn_of_the_cap(shares: Floats, where: Where, when: str = "") -> None:
    if (strata := np.asarray(shares.any(axis=1))).any():
        worst = shares[strata.argmax()]
        warn(
            "capped weights",
            f"the weights for drop-out are capped at {MOST_WEIGHT}, which leaves {worst.max():.0%} "
            f"of the {GROUP_NAMES[worst.argmax()]}{where(strata)} with no one to stand for them"
            f"{when}. Almost everyone like them left, so the estimate may be biased.",
            "Leave out such people before matching, and say so. For an outcome in time, compare "
            "the risks at an earlier time.",
        )


def warn_of_few_known(completed: Completed, rows: ModelRows, where: Where) -> Mask:
    """Returns the strata."""
    is_few = (completed.known < _KNOWN_FOR_A_TERM * completed.terms) & (completed.known > 0)
    is_few &= rows.total(rows.shares) > 0
    strata = is_few[::2] | is_few[1::2]
    if is_few.any():
        cell = int(is_few.argmax())
        warn(
            "few followed",
            f"the outcome is known for {completed.known[cell]:,.0f} of the {GROUP_NAMES[cell % 2]}"
            f"{where(strata)}, too few for the "
            f"{completed.terms[cell]:,.0f} terms of the model of drop-out, so the interval cannot "
            "be trusted.",
            "Name fewer covariates in dropout=.",
        )
    return strata
