"""Several estimates together: of imputed copies, and of subgroups."""

from typing import NamedTuple

import numpy as np

from dfmatch._types import Floats, Indices

_ALL_BUT_NORMAL = 1e9  # Degrees of freedom.


class Copies(NamedTuple):
    """The S strata, as imputed copies of P."""

    parents: Indices
    counts: Floats  # (P,)

    def mean(self, figures: Floats, axis: int = 0) -> Floats:
        moved = np.moveaxis(figures, axis, -1)
        sums = np.zeros((len(self.counts), *moved.shape[:-1]))
        np.add.at(sums, self.parents, np.moveaxis(moved, -1, 0))
        return np.moveaxis(np.moveaxis(sums, 0, -1) / self.counts, -1, axis)

    def pooled(
        self, values: Floats, variances: Floats, freedom: Floats | None
    ) -> tuple[Floats, Floats, Floats]:
        """The mean Q, its variance T = U + (1 + 1/m) B, and its degrees of freedom (Rubin 1987).

        U is the mean variance and B the variance of the m values. The freedom is (m - 1) / L^2, for
        L = (1 + 1/m) B / T. If each copy has the finite `freedom` v, its reciprocal adds to that
        of (v + 1) / (v + 3) v (1 - L) (Barnard and Rubin 1999).
        """
        m, mean = self.counts, self.mean(values)
        between = self.mean((values - mean[self.parents]) ** 2) * (m + 1) / (m - 1)
        total = self.mean(variances) + between
        share = between / total
        inverse = share**2 / (m - 1)
        if freedom is not None:
            complete = self.mean(freedom)
            inverse += (complete + 3) / ((complete + 1) * complete * (1 - np.nan_to_num(share)))
        return mean, total, 1 / np.fmax(inverse, 1 / _ALL_BUT_NORMAL)


def equality_test(values: Floats, covariance: Floats, freedom: float = np.inf) -> float:
    """Wald's p-value for k + 1 values being equal: d'V^-1 d / k against F, for their differences d.

    `values` has a row for each of m imputed copies, and `covariance` is their mean one. With
    several, this is the D1 of Li, Raghunathan and Rubin (1991).
    """
    from scipy.special import fdtrc

    m, k = len(values), values.shape[1] - 1
    differences, steps = np.diff(values), np.diff(np.diff(covariance, axis=0))
    if k < 1 or not np.linalg.eigvalsh(steps).min() > 0:
        return np.nan
    mean, rise = differences.mean(axis=0), 0.0
    if m > 1:
        spread = differences - mean
        rise = (1 + 1 / m) * np.sum(spread.T * np.linalg.solve(steps, spread.T)) / (k * (m - 1))
    if rise > 0:
        t = k * (m - 1)
        many, few = 4 + (t - 4) * (1 + (1 - 2 / t) / rise) ** 2, t * (1 + 1 / k) / 2
        freedom = min(freedom, many if t > 4 else few * (1 + 1 / rise) ** 2)
    statistic = mean @ np.linalg.solve(steps, mean) / (k * (1 + rise))
    return float(fdtrc(k, min(freedom, _ALL_BUT_NORMAL), statistic))
