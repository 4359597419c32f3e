"""How far apart the groups are in one covariate, by the definitions of R's MatchIt."""

import numpy as np

from dfmatch._types import Floats, Indices, Mask


def smd_scale(variances: Floats, shares: tuple[float, float]) -> Floats:
    """sqrt(a0 v0 + a1 v1), (S,), from the groups' variances before matching, (S, 2).

    The SMD is the difference in means over this. `shares` is (0, 1) for the treated's standard
    deviation, (1, 0) for the controls', and (1/2, 1/2) for both (Rosenbaum and Rubin 1985).
    """
    scale: Floats = np.sqrt(np.where(shares, variances, 0) @ shares)
    return scale


def outside_overlap(scores: Floats, groups: Indices, stratum_count: int) -> Mask:
    """Whether each score, (n,), lies beyond the other group's range. A NaN does not."""
    low, high = np.full(2 * stratum_count, np.inf), np.full(2 * stratum_count, -np.inf)
    np.fmin.at(low, groups, scores)
    np.fmax.at(high, groups, scores)
    is_outside: Mask = (scores < low[groups ^ 1]) | (scores > high[groups ^ 1])
    return is_outside
