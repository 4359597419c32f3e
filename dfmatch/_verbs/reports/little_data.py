"""Warns when an estimate rests on too little for its normal interval to hold."""

from collections.abc import Callable
from functools import cached_property

import numpy as np

from dfmatch._errors import warn
from dfmatch._types import Floats, Indices, Ints, Mask
from dfmatch._verbs.reports.matched_rows import MatchedRows
from dfmatch._verbs.reports.weighted import sum_by

LEAST_EFFECTIVE_SIZE = 10
A_HANDFUL = 5
_GROUPS = ("controls", "treated")


class People:
    """The rows of an estimate, with a reused row counted once. Results are as in `weighted`."""

    def __init__(self, frame: MatchedRows, rows: Ints, strata: Indices, count: int) -> None:
        groups, weights = 2 * strata.astype(np.int64) + frame.is_treated[rows], frame.weights[rows]
        if "row" in frame.fields.match:
            _, first, person = np.unique(
                frame.units[0][rows], return_index=True, return_inverse=True
            )
            rows, groups, weights = rows[first], groups[first], sum_by(person, weights, len(first))
        self.rows, self.weights, self._groups, self._count = rows, weights, groups, count

    def total(self, values: Floats | Mask) -> Floats:
        return sum_by(self._groups, values, 2 * self._count).reshape(-1, 2)

    @cached_property
    def effective_sizes(self) -> Floats:
        squares = self.total(self.weights**2)
        return np.where(
            squares > 0, self.total(self.weights) ** 2 / np.where(squares > 0, squares, 1), 0
        )


def warn_of_little_data(people: People, outcomes: Floats, where: Callable[[Mask], str]) -> None:
    sizes = people.effective_sizes
    has_both = (sizes > 0).all(axis=1)
    is_tiny = has_both & (sizes.min(axis=1) < LEAST_EFFECTIVE_SIZE - 1e-9)
    if is_tiny.any():
        first = sizes[is_tiny.argmax()]
        warn(
            f"the estimate{where(is_tiny)} rests on an effective sample size of {first.min():.1f} "
            f"{_GROUPS[first.argmin()]}, so its interval and p-value cannot be trusted. If a few "
            "rows carry most of the weight, match with a caliper or penalty, for the estimand "
            "that the smaller group stands for. If the strata are small, drop group_by here."
        )
    own = outcomes[people.rows]
    if not ((own == 0) | (own == 1)).all():
        return
    counts = np.hstack([people.total(own == 1), people.total(own == 0)])
    is_few = has_both & ~is_tiny & (counts.min(axis=1) <= A_HANDFUL)
    if is_few.any():
        first = counts[is_few.argmax()]
        kind, (controls, treated) = (
            ("events", first[:2]) if first.argmin() < 2 else ("non-events", first[2:])
        )
        warn(
            f"the estimate{where(is_few)} rests on {treated:.0f} {kind} in the treated and "
            f"{controls:.0f} in the controls, too few for its interval and p-value. Report the "
            "counts, and use an exact test. A larger ratio= adds controls."
        )
