"""Rosenbaum's bound for an M-statistic, in time linear in the rows however large a set is.

`sets` has the outcomes in order within each set, and `strata` has each set's stratum.
"""

import math

from dfmatch._kernels.arrays import Sorted, square, widen
from dfmatch._kernels.compiler.decorators import helper, kernel
from dfmatch._types import Floats, Indices, Ints

TRIM = 2.5


@kernel()
def count_near_pairs(sets: Sorted, strata: Indices, limits: Floats, counts: Ints) -> None:
    """For each stratum, the pairs of rows in a set that differ by no more than its limit."""
    values, _, starts = sets
    for at_set in range(len(strata)):
        limit, low, count = limits[strata[at_set]], starts[at_set], 0
        for k in range(starts[at_set] + 1, starts[at_set + 1]):
            while values[k] - values[low] > limit:
                low += 1
            count += k - low
        counts[strata[at_set]] += count


@helper
def _add_side(
    values: Floats, first: int, size: int, step: int, limit: float, scores: Floats
) -> None:
    """Adds each row's clipped differences from the rows on one side of it."""
    far, near_total = 0, 0.0  # Of the earlier rows, the first `far` are clipped.
    for k in range(1, size):
        value, previous = values[first + step * k], values[first + step * (k - 1)]
        while far < k and abs(value - values[first + step * far]) > limit:
            near_total -= abs(previous - values[first + step * far])
            far += 1
        near_total = near_total + (k - far) * abs(value - previous) if far < k else 0.0
        scores[first + step * k] += step * (far + (near_total / limit if limit else 0.0)) / size


@kernel()
def score_rows(sets: Sorted, strata: Indices, medians: Floats, scores: Floats) -> None:
    """With a median of 0, a difference counts by its sign, which is the limit."""
    values, _, starts = sets
    for at_set in range(len(strata)):
        size, limit = starts[at_set + 1] - starts[at_set], TRIM * medians[strata[at_set]]
        _add_side(values, starts[at_set], size, widen(1), limit, scores)
        _add_side(values, starts[at_set + 1] - 1, size, widen(-1), limit, scores)


@kernel()
def worst_moments(
    scores: Sorted, strata: Indices, gamma: float, means: Floats, variances: Floats
) -> None:
    """Adds each set's largest mean score, and with that its largest variance, to its stratum's."""
    values, _, starts = scores
    for at_set in range(len(strata)):
        start, stop = starts[at_set], starts[at_set + 1]
        total = squares = low_total = low_squares = best_variance = 0.0
        for k in range(start, stop):
            total, squares = total + values[k], squares + square(values[k])
        best = -math.inf
        for k in range(start, stop - 1):
            low_total, low_squares = low_total + values[k], low_squares + square(values[k])
            odds = (k + 1 - start) / gamma + (stop - 1 - k)
            mean = (low_total / gamma + total - low_total) / odds
            variance = (low_squares / gamma + squares - low_squares) / odds - mean * mean
            is_tied = abs(mean - best) <= 1e-13  # Scores lie between -1 and 1.
            if (variance > best_variance) if is_tied else (mean > best):
                best, best_variance = mean, variance
        means[strata[at_set]] += best
        variances[strata[at_set]] += best_variance
