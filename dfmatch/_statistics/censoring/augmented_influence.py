"""How far each person moves a weighted sum of augmented outcomes, through the Cox fits.

The sum's derivatives by the hazards come from going back through the intervals, by the chain rule.
"""

import numpy as np

from dfmatch._statistics.censoring.augmented import Augmented, Forecast, Interval, rise
from dfmatch._statistics.censoring.following import MOST_WEIGHT
from dfmatch._statistics.censoring.hazard import Hazard
from dfmatch._types import Floats, Ints

# The derivatives are means, and so many people give the standard error to about half a percent.
MOST_PEOPLE = 20_000
_OFFSET = (3 - 5**0.5) / 2  # It is irrational, so rounding never decides who is in the sample.


class _Derivatives:
    """Of the sum, by one hazard's parameters."""

    def __init__(self, hazard: Hazard, rows: Ints) -> None:
        self.hazard, self.risks = hazard, hazard.risks[:, rows]
        self.by_log_risk = np.zeros(self.risks.shape)
        self.by_cumulative = np.zeros(hazard.cumulative.shape)

    def add_rise(
        self, slopes: Floats, cumulative: Floats, people: Ints | slice, start: Ints | int, stop: int
    ) -> None:
        """`slopes` are by each person's risk times the rise of `cumulative`."""
        steps, pulls = self.hazard.steps_before, slopes * self.risks[0, people]
        self.by_log_risk[0, people] += pulls * rise(cumulative, self.hazard, start, stop)
        self.by_cumulative[0, steps[stop]] += pulls.sum()
        np.subtract.at(self.by_cumulative[0], np.broadcast_to(steps[start], pulls.shape), pulls)

    def add_level(self, slopes: Floats, people: slice, step: int) -> None:
        """`slopes` are by each person's cumulative hazard at that step."""
        pulls = slopes * self.risks[:, people]
        self.by_log_risk[:, people] += pulls * self.hazard.cumulative[:, [step]]
        self.by_cumulative[:, step] += pulls.sum(axis=1)

    def by_increment(self) -> Floats:
        return np.cumsum(self.by_cumulative[:, ::-1], axis=1, dtype=np.float64)[:, ::-1]


class FitInfluence:
    """For the sum of the outcomes times `coefficients`."""

    def __init__(self, augmented: Augmented, coefficients: Floats) -> None:
        self._augmented = augmented
        self._rows, self._coefficients = _even_sample(augmented, coefficients)
        self._people = augmented.people.of(self._rows)

    def at(self, stop: int) -> Floats:
        """Each row's, for the outcomes before the place `stop`, (n,)."""
        augmented, models, rows = self._augmented, self._augmented.models, self._rows
        intervals, masses = [], augmented.first_masses(self._people)
        for start, end in augmented.spans(stop):
            intervals.append(augmented.interval(self._people, masses, start, end))
            masses = intervals[-1].masses

        sweep = _BackwardSweep(augmented, rows, self._coefficients)
        for interval in reversed(intervals):
            sweep.go_back_through(interval)

        event, gain, leaving = sweep.event, sweep.gain, sweep.leaving
        influence = models.leaving.influence(leaving.by_increment(), leaving.by_log_risk, rows)
        influence += models.event.influence(
            event.by_increment() + augmented.step_gains * gain.by_increment(),
            event.by_log_risk + gain.by_log_risk,
            rows,
        )
        if rival := sweep.rival:
            influence += rival.hazard.influence(rival.by_increment(), rival.by_log_risk, rows)
        return influence


class _BackwardSweep:
    def __init__(self, augmented: Augmented, rows: Ints, coefficients: Floats) -> None:
        models = augmented.models
        self._augmented, self._coefficients = augmented, coefficients
        self._places = augmented.people.places[rows]
        self._gain_to_come = np.zeros(len(rows))  # From a mass of 1 that follows the model.
        self.leaving = _Derivatives(models.leaving, rows)
        self.event = _Derivatives(models.event, rows)
        self.gain = _Derivatives(models.event, rows)  # Through the forecasts' `gain_hazard`.
        self.rival = _Derivatives(models.rival, rows) if models.rival else None

    def go_back_through(self, interval: Interval) -> None:
        forecast, followed, leavers = interval.forecast, interval.followed, interval.leavers
        self._add_forecast(forecast, interval.modelled, slice(None), interval.start, interval.stop)
        self._add_forecast(
            interval.remainder,
            interval.weights[leavers - followed.start],
            leavers,
            self._places[leavers] + 1,
            interval.stop,
        )
        expected = forecast.gain + forecast.survival * self._gain_to_come
        seen = interval.seen_gain + interval.seen_survival * self._gain_to_come[followed]
        by_weight = self._coefficients[followed] * (seen - expected[followed])
        by_weight *= interval.weights < MOST_WEIGHT  # A capped weight does not move.
        steps = self._augmented.leaving_steps(interval.start, interval.stop)
        for staying, step in zip(interval.staying, steps.tolist(), strict=True):
            self.leaving.add_level(by_weight * interval.weights**2 * staying / 2, followed, step)
        self._gain_to_come = expected

    def _add_forecast(
        self, forecast: Forecast, masses: Floats, people: Ints | slice, start: Ints | int, stop: int
    ) -> None:
        """A mass that follows the forecast yields b (1 - exp(-a)) / a + exp(-a) what is to come."""
        masses = masses * self._coefficients[people]
        share_of_event = forecast.gain_hazard / forecast.hazard
        by_hazard = masses * (
            share_of_event * (forecast.survival - forecast.exposure)
            - forecast.survival * self._gain_to_come[people]
        )
        for cause in filter(None, (self.event, self.rival)):
            cause.add_rise(by_hazard, cause.hazard.cumulative[0], people, start, stop)
        cumulative_gain = self._augmented.cumulative_gain
        self.gain.add_rise(masses * forecast.exposure, cumulative_gain, people, start, stop)


def _even_sample(augmented: Augmented, coefficients: Floats) -> tuple[Ints, Floats]:
    """The rows that have a coefficient. Of very many, some are taken in proportion to it.

    They are taken in an order that their values give, so the order of the rows has no part.
    """
    rows = np.flatnonzero(coefficients)
    if len(rows) <= MOST_PEOPLE:
        return rows, coefficients[rows]
    people = augmented.people.of(rows)
    ending = 3 * people.places + people.has_event + 2 * people.is_censored
    rows = rows[np.argsort(ending + people.event_risks / (1 + people.event_risks))]
    so_far = np.cumsum(np.abs(coefficients[rows]), dtype=np.float64)
    stride = so_far[-1] / MOST_PEOPLE
    marks = (np.arange(MOST_PEOPLE, dtype=np.float64) + _OFFSET) * stride
    taken, counts = np.unique(rows[np.searchsorted(so_far, marks)], return_counts=True)
    return taken, np.sign(coefficients[taken]) * counts * stride
