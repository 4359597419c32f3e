"""Effects from the two groups' mean outcomes."""

from typing import NamedTuple

import numpy as np

from dfmatch._columns.shards import Shards
from dfmatch._types import Floats, Ints
from dfmatch._verbs.reports.effect.estimate import Estimate
from dfmatch._verbs.reports.effect.study import EffectRows, EffectStudy


class Means(NamedTuple):
    values: Floats  # For each stratum: (controls, treated).
    influence: Shards[Floats]  # Of each row on its own group's mean.
    parameters: Ints | None  # None if `influence` is scaled for HC3.


def weighted_means(study: EffectStudy) -> Means:
    means, totals, hc3 = study.moments.means, study.sizes.totals, study.question.is_hc3

    def influence(rows: EffectRows) -> Floats:
        groups = rows.groups
        residuals = rows.outcomes[groups.rows] - means.ravel()[groups.groups]
        shares: Floats = groups.weights / totals.ravel()[groups.groups]
        # A row's share of its group is its leverage.
        return shares * residuals / (1 - shares) if hc3 else shares * residuals

    parameters = None if hc3 else np.full(study.count, 2, np.int64)
    return Means(means, study.rows.map(influence), parameters)


def contrast(study: EffectStudy, means: Means) -> Estimate:
    """By the delta method."""
    values, measure = means.values, study.question.measure
    if measure == "risk_ratio":
        linked, slopes = np.log(values), 1 / values
    elif measure == "odds_ratio":
        linked, slopes = np.log(values / (1 - values)), 1 / (values * (1 - values))
    else:
        linked, slopes = values, np.ones(values.shape)
    difference = linked[:, 1] - linked[:, 0]
    factors = (slopes * [-1, 1]).ravel()
    influence = study.rows.map(lambda rows, own: own * factors[rows.groups.groups], means.influence)
    return Estimate(
        np.where(np.isfinite(difference), difference, np.nan), influence, values, means.parameters
    )
