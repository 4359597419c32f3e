"""The sizes and weights of the sets that a report sees."""

from functools import cached_property
from typing import NamedTuple

import numpy as np

from dfmatch._analysis.matched.rows import MatchedRows
from dfmatch._statistics.sums import sum_by
from dfmatch._types import Floats, Mask, Numbers

_ROUNDING = 0.01  # Weights may have been saved to a few decimals.


def _near(first: Floats, second: Floats | float) -> Mask:
    return np.abs(first - second) <= _ROUNDING * np.maximum(first, second)


class SetTally(NamedTuple):
    skipped_rows: int
    sets: int
    one_sided: int
    uneven: int
    many_to_many: int


class SetSizes:
    """Of the matched rows among `kept`. Arrays have a row for each set, and (controls, treated)."""

    def __init__(self, frame: MatchedRows, kept: Mask, sampling: Floats | None = None) -> None:
        self.frame = frame
        rows = np.flatnonzero(frame.is_matched & kept)
        self._skipped = int(np.count_nonzero(frame.is_matched)) - len(rows)
        sets, count = frame.sets
        sides = 2 * sets[rows].astype(np.int64) + frame.is_treated[rows]
        self.counts = np.bincount(sides, minlength=2 * count).reshape(-1, 2)
        self.totals = np.bincount(sides, frame.weights[rows], 2 * count).reshape(-1, 2)
        self._sides, self._rows = sides, rows
        # Classes may have been weighted by these totals.
        self.sampled_totals: Numbers = self.totals
        if sampling is not None and not frame.fields.kind.has_sets:
            self.sampled_totals = sum_by(
                sides, frame.weights[rows] * sampling[rows], 2 * count
            ).reshape(-1, 2)
        self.has_both: Mask = (self.counts[:, 0] > 0) & (self.counts[:, 1] > 0)

    @cached_property
    def has_matching_weights(self) -> bool:
        """False if the user has multiplied in other weights, whose sides need not be even."""
        if self.frame.fields.kind.is_weighted:
            return True
        if not self.frame.fields.kind.has_sets:  # Each side of a class has one weight.
            means = self.totals.ravel()[self._sides] / self.counts.ravel()[self._sides]
            return bool(_near(self.frame.weights[self._rows], means).all())
        controls, treated = (self.totals[self.has_both] / self.counts[self.has_both]).T
        low, high = np.minimum(controls, treated), np.maximum(controls, treated)
        with np.errstate(divide="ignore", invalid="ignore"):
            size = np.round(high / low)
            is_scaled = _near(low, 1) | _near(high, 1) | _near(high, size + 1)  # Last: the ATE's.
            return bool((_near(high, size * low) & is_scaled).all())

    def tally(self) -> SetTally:
        controls, treated = self.counts.T
        is_uneven = self.has_both & ~_near(*self.totals.T) & ~_near(*self.sampled_totals.T)
        kinds = controls + treated, (controls > 0) != (treated > 0), is_uneven
        counts = map(np.count_nonzero, [*kinds, (controls > 1) & (treated > 1)])
        return SetTally(self._skipped, *map(int, counts))

    def targets(self) -> Mask:
        """Whether a weighted frame's target has controls, treated, parts of rows, multiples."""
        frame = self.frame
        targets = frame.amounts("target")
        is_in, is_partly_in = targets > 0, (targets > 0) & (targets != 1)
        kinds = is_in & ~frame.is_treated, is_in & frame.is_treated, is_partly_in, targets > 1
        return np.array([kind.any() for kind in kinds])

    def sides_weighted(self) -> Mask:
        """Whether any of the (controls, treated) has a weight other than 1, in all their sets."""
        frame = self.frame
        weights, is_matched, is_treated = frame.weights, frame.is_matched, frame.is_treated
        if frame.fields.kind.repeats_people:
            people, weights = frame.unit_weights()
            is_matched, is_treated = is_matched[people], is_treated[people]
        is_uneven = is_matched & ((weights < 1 - 1e-6) | (weights > 1 + 1e-6))
        return np.array([(is_uneven & ~is_treated).any(), (is_uneven & is_treated).any()])
