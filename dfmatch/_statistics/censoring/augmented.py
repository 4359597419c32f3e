"""An outcome at a horizon for everyone in one group, censored or not.

With S(s|x) and L(s|x) the event's survival and cumulative hazard, G(s|x) the chance of not having
left, and N the count of the person's own event, their outcome for the risk by h is

    1 - S(h|x) + the sum, up to min(time, h), of S(h|x) / S(s|x) / G(s-|x) (dN(s) - dL(s|x)).

That is the augmented estimator of Robins and Rotnitzky (1992). Its mean is the risk if either model
is right. It is worked out here in a form that holds for competing events and mean times too.

Each person starts with a mass of 1 that is free of any event. In each interval of time, while they
are followed, a part 1 / G of that mass does what they did. The rest, which can be negative, does
what the model expects. So does all of it once they have left. An event of interest yields a gain,
which is 1 for a risk. For a mean time it is negative: the time of the event less the horizon. The
outcome is the total gain, to which a mean time adds the horizon.

A place is a position among the group's distinct times.
"""

from itertools import pairwise
from typing import NamedTuple

import numpy as np

from dfmatch._statistics.censoring.following import MOST_WEIGHT
from dfmatch._statistics.censoring.hazard import Hazard
from dfmatch._types import Floats, Ints, Mask

INTERVALS_OF_LEAVING, INTERVALS_OF_EVENTS = 16, 8
_TINY = 1e-300


class Models(NamedTuple):
    leaving: Hazard
    event: Hazard
    rival: Hazard | None  # Of all the competing events together.


class People(NamedTuple):
    """In order of the ends of their follow-up. Risks are exp(x'b)."""

    places: Ints
    has_event: Mask
    is_censored: Mask
    leaving_risks: Floats  # By period and person.
    event_risks: Floats
    rival_risks: Floats  # Zeros if nothing competes.

    def of(self, rows: Ints) -> "People":
        return People._make(values[..., rows] for values in self)


class Forecast(NamedTuple):
    """What the model expects of some people over some time, if they start it with no event."""

    hazard: Floats  # a, of any event.
    gain_hazard: Floats  # b: the event's hazard, with each increment times its gain.
    survival: Floats  # exp(-a)
    exposure: Floats  # (1 - exp(-a)) / a: the mean share that is still free of an event.

    @property
    def gain(self) -> Floats:
        return self.gain_hazard * self.exposure


class Masses(NamedTuple):
    """Each person's, at the end of an interval."""

    event_free: Floats
    gained: Floats


class Interval(NamedTuple):
    """It runs from the place `start` to that before `stop`, and has all that happened in it."""

    start: int
    stop: int
    forecast: Forecast  # For everyone.
    modelled: Floats  # The part of each one's mass that follows the forecast.
    followed: slice  # The people who were followed at its start. The next four are theirs.
    staying: Floats  # G at its start and at its end.
    weights: Floats
    seen_survival: Floats
    seen_gain: Floats
    leavers: Ints  # The people who were censored in it,
    remainder: Forecast  # and the forecast for what was then left of it.
    masses: Masses


class Augmented:
    """`gains` has that of an event at each place."""

    def __init__(self, people: People, models: Models, gains: Floats) -> None:
        self.people, self.models, self.gains = people, models, gains
        event = models.event
        self.step_gains = np.append(0, gains[np.diff(event.steps_before) > 0])
        self.cumulative_gain = np.cumsum(self.step_gains * event.increments[0], dtype=np.float64)
        self._edges = _edges(models, is_plain_risk=not models.rival and bool((gains == 1).all()))
        self._reached, self._masses = 0, self.first_masses(people)

    @staticmethod
    def first_masses(people: People) -> Masses:
        return Masses(np.ones(len(people.places)), np.zeros(len(people.places)))

    def spans(self, stop: int) -> list[tuple[int, int]]:
        """The start and stop of each interval, up to the place before `stop`."""
        return list(pairwise([*self._edges[self._edges < stop].tolist(), stop]))

    def outcomes(self, stop: int) -> Floats:
        """Each one's gain before the place `stop`. A later stop goes on from an earlier one."""
        if stop <= self._reached:
            self._reached, self._masses = 0, self.first_masses(self.people)
        masses = self._masses
        for start, end in self.spans(stop):
            if start >= self._reached:
                self._reached, self._masses = start, masses
                masses = self.interval(self.people, masses, start, end).masses
        return masses.gained

    def interval(self, people: People, before: Masses, start: int, stop: int) -> Interval:
        first, last = np.searchsorted(people.places, [start, stop]).tolist()
        followed, ending = slice(first, None), slice(first, last)
        leavers = first + np.flatnonzero(people.is_censored[ending])
        forecast = self._forecast(people, slice(None), start, stop)
        remainder = self._forecast(people, leavers, people.places[leavers] + 1, stop)

        # The weight is 1 over the mean of G in the interval, by the trapezium rule.
        cumulative = self.models.leaving.cumulative[:, self.leaving_steps(start, stop)]
        staying = np.exp(np.einsum("pk,pi->ki", -cumulative, people.leaving_risks[:, followed]))
        weights = 2 / np.maximum(staying[0] + staying[1], 2 / MOST_WEIGHT)

        seen_survival, seen_gain = np.ones(len(weights)), np.zeros(len(weights))
        seen_survival[: last - first] = 0
        seen_gain[: last - first] = people.has_event[ending] * self.gains[people.places[ending]]
        seen_survival[leavers - first] = remainder.survival
        seen_gain[leavers - first] = remainder.gain

        modelled = before.event_free.copy()
        modelled[followed] -= weights
        masses = Masses(modelled * forecast.survival, before.gained + modelled * forecast.gain)
        masses.event_free[followed] += weights * seen_survival
        masses.gained[followed] += weights * seen_gain
        return Interval(
            start,
            stop,
            forecast,
            modelled,
            followed,
            staying,
            weights,
            seen_survival,
            seen_gain,
            leavers,
            remainder,
            masses,
        )

    def leaving_steps(self, start: int, stop: int) -> Ints:
        """Those that are past at an interval's first events, and at its last."""
        return self.models.leaving.steps_before[[start, stop - 1]]

    def _forecast(
        self, people: People, rows: Ints | slice, start: Ints | int, stop: int
    ) -> Forecast:
        event, rival = self.models.event, self.models.rival
        risks = people.event_risks[rows]
        hazard = risks * rise(event.cumulative[0], event, start, stop)
        if rival:
            hazard += people.rival_risks[rows] * rise(rival.cumulative[0], rival, start, stop)
        hazard += _TINY
        ended = -np.expm1(-hazard)
        gain_hazard = risks * rise(self.cumulative_gain, event, start, stop)
        return Forecast(hazard, gain_hazard, 1 - ended, ended / hazard)


def rise(cumulative: Floats, hazard: Hazard, start: Ints | int, stop: int) -> Floats:
    """Of a running sum over that hazard's steps, from the place `start` to that before `stop`."""
    steps = hazard.steps_before
    risen: Floats = cumulative[steps[stop]] - cumulative[steps[start]]
    return risen


def _edges(models: Models, *, is_plain_risk: bool) -> Ints:
    """The places at which intervals start. Equally many leave in each.

    Where people leave at only a few times, each of those ends an interval, and so G is exact. A
    plain risk's forecast is exact too. Others are good only if the interval has few of the events.
    """
    edges = [np.zeros(1, np.int64), _after_quantiles(models.leaving, INTERVALS_OF_LEAVING)]
    if not is_plain_risk:
        edges.append(_after_quantiles(models.event, INTERVALS_OF_EVENTS))
    return np.unique(np.concatenate(edges))


def _after_quantiles(hazard: Hazard, count: int) -> Ints:
    places = np.flatnonzero(np.diff(hazard.steps_before))
    if len(places) > count:
        so_far = np.cumsum(hazard.case_counts(), dtype=np.int64)
        places = places[np.searchsorted(so_far, np.linspace(0, so_far[-1], count + 1)[1:])]
    return places + 1
