"""The variance of any `Estimate`, from its rows' influences."""

from collections.abc import Mapping
from typing import Any, NamedTuple, cast

import numpy as np

from dfmatch._statistics.estimate import Estimate
from dfmatch._statistics.normal import critical_z, normal_cdf
from dfmatch._statistics.sums import sum_by
from dfmatch._types import Floats, Indices, Ints, Mask


class ClusterSquares(NamedTuple):
    """Each is (S,)."""

    squares: Floats
    clusters: Ints


def cluster_squares(
    influence: Floats, clusters: Indices, strata: Indices, stratum_count: int
) -> ClusterSquares:
    """The sum over clusters of (the sum of their rows' influences)^2 (Liang and Zeger 1986).

    The arrays are (n,), and no cluster spans two strata.
    """
    totals, spare = np.bincount(clusters, influence), stratum_count
    stratum_of = np.full(len(totals), spare, np.int64)  # Unused codes go to a spare stratum.
    stratum_of[clusters] = strata
    counts = np.bincount(stratum_of, minlength=spare)
    return ClusterSquares(sum_by(stratum_of, totals**2, spare)[:spare], counts[:spare])


def cluster_products(
    influence: Floats, clusters: Indices, strata: Indices, stratum_count: int
) -> Any:
    """The same for each two strata, where clusters may span them: a sparse matrix, (S, S)."""
    from scipy.sparse import csr_array

    shape = clusters.max(initial=0) + 1, stratum_count
    totals = csr_array((influence, (clusters, strata)), shape=shape)
    return (totals.T @ totals).tocsr()


def hc3(estimate: Estimate) -> Estimate:
    """Each influence over 1 - h, for the leverage h (MacKinnon and White 1985).

    That is the row's true effect on a linear estimate, so no HC1 factor is left to apply.
    """
    if estimate.leverage is None:
        return estimate
    # A row that is fitted exactly has no residual to scale.
    divisor = np.where(estimate.leverage >= 1 - 1e-9, np.inf, 1 - estimate.leverage)
    return estimate._replace(influence=estimate.influence / divisor, parameters=None, leverage=None)


def hc2(estimate: Estimate, rows: Mask) -> Estimate:
    """In those rows, each influence over sqrt(1 - h) (MacKinnon and White 1985)."""
    left = 1 - rows * cast(Floats, estimate.leverage)
    divisor = np.sqrt(np.where(left <= 1e-9, np.inf, left))
    return estimate._replace(influence=estimate.influence / divisor, leverage=None)


def hc1(sums: ClusterSquares, rows: Floats, parameters: Ints | None) -> Floats:
    """The squares times G / (G - 1) (n - 1) / (n - k), for G clusters and k parameters, (S,).

    It is as R's sandwich::vcovCL. With no `parameters` there is no factor, as in R's coxph.
    """
    factor: Floats | float = 1.0
    if parameters is not None:
        freedom = np.where(rows > parameters, rows - parameters, np.nan)
        factor = sums.clusters / (sums.clusters - 1) * (rows - 1) / freedom
    return np.where(sums.clusters > 1, sums.squares * factor, np.nan)


def multiway(variances: Mapping[Any, Any]) -> Floats:
    """V(A) + V(B) - V(A and B), and so on, by inclusion and exclusion (Cameron et al. 2011).

    Each key lists the clusterings that are crossed.
    """
    signed: list[Floats] = [
        (-1) ** (len(crossed) + 1) * variance for crossed, variance in variances.items()
    ]
    return sum(signed[1:], signed[0])


def wald(
    value: Floats, error: Floats, level: float, freedom: Floats | None = None
) -> tuple[Floats, Floats, Floats]:
    """The limits value -+ z error, and the two-sided p-value. With `freedom`, t stands for z."""
    size, margin = -np.abs(value / error), error * critical_value(level, freedom)
    if freedom is None:
        return value - margin, value + margin, 2 * normal_cdf(size)
    from scipy.special import stdtr

    return value - margin, value + margin, 2 * stdtr(freedom, size)


def critical_value(level: float, freedom: Floats | None) -> Floats | float:
    if freedom is None:
        return critical_z(level)
    from scipy.special import stdtrit

    values: Floats = stdtrit(freedom, (1 + level) / 2)
    return values


def effective_count(sums: Floats, squares: Floats) -> Floats:
    """sum(v)^2 / sum(v^2): how many equal parts v would do as well (Satterthwaite 1946)."""
    return sums**2 / np.where(squares > 0, squares, 1)
