"""Rosenbaum's bound on the p-value under hidden bias."""

from collections.abc import Sequence

import numpy as np

from dfmatch._kernels.arrays import Sorted
from dfmatch._kernels.statistics.sensitivity import count_near_pairs, score_rows, worst_moments
from dfmatch._statistics.normal import normal_cdf
from dfmatch._statistics.sums import sum_by
from dfmatch._types import Floats, Indices, Ints, Mask


def rosenbaum_bounds(
    sets: Sorted, strata: Indices, is_treated: Mask, count: int, gammas: Sequence[float]
) -> tuple[Floats, Ints]:
    """1 - Phi((T - E) / sqrt(V)), (S, gammas), and how many sets' outcomes differ, (S,).

    T adds the treated rows' M-scores, and E and V are its largest mean, and with that its largest
    variance, if bias multiplies the odds by up to gamma (Rosenbaum 2007, Biometrics 63). `sets` has
    the outcomes, (n,), in order within each set. `strata` has each set's stratum.
    """
    scores, bounds = np.zeros(len(sets.values)), np.empty((count, len(gammas)))
    score_rows(sets, strata, _median_differences(sets, strata, count), scores)
    observed = sum_by(strata, scores[is_treated], count)
    for at, gamma in enumerate(gammas):
        means, variances = np.zeros((2, count))
        worst_moments(sets._replace(values=scores), strata, gamma, means, variances)
        bounds[:, at] = normal_cdf(
            (means - observed) / np.sqrt(np.where(variances > 0, variances, np.nan))
        )
    return bounds, np.bincount(strata[scores[sets.starts[:-1]] != 0], minlength=count)


def _median_differences(sets: Sorted, strata: Indices, count: int) -> Floats:
    """Bisects on the floats' bit patterns, as listing a large set's pairs would be quadratic."""
    sizes = np.diff(sets.starts)
    pairs = np.zeros(count, np.int64)
    np.add.at(pairs, strata, sizes * (sizes - 1) // 2)
    middles = []
    for rank in ((pairs + 1) // 2, pairs // 2 + 1):
        too_low, enough = np.full(count, -1, np.int64), np.full(count, np.inf).view(np.int64)
        while (enough - too_low > 1).any():
            middle, found = enough - (enough - too_low) // 2, np.zeros(count, np.int64)
            count_near_pairs(sets, strata, middle.view(np.float64), found)
            too_low = np.where(found < rank, middle, too_low)
            enough = np.where(found < rank, enough, middle)
        middles.append(enough.view(np.float64))
    return middles[0] / 2 + middles[1] / 2
