"""Weighted statistics of both groups in all strata at once.

Results have a row for each stratum, and the columns (controls, treated). An undefined one is NaN.
"""

from functools import cached_property, partial
from typing import NamedTuple

import numpy as np

from dfmatch._columns.covariates import Labels
from dfmatch._columns.missing import not_finite
from dfmatch._engine.sums import sum_by
from dfmatch._engine.threads import run_together, thread_slices
from dfmatch._kernels.arrays import read_only
from dfmatch._kernels.statistics.moments import Members, add_offsets, add_squares, find_origins
from dfmatch._types import Floats, Indices, Ints, Mask, Numbers
from dfmatch._verbs.reports.ks import ks_statistics


def both_groups(holds: Mask) -> Mask:
    return holds[:, 0] & holds[:, 1]


class GroupSizes(NamedTuple):
    counts: Floats
    totals: Floats  # Of the weights,
    squares: Floats  # and of their squares.

    @property
    def has_both(self) -> Mask:
        return both_groups(self.totals > 0)

    def effective_sizes(self) -> Floats:
        return self.totals**2 / np.where(self.squares > 0, self.squares, 1)


class Moments(NamedTuple):
    """Of the rows that have a value. A mean is an origin and an offset, to spare its digits."""

    origins: Floats
    offsets: Floats
    squares: Floats  # About the mean.
    totals: Floats  # Of the weights.
    squared_weights: Floats
    is_binary: bool

    @property
    def means(self) -> Floats:
        return self.origins + self.offsets

    @property
    def variances(self) -> Floats:
        with np.errstate(invalid="ignore", divide="ignore"):
            return self.squares / self.totals / (1 - self.squared_weights / self.totals**2)

    def merged(self, other: "Moments") -> "Moments":
        """By the formula of Chan, Golub and LeVeque."""
        totals = self.totals + other.totals
        with np.errstate(invalid="ignore", over="ignore"):
            gap = (other.origins - self.origins) + (other.offsets - self.offsets)
            move = gap * (other.totals / totals)
            squares = self.squares + other.squares + gap * move * self.totals
        origins, offsets, squares = np.select(
            [self.totals == 0, other.totals == 0],
            [np.array(other[:3]), np.array(self[:3])],
            np.array([self.origins, self.offsets + move, squares]),
        )
        squared_weights = self.squared_weights + other.squared_weights
        return Moments(
            origins, offsets, squares, totals, squared_weights, self.is_binary and other.is_binary
        )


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

    @cached_property
    def counts(self) -> Floats:
        return self.total(np.ones(len(self.rows)))

    @cached_property
    def sizes(self) -> GroupSizes:
        return GroupSizes(self.counts, self.totals, self.total(self.weights**2))

    def moments(self, column: Floats) -> Moments:
        values, members, size = (
            read_only(column),
            Members(self.rows, self.groups, self.weights),
            2 * self.count,
        )
        means = np.full((2, size), np.nan)
        find_origins(values, members, means[0])
        slices = thread_slices(len(self.rows))
        # Padded, so that no two threads write to one cache line.
        sums, squares = np.zeros((len(slices), size + 8, 3)), np.zeros((len(slices), size + 16))
        answers: list[bool] = []

        def add(at: int) -> None:
            answers.append(add_offsets(values, members, means[0], sums[at], *slices[at]))

        run_together([partial(add, at) for at in range(len(slices))], len(self.rows))
        totals, squared_weights, offsets = sums.sum(axis=0)[:size].T
        with np.errstate(invalid="ignore", divide="ignore"):
            means[1] = offsets / totals
            mean = means.sum(axis=0)
            if all(answers):
                spread = mean * (1 - mean) * totals
            else:
                adds = zip(squares, slices, strict=True)
                run_together(
                    [
                        partial(add_squares, values, members, means, own, *part)
                        for own, part in adds
                    ],
                    len(self.rows),
                )
                spread = squares.sum(axis=0)[:size]
        figures = np.array([*means, spread, totals, squared_weights]).reshape(5, -1, 2)
        return Moments._make([*figures, all(answers)])

    def level_totals(self, labels: Labels) -> Floats:
        """The total weight of each level, which is the first axis."""
        size = len(labels.levels) + 1  # The first is for gaps.
        cells = self.groups.astype(np.int64) * size + (labels.codes[self.rows] + 1)
        totals = sum_by(cells, self.weights, 2 * self.count * size).reshape(self.count, 2, size)
        return totals[..., 1:].transpose(2, 0, 1)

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
        return self.weights * signed.ravel()[self.groups]
