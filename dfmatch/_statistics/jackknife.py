"""Estimates that each leave out one cluster, and the variance that follows from them.

There are C clusters, numbered from 0 without gaps. No cluster spans two strata.
"""

import numpy as np

from dfmatch._engine.sorting import sort_rows
from dfmatch._kernels.regression.leave_out import Vectors, leave_out_clusters
from dfmatch._statistics.estimate import Estimate, Outcomes
from dfmatch._statistics.regression.fit import Fit
from dfmatch._statistics.regression.projection import Projection
from dfmatch._statistics.sums import sum_by
from dfmatch._types import Floats, Indices, Ints


def jackknife_variance(replicates: Floats, strata: Ints, stratum_count: int) -> Floats:
    """(G - 1) / G times their sum of squares about their mean (Tukey 1958), (C,) to (S,)."""
    clusters = np.bincount(strata, minlength=stratum_count)
    means = sum_by(strata, replicates, stratum_count) / clusters
    squares = sum_by(strata, (replicates - means[strata]) ** 2, stratum_count)
    return np.where(clusters > 1, squares * (clusters - 1) / clusters, np.nan)


def mean_shifts(y: Outcomes, means: Estimate, clusters: Indices, count: int) -> Floats:
    """How far each group's weighted mean moves without each cluster, (C, 2).

    That is minus the cluster's influence, over 1 less its share of the group's weight.
    """
    cells = 2 * clusters.astype(np.int64) + y.is_treated
    left = 1 - sum_by(cells, y.weights / y.of_group(y.total(y.weights)), 2 * count)
    shifts = -sum_by(cells, means.influence, 2 * count) / np.where(left > 1e-10, left, np.nan)
    return shifts.reshape(-1, 2)


def prediction_shifts(fit: Fit, target: Floats, clusters: Indices) -> Floats:
    """Each row's part in how far a `mean_prediction` m moves without its cluster, (n,).

    Without cluster c, the coefficients move by d = -(X'VX - Xc'VcXc)^-1 Xc'W(y - mu), and m by

        (the sum of a mu' x'd over the other rows - the sum of a (mu - m) over its own) / (1 - ac),

    where ac is the cluster's share of the target. This gives the numerator. It is exact for a
    linear model, and one Newton step for a logistic one (MacKinnon, Nielsen and Webb 2023).
    """
    x, (mu, slope) = fit.matrix, fit.means_and_slopes()
    projection = Projection(x, fit.is_kept, x.weights * slope, target * slope)
    whitened = projection.whitened()
    residuals = x.weights * (x.outcomes - mu) / np.where(whitened.roots > 0, whitened.roots, np.inf)
    left_out, direction, fall = np.zeros((3, len(mu)))
    scratch = np.zeros(whitened.rows.shape[1]), np.zeros(len(whitened.level_variances))
    lowest = clusters.min()
    _, rows, starts = sort_rows(
        np.zeros(len(mu)), clusters - lowest, int(clusters.max() - lowest) + 1
    )
    leave_out_clusters(
        whitened, rows, starts, Vectors(left_out, residuals, direction, fall, *scratch)
    )
    total_fall = whitened.roots * left_out * projection.fitted()
    shifts: Floats = (
        target * (slope * fall - (mu - x.of_stratum(x.total(target * mu)))) - total_fall
    )
    return shifts
