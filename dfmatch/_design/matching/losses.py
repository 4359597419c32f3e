"""Warns when `ratio` costs treated rows, and so changes who the estimate is about."""

from collections.abc import Callable

import numpy as np

from dfmatch._engine.sample import Sample
from dfmatch._engine.sorted_pairing import control_counts
from dfmatch._errors import warn
from dfmatch._types import Indices

TOLERATED_SHARE = 0.05


def warn_of_empty_rows(
    sample: Sample, owner: Indices, one_to_one: Callable[[], Indices], remedy: str
) -> None:
    matched = np.count_nonzero(control_counts(sample, owner))
    if matched >= (1 - TOLERATED_SHARE) * len(sample.treated.rows):
        return
    possible = np.count_nonzero(one_to_one() >= 0)
    if matched < (1 - TOLERATED_SHARE) * possible:
        warn(
            "lost people",
            f"ratio= makes the most pairs, and so leaves {possible - matched} of the {possible} "
            f"{sample.nouns[0]} that 1-to-1 would match with no partner.",
            remedy,
        )


def warn_of_short_sets(dropped: int, kept: int, min_ratio: int, remedy: str) -> None:
    if dropped > kept:
        warn(
            "lost people",
            f"min_ratio={min_ratio} drops {dropped} of {dropped + kept} sets, and with them most "
            "of the rows that have a partner.",
            remedy,
        )
