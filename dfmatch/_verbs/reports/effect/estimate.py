"""What each way of estimating gives, and the variance that follows from it."""

from typing import NamedTuple

import numpy as np

from dfmatch._columns.shards import Shards
from dfmatch._errors import warn
from dfmatch._types import Floats, Ints
from dfmatch._verbs.reports.effect.clusters import ClusterSums
from dfmatch._verbs.reports.effect.study import EffectStudy


class Estimate(NamedTuple):
    """Each has a value for each stratum, but for `influence`. A ratio is on the log scale."""

    value: Floats
    influence: Shards[Floats]  # What each row adds to its stratum's error, to first order.
    means: Floats  # Of (controls, treated).
    parameters: Ints | None  # For HC1. None for no further correction: HC3, or as R's coxph.


def standard_errors(study: EffectStudy, estimate: Estimate, clusters: ClusterSums) -> Floats:
    """Several clusterings combine by inclusion and exclusion."""
    variance = np.zeros(study.count)
    for chosen, (squares, count) in clusters.items():
        factor = 1 if estimate.parameters is None else count / (count - 1)
        variance -= (-1) ** len(chosen) * np.where(count > 1, squares * factor, np.nan)
    if estimate.parameters is not None:
        rows = study.sizes.counts.sum(axis=1)
        variance *= np.where(
            rows > estimate.parameters, (rows - 1) / (rows - estimate.parameters), np.nan
        )
    if (variance < 0).any():
        warn(
            f"the clustered variance{study.where(variance < 0)} is negative, as it can be with few "
            "clusters, so the error is null. Cluster in one way less, or pool the strata."
        )
    return np.where(np.isnan(estimate.value), np.nan, np.sqrt(variance))
