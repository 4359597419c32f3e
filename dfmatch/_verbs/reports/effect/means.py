"""Effects from the two groups' mean outcomes."""

from typing import NamedTuple

import numpy as np

from dfmatch._types import Floats, Ints, Measure
from dfmatch._verbs.reports.effect.estimate import Estimate
from dfmatch._verbs.reports.weighted import WeightedGroups


class Means(NamedTuple):
    values: Floats  # For each stratum: (controls, treated).
    influence: Floats  # Of each row on its own group's mean.
    parameters: Ints | None  # None if `influence` is scaled for HC3.


def weighted_means(groups: WeightedGroups, outcomes: Floats, hc3: bool) -> Means:
    means = groups.moments(outcomes).means
    residuals = outcomes[groups.rows] - means.ravel()[groups.groups]
    shares = groups.weights / groups.totals.ravel()[groups.groups]
    if hc3:  # A row's share of its group is its leverage.
        return Means(means, shares * residuals / (1 - shares), None)
    return Means(means, shares * residuals, np.full(groups.count, 2, np.int64))


def contrast(means: Means, groups: WeightedGroups, measure: Measure) -> Estimate:
    """By the delta method."""
    values = means.values
    if measure == "risk_ratio":
        linked, slopes = np.log(values), 1 / values
    elif measure == "odds_ratio":
        linked, slopes = np.log(values / (1 - values)), 1 / (values * (1 - values))
    else:
        linked, slopes = values, np.ones(values.shape)
    difference = linked[:, 1] - linked[:, 0]
    influence = means.influence * (slopes * [-1, 1]).ravel()[groups.groups]
    return Estimate(
        np.where(np.isfinite(difference), difference, np.nan), influence, values, means.parameters
    )
