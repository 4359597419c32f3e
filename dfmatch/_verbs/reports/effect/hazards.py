"""A weighted Cox model on treatment alone, with Efron's ties, in every stratum at once.

With one 0/1 covariate, an event's risk set comes down to two totals: its treated rows' weight and
its controls'. So after one sort, each Newton step is a pass over the events.
"""

from functools import partial
from typing import NamedTuple, cast

import numpy as np

from dfmatch._columns.shards import Held
from dfmatch._engine.sorting import sort_rows
from dfmatch._engine.sums import sum_by
from dfmatch._kernels.statistics.running import running_sums
from dfmatch._types import Floats, Indices, Ints, Mask
from dfmatch._verbs.reports.effect.estimate import Estimate
from dfmatch._verbs.reports.effect.study import EffectStudy
from dfmatch._verbs.reports.weighted import WeightedGroups, both_groups

_MOST_STEPS = 200


class _Events(NamedTuple):
    """One for each event. Efron takes a growing share of the tied events out of the risk set."""

    times: Ints  # Each one's distinct time.
    strata: Indices
    taken_out: Floats
    tied: Ints
    weights: Floats  # The mean over the tied events.
    controls: Floats  # At risk.
    treated: Floats


def log_hazard_ratio(study: EffectStudy) -> Estimate:
    rows = study.rows.whole
    groups, outcomes = _averaging_one(rows.groups), rows.outcomes
    follow_up = cast(Floats, rows.follow_up)
    ordered = sort_rows(follow_up[groups.rows], groups.strata, groups.count)
    is_new = ordered.tie_starts()
    time_of = np.empty(len(is_new), np.int64)
    time_of[ordered.rows] = np.cumsum(is_new, dtype=np.int64) - 1
    starts = np.searchsorted(np.flatnonzero(is_new), ordered.starts)
    is_event = (outcomes[groups.rows] == 1) & (groups.weights > 0)
    events = _list_events(groups, time_of, starts, is_event)

    # The likelihood has a maximum just if each group has an event while the other is at risk.
    is_contested = np.zeros(int(starts[-1]), bool)
    is_contested[events.times[(events.controls > 0) & (events.treated > 0)]] = True
    is_finite = both_groups(groups.total(is_event & is_contested[time_of]) > 0)
    log_ratio = _solve(events, groups.total(groups.weights * is_event)[:, 1], is_finite)

    ratio = np.exp(log_ratio)[events.strata]
    at_risk = events.controls + events.treated * ratio
    expected = events.treated * ratio / at_risk
    information = sum_by(events.strata, events.weights * expected * (1 - expected), groups.count)
    by_time = partial(sum_by, events.times, count=int(starts[-1]))
    residuals = np.empty(len(time_of))
    for side in (0, 1):
        steps = (side - expected) * events.weights / at_risk * ratio**side
        own = groups.is_treated == side
        at_event = by_time((side - expected) / events.tied + steps * events.taken_out)
        so_far = _running(by_time(steps), starts, backwards=False)
        residuals[own] = is_event[own] * at_event[time_of[own]] - so_far[time_of[own]]
    influence = groups.weights * residuals / information[groups.strata]
    return Estimate(
        np.where(is_finite, log_ratio, np.nan), Held(influence), study.moments.means, None
    )


def _averaging_one(groups: WeightedGroups) -> WeightedGroups:
    """Unlike a mean, a Cox fit moves with the scale of one group's weights. This is MatchIt's."""
    means = groups.totals / groups.total(groups.weights > 0)
    weights = np.nan_to_num(groups.weights / means.ravel()[groups.groups])
    return WeightedGroups(groups.rows, groups.strata, groups.count, groups.is_treated, weights)


def _running(values: Floats, starts: Ints, *, backwards: bool) -> Floats:
    sums = np.empty(len(values))
    running_sums(values, starts, backwards, sums)
    return sums


def _list_events(groups: WeightedGroups, time_of: Ints, starts: Ints, is_event: Mask) -> _Events:
    by_time = partial(sum_by, time_of, count=int(starts[-1]))
    tied = np.bincount(time_of[is_event], minlength=int(starts[-1]))
    times = np.repeat(np.arange(len(tied), dtype=np.int64), tied)
    earlier = np.cumsum(tied, dtype=np.int64) - tied
    taken_out = (np.arange(len(times), dtype=np.int64) - earlier[times]) / tied[times]
    at_risk = [
        _running(by_time(weights), starts, backwards=True)[times]
        - taken_out * by_time(weights * is_event)[times]
        for weights in (groups.weights * ~groups.is_treated, groups.weights * groups.is_treated)
    ]
    strata = np.repeat(np.arange(groups.count, dtype=np.int32), np.diff(starts))[times]
    weights = by_time(groups.weights * is_event)[times] / tied[times]
    return _Events(times, strata, taken_out, tied[times], weights, *at_risk)


def _solve(events: _Events, observed: Floats, is_finite: Mask) -> Floats:
    """Newton's method, kept between the last points on either side of the root."""
    count = len(observed)
    log_ratio, low, high = np.zeros(count), np.full(count, -np.inf), np.full(count, np.inf)
    for _ in range(_MOST_STEPS):
        treated = events.treated * np.exp(log_ratio)[events.strata]
        expected = treated / (treated + events.controls)
        score = observed - sum_by(events.strata, events.weights * expected, count)
        information = sum_by(events.strata, events.weights * expected * (1 - expected), count)
        step = np.where(is_finite, np.clip(score / information, -2, 2), 0)
        low, high = np.where(step > 0, log_ratio, low), np.where(step < 0, log_ratio, high)
        is_short = np.abs(step) < 1e-7
        is_inside = is_short | ((low < log_ratio + step) & (log_ratio + step < high))
        log_ratio = np.where(is_inside, log_ratio + step, (low + high) / 2)
        if is_short.all():
            break
    return log_ratio
