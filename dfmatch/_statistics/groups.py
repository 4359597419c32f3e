"""The treated and the controls of each stratum, with their weights."""

from functools import cached_property, reduce
from typing import NamedTuple

import numpy as np

from dfmatch._columns.covariates import Labels
from dfmatch._columns.missing import not_finite
from dfmatch._kernels.statistics.moments import Members
from dfmatch._statistics.ks import ks_statistics
from dfmatch._statistics.moments import Moments, weighted_moments
from dfmatch._statistics.sums import sum_by
from dfmatch._types import Floats, Indices, Ints, Mask, Numbers


def both_groups(holds: Mask) -> Mask:
    """Or all the arms."""
    in_all: Mask = reduce(np.logical_and, holds.T)
    return in_all


class GroupSizes(NamedTuple):
    counts: Floats
    totals: Floats  # Of the weights,
    squares: Floats  # and of their squares.

    @property
    def has_both(self) -> Mask:
        return both_groups(self.totals > 0)

    def effective_sizes(self) -> Floats:
        """sum(w)^2 / sum(w^2) (Kish 1965)."""
        return self.totals**2 / np.where(self.squares > 0, self.squares, 1)


class WeightedGroups:
    """Some `rows` of a frame. Methods take a whole column, and leave out its gaps.

    For a table of three or more arms, `groups` numbers them, and `width` is how many there are.
    """

    def __init__(
        self,
        rows: Ints,
        strata: Indices,
        count: int,
        groups: Numbers,
        weights: Floats,
        width: int = 2,
    ) -> None:
        self.rows, self.strata, self.count = rows, strata, count
        self.groups, self.weights, self.width = groups, weights, width
        self.is_treated: Mask = groups.astype(bool, copy=False)
        self.codes: Indices = width * strata + groups
        self.totals = self.total(weights)
        self.has_both = both_groups(self.totals > 0)

    def over(self, divisor: float) -> "WeightedGroups":
        weights = self.weights / divisor
        return WeightedGroups(self.rows, self.strata, self.count, self.groups, weights, self.width)

    def total(self, values: Numbers) -> Floats:
        """Of a value for each of `rows`."""
        return sum_by(self.codes, values, self.width * self.count).reshape(-1, self.width)

    @cached_property
    def counts(self) -> Floats:
        return self.total(np.ones(len(self.rows)))

    @cached_property
    def sizes(self) -> GroupSizes:
        return GroupSizes(self.counts, self.totals, self.total(self.weights**2))

    def moments(self, column: Floats) -> Moments:
        members = Members(self.rows, self.codes, self.weights)
        return weighted_moments(column, members, self.count, self.width)

    def level_totals(self, labels: Labels) -> Floats:
        """The total weight of each level, which is the first axis."""
        size = len(labels.levels) + 1  # The first is for gaps.
        cells = self.codes.astype(np.int64) * size + (labels.codes[self.rows] + 1)
        totals = sum_by(cells, self.weights, self.width * self.count * size)
        return totals.reshape(self.count, self.width, size)[..., 1:].transpose(2, 0, 1)

    def ks(self, column: Floats, totals: Floats) -> Floats:
        """The largest gap between the groups' distribution functions."""
        values = column if len(column) == len(self.rows) else column[self.rows]
        strata, steps = self.strata, self._steps
        if (gaps := not_finite(values)) is not None:
            values, strata, steps = values[~gaps], strata[~gaps], self._signed_shares(totals)[~gaps]
        largest = ks_statistics(values, steps, strata, self.count)
        return np.where(both_groups(totals > 0), np.minimum(largest, 1), np.nan)

    @cached_property
    def _steps(self) -> Floats:
        return self._signed_shares(self.totals)

    def _signed_shares(self, totals: Floats) -> Floats:
        signed: Floats = np.array([-1.0, 1.0]) / np.where(totals > 0, totals, 1)
        return self.weights * signed.ravel()[self.codes]
