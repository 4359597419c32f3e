"""Weighted means and variances of both groups."""

from functools import partial
from typing import NamedTuple

import numpy as np

from dfmatch._engine.threads import run_together, thread_slices
from dfmatch._kernels.arrays import read_only
from dfmatch._kernels.statistics.moments import Members, add_offsets, add_squares, find_origins
from dfmatch._types import Floats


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
        """sum(w (x - mean)^2) / (1 - sum(w^2)), with w summing to 1, as MatchIt has it."""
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


def weighted_moments(
    column: Floats, members: Members, stratum_count: int, width: int = 2
) -> Moments:
    """In two passes: the means, and then the squares about them. Each figure is (S, width)."""
    values, size, rows = read_only(column), width * stratum_count, len(members.rows)
    means, slices = np.full((2, size), np.nan), thread_slices(rows)
    find_origins(values, members, means[0])
    # Padded, so that no two threads write to one cache line.
    sums, squares = np.zeros((len(slices), size + 8, 3)), np.zeros((len(slices), size + 16))
    is_binary: list[bool] = []

    def first_pass(at: int) -> None:
        is_binary.append(add_offsets(values, members, means[0], sums[at], *slices[at]))

    def second_pass(at: int) -> None:
        add_squares(values, members, means, squares[at], *slices[at])

    run_together([partial(first_pass, at) for at in range(len(slices))], rows)
    totals, squared_weights, offsets = sums.sum(axis=0)[:size].T
    with np.errstate(invalid="ignore", divide="ignore"):
        means[1] = offsets / totals
        spread = means.sum(axis=0) * (1 - means.sum(axis=0)) * totals
    if not all(is_binary):
        run_together([partial(second_pass, at) for at in range(len(slices))], rows)
        spread = squares.sum(axis=0)[:size]
    figures = np.array([*means, spread, totals, squared_weights]).reshape(5, -1, width)
    return Moments._make([*figures, all(is_binary)])
