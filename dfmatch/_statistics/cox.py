"""A weighted Cox model on treatment alone, with Efron's ties, in every stratum at once.

With one 0/1 covariate, an event's risk set comes down to two totals: its treated rows' weight and
its controls'. So after one sort, each Newton step is a pass over the events.
"""

from functools import partial
from typing import NamedTuple, cast

import numpy as np

from dfmatch._statistics.estimate import Estimate, Outcomes
from dfmatch._statistics.follow_up import DistinctTimes
from dfmatch._statistics.groups import both_groups
from dfmatch._statistics.sums import sum_by
from dfmatch._types import Floats, Indices, Ints, Mask

_MOST_STEPS = 200


class _Events(NamedTuple):
    """One for each event. Of d tied events, Efron takes k / d out of the k-th one's risk set."""

    times: Ints  # Each one's distinct time.
    strata: Indices
    taken_out: Floats
    tied: Ints
    weights: Floats  # The mean over the tied events.
    controls: Floats  # At risk.
    treated: Floats


def log_hazard_ratio(y: Outcomes, _: Estimate) -> Estimate:
    """The b, (S,), at which the treated's events equal those expected (Cox 1972; Efron 1977).

    With the weights R0 and R1 at risk, an event is expected to be a treated one with probability
    p = R1 e^b / (R0 + R1 e^b). The information is I = sum(w p (1 - p)) over the events. A row in
    group z has the influence w r / I, for its score residual (Lin and Wei 1989)

        r = event (z - p) - the sum, over events by its time, of w (z - p) e^(zb) / (R0 + R1 e^b).
    """
    # Unlike a mean, a Cox fit moves with the scale of one group's weights. This is MatchIt's.
    weights = np.nan_to_num(y.weights / y.of_group(y.total(y.weights) / y.total(y.weights > 0)))
    times = DistinctTimes(cast(Floats, y.times), y.strata, y.stratum_count)
    is_event = (y.values == 1) & (weights > 0)
    events = _list_events(times, weights, y.is_treated, is_event)
    by_time = partial(sum_by, events.times, count=len(times.values))

    # The likelihood has a maximum just if each group has an event while the other is at risk.
    is_contested = by_time((events.controls > 0) & (events.treated > 0)) > 0
    is_finite = both_groups(y.total(is_event & is_contested[times.of_row]) > 0)
    log_ratio = _solve(events, y.total(weights * is_event)[:, 1], is_finite)

    ratio = np.exp(log_ratio)[events.strata]
    at_risk = events.controls + events.treated * ratio
    expected = events.treated * ratio / at_risk
    information = sum_by(events.strata, events.weights * expected * (1 - expected), len(log_ratio))
    residuals = np.empty(len(weights))
    for z in (0, 1):
        steps = (z - expected) * events.weights / at_risk * ratio**z
        at_event = by_time((z - expected) / events.tied + steps * events.taken_out)
        rows = y.is_treated == z
        ends = times.of_row[rows]
        residuals[rows] = is_event[rows] * at_event[ends] - times.running(by_time(steps))[ends]
    influence = weights * residuals / information[y.strata]
    return Estimate(np.where(is_finite, log_ratio, np.nan), influence)


def _list_events(
    table: DistinctTimes, weights: Floats, is_treated: Mask, is_event: Mask
) -> _Events:
    tied = np.bincount(table.of_row[is_event], minlength=len(table.values))
    times = np.repeat(np.arange(len(tied), dtype=np.int64), tied)
    earlier = np.cumsum(tied, dtype=np.int64) - tied
    taken_out = (np.arange(len(times), dtype=np.int64) - earlier[times]) / tied[times]
    at_risk = [
        table.at_risk(group)[times] - taken_out * table.total(group * is_event)[times]
        for group in (weights * ~is_treated, weights * is_treated)
    ]
    mean_weights = table.total(weights * is_event)[times] / tied[times]
    return _Events(times, table.strata[times], taken_out, tied[times], mean_weights, *at_risk)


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
