"""Weighted statistics of both groups in all strata at once.

Results have a row for each stratum, and the columns (controls, treated). An undefined one is NaN.
"""

from typing import NamedTuple

import numpy as np

from dfmatch._columns.covariates import Labels
from dfmatch._columns.missing import not_finite
from dfmatch._engine.sorting import sort_rows
from dfmatch._engine.sums import sum_by
from dfmatch._kernels.arrays import read_only
from dfmatch._kernels.statistics.moments import Members, add_moments, largest_gaps
from dfmatch._types import Floats, Indices, Ints, Mask, Numbers


def both_groups(holds: Mask) -> Mask:
    return holds[:, 0] & holds[:, 1]


class Moments(NamedTuple):
    means: Floats
    variances: Floats
    totals: Floats  # Of the weights of the rows that have a value.
    is_binary: bool


class WeightedGroups:
    """Some `rows` of a frame. Methods take a whole column, and leave out its gaps."""

    def __init__(
        self, rows: Ints, strata: Indices, count: int, is_treated: Mask, weights: Floats
    ) -> None:
        self.rows, self.strata, self.count = rows, strata, count
        self.is_treated, self.weights = is_treated, weights
        self.groups: Indices = 2 * strata + is_treated
        self.totals = self.total(weights)
        self.has_both = both_groups(self.totals > 0)

    def total(self, values: Numbers) -> Floats:
        """Of a value for each of `rows`."""
        return sum_by(self.groups, values, 2 * self.count).reshape(-1, 2)

    def effective_sizes(self) -> Floats:
        squares = self.total(self.weights**2)
        return self.totals**2 / np.where(squares > 0, squares, 1)

    def moments(self, column: Floats) -> Moments:
        sums = np.zeros((self.count, 2, 5))
        members = Members(self.rows, self.groups, self.weights)
        is_binary = add_moments(read_only(column), members, sums.reshape(-1, 5))
        origin, totals, squared_weights, shift, squares = sums.transpose(2, 0, 1)
        with np.errstate(invalid="ignore", divide="ignore"):
            variances = squares / totals / (1 - squared_weights / totals**2)
        return Moments(origin + shift, variances, totals, is_binary)

    def shares(self, labels: Labels) -> Floats:
        """The result for each level."""
        size = len(labels.levels) + 1  # The first is for gaps.
        cells = self.groups.astype(np.int64) * size + (labels.codes[self.rows] + 1)
        totals = sum_by(cells, self.weights, 2 * self.count * size).reshape(self.count, 2, size)[
            ..., 1:
        ]
        with np.errstate(invalid="ignore"):
            shares: Floats = (totals / totals.sum(axis=2, keepdims=True)).transpose(2, 0, 1)
        return shares

    def ks(self, column: Floats, totals: Floats) -> Floats:
        """The largest gap between the groups' distribution functions."""
        values = column if len(column) == len(self.rows) else column[self.rows]
        strata, has_both = self.strata, both_groups(totals > 0)
        signed = np.where(has_both[:, None], [-1, 1] / np.where(totals > 0, totals, 1), 0)
        steps = self.weights * signed.ravel()[self.groups]
        if (gaps := not_finite(values)) is not None:
            values, strata, steps = values[~gaps], strata[~gaps], steps[~gaps]
        largest = np.empty(self.count)
        largest_gaps(sort_rows(values, strata, self.count), steps, largest)
        return np.where(has_both, np.minimum(largest, 1), np.nan)
