"""What each way of estimating gives, and the variance that follows from it."""

from collections.abc import Sequence
from itertools import combinations
from typing import NamedTuple

import numpy as np
import polars as pl

from dfmatch._columns.strata import number_strata
from dfmatch._engine.sums import sum_by
from dfmatch._errors import warn
from dfmatch._types import Floats, Indices, Ints
from dfmatch._verbs.reports.outcome_rows import OutcomeRows
from dfmatch._verbs.reports.weighted import WeightedGroups


class Estimate(NamedTuple):
    """Each has a value for each stratum, but for `influence`. A ratio is on the log scale."""

    value: Floats
    influence: Floats  # What each row adds to its stratum's error, to first order.
    means: Floats  # Of (controls, treated).
    parameters: Ints | None  # For HC1. None for no further correction: HC3, or as R's coxph.


def standard_errors(
    estimate: Estimate, study: OutcomeRows, clusterings: Sequence[Indices]
) -> Floats:
    """Several clusterings combine by inclusion and exclusion."""
    groups, variance = study.groups, np.zeros(study.groups.count)
    for size in range(1, len(clusterings) + 1):
        for chosen in combinations(clusterings, size):
            codes = (
                chosen[0]
                if size == 1
                else number_strata([pl.Series(own) for own in chosen], len(groups.rows))[0]
            )
            squares, count = cluster_squares(estimate.influence, codes, groups)
            factor = 1 if estimate.parameters is None else count / (count - 1)
            variance -= (-1) ** size * np.where(count > 1, squares * factor, np.nan)
    if estimate.parameters is not None:
        rows = np.bincount(groups.strata, minlength=groups.count)
        variance *= np.where(
            rows > estimate.parameters, (rows - 1) / (rows - estimate.parameters), np.nan
        )
    if (variance < 0).any():
        warn(
            f"the clustered variance{study.where(variance < 0)} is negative, as it can be with few "
            "clusters, so the error is null. Cluster in one way less, or pool the strata."
        )
    return np.where(np.isnan(estimate.value), np.nan, np.sqrt(variance))


def cluster_squares(
    influence: Floats, clusters: Indices, groups: WeightedGroups
) -> tuple[Floats, Ints]:
    """For each stratum: the sum of its clusters' squared totals, and how many clusters it has."""
    totals = np.bincount(clusters, influence)
    stratum_of = np.full(len(totals), groups.count, np.int64)  # Unused codes go to a spare stratum.
    stratum_of[clusters] = groups.strata
    sizes = np.bincount(stratum_of, minlength=groups.count)[: groups.count]
    return sum_by(stratum_of, totals**2, groups.count)[: groups.count], sizes
