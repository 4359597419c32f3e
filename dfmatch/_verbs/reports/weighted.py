"""Weighted statistics of both groups in all strata at once.

Results have a row for each stratum, and the columns (controls, treated). An undefined one is NaN.
"""

from functools import cached_property

import numpy as np

from dfmatch._engine.sorting import sort_rows
from dfmatch._types import Floats, Indices, Ints, Mask


def sum_by(codes: Indices | Ints, values: Floats | Mask, count: int) -> Floats:
    return np.bincount(codes, values, count).astype(np.float64, copy=False)  # Even if empty.


class WeightedGroups:
    def __init__(self, strata: Indices, count: int, is_treated: Mask, weights: Floats) -> None:
        self.strata, self.count, self.is_treated = strata, count, is_treated
        self._groups = 2 * strata.astype(np.int64) + is_treated
        self.weights = weights
        self.totals = self._sum(weights)
        self.shares: Floats = weights / self.totals.ravel()[self._groups]
        self._a_row = np.full(2 * count, -1, np.int64)
        self._a_row[self._groups] = np.arange(len(strata), dtype=np.int64)

    def centre(self, values: Floats) -> tuple[Floats, Floats]:
        """The means, and each value less its own mean."""
        # Measured from one of its own values, a constant has a variance of exactly 0.
        origin = values[self._a_row] if len(values) else np.zeros(2 * self.count)
        offsets = values - origin[self._groups]
        shift = self._sum(self.weights * offsets) / self.totals
        return origin.reshape(-1, 2) + shift, offsets - shift.ravel()[self._groups]

    def moments(self, values: Floats, is_binary: bool) -> tuple[Floats, Floats]:
        """The means and variances."""
        if is_binary:
            means = self._sum(self.weights * values) / self.totals
            return means, means * (1 - means)
        means, residuals = self.centre(values)
        variances = self._sum(self.shares * residuals**2) / self._unbiased
        return means, np.where(np.isnan(means), np.nan, variances)

    def ks(self, values: Floats) -> Floats:
        """The largest gap between the groups' distribution functions."""
        has_both = (self.totals[:, 0] > 0) & (self.totals[:, 1] > 0)
        ordered = sort_rows(values, self.strata, self.count)
        # Each stratum's steps add up to 0, so one running sum serves them all.
        steps = np.where(self.is_treated, self.shares, -self.shares)
        gaps = np.abs(
            np.cumsum(np.where(has_both[self.strata], steps, 0)[ordered.rows], dtype=np.float64)
        )
        gaps[:-1] *= ordered.tie_starts()[1:]
        largest = np.maximum.reduceat(np.append(gaps, 0), ordered.starts)[:-1]
        return np.where(has_both, np.minimum(largest, 1), np.nan)

    @cached_property
    def _unbiased(self) -> Floats:
        return 1 - self._sum(self.shares**2)

    def _sum(self, values: Floats) -> Floats:
        return sum_by(self._groups, values, 2 * self.count).reshape(-1, 2)
