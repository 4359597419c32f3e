"""The rows that curves are chosen on: all that have the outcome, whether matched or not."""

from typing import NamedTuple

import numpy as np

from dfmatch._analysis.effect.rows import EffectRows, check_counts
from dfmatch._analysis.effect.sample import EffectSample
from dfmatch._analysis.matched.follow_up import check_not_negative
from dfmatch._columns.covariates import gaps_in
from dfmatch._columns.model import Model
from dfmatch._engine.sorting import sort_rows
from dfmatch._statistics.estimate import Outcomes
from dfmatch._statistics.follow_up import timeline
from dfmatch._statistics.incidence import Incidence
from dfmatch._types import Floats, Ints


class SearchRows(NamedTuple):
    rows: Ints  # In order of stratum, and then of the frame.
    starts: Ints
    outcomes: Floats  # At a horizon, or with drop-out, pseudo-values.


def search_rows(sample: EffectSample, model: Model) -> SearchRows:
    shard = sample.rows.whole
    is_usable, count = shard.gaps.complete(shard.frame.height), len(shard.first_rows)
    if shard.spec.missing == "indicate":  # A covariate whose gaps are all unmatched has no mark.
        for gaps in map(gaps_in, model.covariates.values()):
            is_usable &= True if gaps is None else ~gaps
    if shard.sampling is not None:
        is_usable &= shard.sampling > 0
    rows = np.flatnonzero(is_usable)
    if count > 1:
        rows = rows[sort_rows(np.zeros(len(rows)), shard.strata[rows], count).rows]
    starts = np.searchsorted(shard.strata[rows], np.arange(count + 1, dtype=np.int32))
    if sample.dropout and sample.completed is not None:
        outcomes = np.empty(shard.frame.height)
        outcomes[sample.dropout.rows.rows] = sample.completed
        return SearchRows(rows, starts.astype(np.int64), outcomes[rows])
    return SearchRows(rows, starts.astype(np.int64), _outcomes(shard, rows))


def _outcomes(shard: EffectRows, rows: Ints) -> Floats:
    spec, values, count = shard.spec, shard.outcomes[rows], len(shard.first_rows)
    if spec.time is None or spec.horizon is None or shard.follow_up is None:
        return values
    times, strata = shard.follow_up[rows], shard.strata[rows]
    is_treated = shard.frame.is_treated[rows]
    check_not_negative(spec.time, times)
    if ((values != 0) & (values != 1)).any():
        check_counts(spec, values)
    y = Outcomes(
        values,
        np.ones(len(rows)),
        is_treated,
        strata,
        (2 * strata + is_treated).astype(np.int64),
        count,
        times,
        timeline(times, is_treated, strata, count),
        None if shard.is_competing is None else shard.is_competing[rows],
    )
    return Incidence(y).pseudo_values(spec.horizon, of_time=spec.measure.is_of_time)[1]
