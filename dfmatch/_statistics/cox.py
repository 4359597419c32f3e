"""A weighted Cox model on treatment alone, with Efron's ties, in every stratum at once.

With one 0/1 covariate, an event's risk set comes down to two totals: its treated rows' weight and
its controls'. So after one sort, each Newton step is a pass over the events.
"""

from functools import partial
from typing import NamedTuple, cast

import numpy as np

from dfmatch._statistics.estimate import Estimate, Outcomes
from dfmatch._statistics.follow_up import Timeline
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


class _Lingering(NamedTuple):
    """A row stays at risk after a competing event, with its weight times G(t) / G(its own time)."""

    uncensored: Floats  # G just before each time, (T,), or for each group (2, T).
    shares: Floats  # 1 / G(its own time) for such a row, and 0 for the rest, (n,).


def log_hazard_ratio(y: Outcomes, _: Estimate) -> Estimate:
    """The b, (S,), at which the treated's events equal those expected (Cox 1972; Efron 1977).

    With the weights R0 and R1 at risk, an event is expected to be a treated one with probability
    p = R1 e^b / (R0 + R1 e^b). The information is I = sum(w p (1 - p)) over the events. A row in
    group z has the influence w r / I, for its score residual (Lin and Wei 1989)

        r = event (z - p) - the sum, over events by its time, of w (z - p) e^(zb) / (R0 + R1 e^b).

    A competing event only ends the follow-up, so the ratio is cause-specific.
    """
    return _Fit(y, None).estimate()


def log_subdistribution_ratio(y: Outcomes, _: Estimate) -> Estimate:
    """The same, with rows still at risk after a competing event (Fine and Gray 1999).

    As in R's finegray, G is the unweighted Kaplan-Meier curve of censoring in both groups, a
    censoring comes after the events of its time, and the error takes G as known.
    With weights for drop-out, G is each group's mean one.
    """
    return _Fit(y, _lingering(y)).estimate()


def hazard_trend(y: Outcomes, *, lingers: bool) -> Estimate:
    """How the log ratio changes with the rank g of an event's time, as one step from no change.

    That is the score of treatment times g, over its information, once g is centred by the events'
    information (Grambsch and Therneau 1994). Over its sandwich error, it is the robust score test.
    """
    fit = _Fit(y, _lingering(y) if lingers else None)
    events, parts = fit.events, fit.informations
    ranks = np.arange(len(parts), dtype=np.float64) - (events.taken_out - 0.5) * events.tied
    ranks -= (fit.total(parts * ranks) / fit.total(parts))[events.strata]
    information = fit.total(parts * ranks**2)
    treated = fit.failing[1][events.times] / events.tied
    score = fit.total(ranks * (treated - events.weights * fit.expected))
    is_known = fit.is_finite & (information > 1e-6 * fit.total(parts))
    value = np.where(is_known, score / information, np.nan)
    return Estimate(value, fit.residuals(ranks) / y.of_stratum(information))


def _lingering(y: Outcomes) -> _Lingering | None:
    if y.is_competing is None:
        return None
    line, is_present = cast(Timeline, y.timeline), y.weights > 0
    if y.staying:
        return _Lingering(y.staying.followed, y.is_competing / line.of_row(y.staying.followed))
    censored = line.total(is_present & (y.values == 0) & ~y.is_competing).sum(axis=0)
    at_risk = line.later(line.total(is_present).sum(axis=0)) + censored
    logs = np.log(np.maximum(1 - censored / np.maximum(at_risk, 1), 1e-30))
    uncensored = np.exp(line.running(logs) - logs)
    return _Lingering(uncensored, y.is_competing * line.of_row(np.tile(1 / uncensored, 2)))


class _Fit:
    def __init__(self, y: Outcomes, lingering: _Lingering | None) -> None:
        # Unlike a mean, a Cox fit moves with the scale of one group's weights. This is MatchIt's.
        weights = y.weights * y.of_group(np.nan_to_num(y.total(y.weights > 0) / y.total(y.weights)))
        line, is_event = cast(Timeline, y.timeline), (y.values == 1) & (weights > 0)
        self._y, self._lingering, self._weights, self._is_event = y, lingering, weights, is_event
        if y.staying:
            at_risk, ending = y.staying.at_risk(weights), weights * y.staying.last
        else:
            at_risk, ending = line.running(line.total(weights), backwards=True), weights
        if lingering:
            joining = line.total(ending * lingering.shares)
            at_risk += lingering.uncensored * (line.running(joining) - joining)
        self.failing = failing = line.total(ending * is_event)
        self.events = events = _list_events(
            line, line.total(is_event).sum(axis=0), failing, at_risk
        )
        # The likelihood has a maximum just if each group has an event while the other is at risk.
        self.is_finite = both_groups(line.by_stratum(failing * (at_risk[::-1] > 0)) > 0)
        self._log_ratio = _solve(events, line.by_stratum(failing)[:, 1], self.is_finite)
        self._ratio = np.exp(self._log_ratio)[events.strata]
        self._totals = events.controls + events.treated * self._ratio
        self.expected = events.treated * self._ratio / self._totals
        self.informations = events.weights * self.expected * (1 - self.expected)

    def total(self, values: Floats) -> Floats:
        """From a value for each event to each stratum's sum."""
        return sum_by(self.events.strata, values, self._y.stratum_count)

    def estimate(self) -> Estimate:
        influence = self.residuals(1.0) / self._y.of_stratum(self.total(self.informations))
        return Estimate(np.where(self.is_finite, self._log_ratio, np.nan), influence)

    def residuals(self, factors: Floats | float) -> Floats:
        """Each row's w r, for the treatment times a factor for each event."""
        y, events, lingering = self._y, self.events, self._lingering
        line = cast(Timeline, y.timeline)
        by_time = partial(sum_by, events.times, count=len(line.times))
        at_event, drift = np.empty((2, *self.failing.shape))
        for z in (0, 1):
            gaps = factors * (z - self.expected)
            steps = gaps * events.weights / self._totals * self._ratio**z
            at_event[z] = by_time(gaps / events.tied + steps * events.taken_out)
            drift[z] = by_time(steps)
        at_end = self._is_event * line.of_row(at_event)
        if lingering:
            afterwards = line.later(drift * lingering.uncensored)
            at_end = at_end - lingering.shares * line.of_row(afterwards)
        at_end = at_end * y.staying.last if y.staying else at_end
        drifted = y.staying.integral(drift) if y.staying else line.of_row(line.running(drift))
        residuals: Floats = self._weights * (at_end - drifted)
        return residuals


def _list_events(line: Timeline, counts: Floats, failing: Floats, at_risk: Floats) -> _Events:
    tied = counts.astype(np.int64)
    times = np.repeat(np.arange(len(tied), dtype=np.int64), tied)
    earlier = np.cumsum(tied, dtype=np.int64) - tied
    taken_out = (np.arange(len(times), dtype=np.int64) - earlier[times]) / tied[times]
    left = [at_risk[z][times] - taken_out * failing[z][times] for z in (0, 1)]
    mean_weights = failing.sum(axis=0)[times] / tied[times]
    return _Events(times, line.strata[times], taken_out, tied[times], mean_weights, *left)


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
