"""How far apart the groups are in one covariate, by the definitions of R's MatchIt."""

import numpy as np

from dfmatch._types import Floats, Indices, Mask

SMD_SHARES = {"ATT": (0.0, 1.0), "ATC": (1.0, 0.0), "ATE": (0.5, 0.5), "ATO": (0.5, 0.5)}


def smd_scale(variances: Floats, shares: tuple[float, float], freedom: Floats) -> Floats:
    """sqrt(a0 v0 + a1 v1), (S,), from the groups' variances before matching, (S, 2).

    The SMD is the difference in means over this. `shares` is (0, 1) for the treated's standard
    deviation, (1, 0) for the controls', and (1/2, 1/2) for both (Rosenbaum and Rubin 1985).
    Where that is zero or undefined, the `pooled_sd` stands in.
    """
    scale: Floats = np.sqrt(np.where(shares, variances, 0) @ shares)
    return np.where(scale > 0, scale, pooled_sd(variances, freedom))


def outside_overlap(
    scores: Floats, groups: Indices, stratum_count: int, everyone: tuple[Floats, Indices]
) -> Mask:
    """Whether each score, (n,), lies beyond the other group's range in `everyone`. NaN does not."""
    low, high = np.full(2 * stratum_count, np.inf), np.full(2 * stratum_count, -np.inf)
    np.fmin.at(low, everyone[1], everyone[0])
    np.fmax.at(high, everyone[1], everyone[0])
    is_outside: Mask = (scores < low[groups ^ 1]) | (scores > high[groups ^ 1])
    return is_outside


def chances_outside(others: Floats) -> Floats:
    """For each of one stratum's rows, the chance that it lies beyond the other group's range.

    `others` are their chances q of being in that group. None of those with a lower q is in it with
    the chance exp(-sum(q)), as for a Poisson count.
    """
    order, chances = np.argsort(others), np.empty(len(others))
    chances[order] = np.exp(-np.cumsum(others[order], dtype=np.float64))
    return chances


def pooled_sd(variances: Floats, freedom: Floats) -> Floats:
    """sqrt((f0 v0 + f1 v1) / (f0 + f1)), (S,), from (S, 2): the spread within the groups.

    f is a group's size less one, or for a share, whose variance is p (1 - p), its size.
    """
    spread: Floats = np.sqrt(np.nansum(variances * freedom, axis=-1) / freedom.sum(axis=-1))
    return spread


def standardised(difference: Floats, means: Floats, scale: Floats) -> Floats:
    """With no spread to divide by, a real difference is infinite, and none at all is undefined."""
    is_real = np.abs(difference) > 1e-12 * np.abs(means).max(axis=-1)
    return np.where((scale > 0) | is_real, difference / scale, np.nan)


def quartiles(ordered: Floats, weights: Floats) -> Floats:
    """Where the weighted distribution reaches 1/4, 1/2 and 3/4, or on a flat its midpoint.

    With equal weights, that is definition 2 of Hyndman and Fan (1996), which SAS and Stata use.
    """
    if not len(ordered):
        return np.full(3, np.nan)
    shares = np.cumsum(weights, dtype=np.float64) / weights.sum()
    wanted = np.array([0.25, 0.5, 0.75])
    low, high = (ordered[np.searchsorted(shares, wanted + step)] for step in (-1e-10, 1e-10))
    middles: Floats = low / 2 + high / 2
    return middles
