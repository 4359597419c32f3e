"""Each group's weighted risk of an event by each time, and how each row moves it."""

from itertools import combinations_with_replacement
from typing import cast

import numpy as np

from dfmatch._engine.sorting import sort_rows
from dfmatch._kernels.statistics.running import running_sums
from dfmatch._statistics.estimate import Outcomes
from dfmatch._statistics.follow_up import ROUNDING, Timeline
from dfmatch._statistics.variance import critical_value
from dfmatch._types import Floats, Indices, Ints


class Incidence:
    """F(t) = the sum over times up to t of S e / R (Aalen and Johansen 1978).

    R is the weight at risk, e that of the events of interest, d that of any event, and S the
    product of 1 - d / R over earlier times. With no competing event, 1 - F is Kaplan and Meier's
    curve. Figures are by group and time, as in `Timeline`.
    """

    def __init__(self, y: Outcomes) -> None:
        self._y, self.line = y, cast(Timeline, y.timeline)
        ending = self.line.total(y.weights)
        self.at_risk, self.ends = self.line.running(ending, backwards=True), self.line.ends(ending)
        self._has_ended = y.values if y.is_competing is None else y.values + y.is_competing
        self.events = self._all_events = self.line.total(y.weights * y.values)
        if y.is_competing is not None:
            self._all_events = self.line.total(y.weights * self._has_ended)
        self._per_row = 1 / np.where(self.at_risk > 0, self.at_risk, np.inf)
        survivors = self.at_risk - self._all_events
        self._per_survivor = 1 / np.where(survivors > 1e-12 * self.at_risk, survivors, np.inf)
        logs = np.log(np.maximum(survivors * self._per_row, 1e-30))
        self._jumps = np.exp(self.line.running(logs) - logs) * self._per_row  # S / R
        self._steps = self._jumps * self.events

    @property
    def risks(self) -> Floats:
        return np.minimum(self.line.running(self._steps), 1)

    def last_risks(self, fewest: int) -> Floats:
        """Each group's F at the last time when so many rows are at risk, (S, 2)."""
        followed = self.line.running(self.line.total(self._y.weights > 0), backwards=True)
        return self.line.by_stratum(self._steps * (followed >= fewest))

    def pseudo_values(self, horizon: float, *, of_time: bool) -> tuple[Floats, Floats]:
        """Each group's m, (S, 2), and each row's m + W dm/dw, for its group's total weight W.

        m is F(horizon), or `of_time` the restricted mean: the area under 1 - F up to the horizon.
        These are the infinitesimal jackknife's pseudo-values (Parner, Andersen and Overgaard 2023).
        """
        times, y = self.line.times, self._y
        is_counted = times <= horizon * (1 + ROUNDING)
        gains = np.minimum(times - horizon, 0) if of_time else is_counted * 1.0
        parts = gains * self._steps
        means = self.line.by_stratum(parts) + horizon * of_time
        slopes, _ = self._slopes(gains * self._jumps, -self.line.later(parts) * self._per_survivor)
        return means, y.of_group(means) + y.of_group(y.total(y.weights)) * slopes

    def _slopes(self, by_event: Floats, by_any: Floats) -> tuple[Floats, Floats]:
        """For each row, the sum over times of by_event dM(event) + by_any dM(any event).

        dM is 1 for the row's own event, less the hazard while it is at risk. That second part's
        running sum is given too.
        """
        line, hazards = self.line, by_event * self.events + by_any * self._all_events
        drift = line.running(hazards * self._per_row)
        own = self._y.values * line.of_row(by_event) + self._has_ended * line.of_row(by_any)
        return own - line.of_row(drift), drift

    def cluster_squares(self, weights: Floats, clusters: Indices) -> Floats:
        """At each time, the sum over clusters of (the sum of their rows' w dF/dw)^2.

        dF(t)/dw is P - F(t) Q. Both are fixed once a row has ended, and until then are the same
        -p(t) and -q(t) for everyone. So a cluster's sum is a - F b - (p - F q) c, where a and b add
        up wP and wQ over its ended rows, and c is the weight of the others. The six sums of their
        products change only when a row ends.
        """
        line, risks = self.line, self.risks
        first, p = self._slopes(self._jumps, risks * self._per_survivor)
        second, q = self._slopes(np.zeros(risks.shape), self._per_survivor)
        runs = 2 * clusters + self._y.is_treated
        _, order, starts = sort_rows(line.cells.astype(float), runs, int(runs.max(initial=0)) + 1)
        changes = [(weights * part)[order] for part in (first, second, -1)]
        after = [_running(changes[0], starts), _running(changes[1], starts)]
        after.append(changes[2] - _running(changes[2], starts, backwards=True))
        factors, squares = (1, -risks, risks * q - p), np.zeros(risks.shape)
        in_order = line._replace(cells=line.cells[order])
        for j, k in combinations_with_replacement(range(3), 2):
            before = (after[j] - changes[j]) * (after[k] - changes[k])
            steps = in_order.total(after[j] * after[k] - before)
            sums = -line.later(steps) if j == 2 else line.running(steps)
            squares += (1 + (j != k)) * factors[j] * factors[k] * sums
        return np.maximum(squares, 0)


def _running(values: Floats, starts: Ints, *, backwards: bool = False) -> Floats:
    sums = np.empty(len(values))
    running_sums(values, starts, backwards, sums)
    return sums


def risk_limits(
    risks: Floats, errors: Floats, level: float, freedom: Floats | None = None
) -> tuple[Floats, Floats]:
    """A Wald interval for log(-log(1 - F)), which keeps F within 0 and 1."""
    hazards, is_certain = -np.log1p(-risks), (risks == 0) | (risks > 1 - 1e-12)
    factor = np.exp(critical_value(level, freedom) * errors / ((1 - risks) * hazards))
    low, high = np.where(is_certain, risks, -np.expm1([-hazards / factor, -hazards * factor]))
    return low, high
