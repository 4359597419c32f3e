"""One group's fitted hazard of leaving or of an event, and each row's influence through it.

A place is a position among the group's distinct times. A step is a place at which the hazard acts.
"""

from functools import cached_property
from typing import NamedTuple

import numpy as np

from dfmatch._statistics.censoring.cox_model import Exits, PartialLikelihood, Point, fit_cox
from dfmatch._statistics.dense import inverse_root
from dfmatch._statistics.sums import run_starts
from dfmatch._types import Floats, Ints, Mask

_LARGEST_LOG = 500  # Its exponential is still finite.


class Period(NamedTuple):
    """A part of the follow-up with a Cox fit of its own."""

    model: PartialLikelihood
    point: Point
    rows: Ints | slice = slice(None)  # Those at risk at its start.
    earlier_steps: int = 0

    @property
    def steps(self) -> slice:
        """Its fit's steps among all the hazard's, from the last one before it."""
        return slice(self.earlier_steps, self.earlier_steps + len(self.point.hazards))


class Hazard:
    """A row's cumulative hazard is the sum over periods of H(s) exp(x'b)."""

    def __init__(self, x: Floats, steps_before: Ints, periods: list[Period]) -> None:
        self._x, self.steps_before, self._periods = x, steps_before, periods
        self.increments = np.zeros((len(periods), int(steps_before[-1]) + 1))  # Of H, by step.
        self.risks = np.empty((len(periods), x.shape[1]))  # exp(x'b), by row.
        for at, period in enumerate(periods):
            self.increments[at, period.steps] = period.point.hazards
            logs = period.point.slopes @ x if periods[1:] else period.point.logs
            self.risks[at] = np.exp(np.minimum(logs, _LARGEST_LOG))
        self.cumulative = np.cumsum(self.increments, axis=1, dtype=np.float64)

    def case_counts(self) -> Ints:
        """How many leave in this way at each step."""
        return np.concatenate([period.model.tied[1:] for period in self._periods])

    @cached_property
    def _covariances(self) -> list[Floats]:
        roots = (inverse_root(p.model.information(p.point))[0] for p in self._periods)
        return [root @ root for root in roots]

    def influence(self, by_increment: Floats, by_log_risk: Floats, rows: Ints) -> Floats:
        """How far each row moves an estimate through the fits, (n,).

        The arguments are the estimate's derivatives in each period: by each step's increment of H,
        and by the x'b of those `rows`.
        """
        influence = np.zeros(self._x.shape[1])
        by_slope = by_log_risk @ self._x[:, rows].T
        for at, period in enumerate(self._periods):
            if by_increment[at, period.steps][1:].any():  # A later period has no part in it.
                influence[period.rows] += period.model.influence(
                    period.point,
                    self._covariances[at],
                    by_increment[at, period.steps],
                    by_slope[at],
                )
        return influence


def steps_before(places_of_cases: Ints, place_count: int) -> Ints:
    """The number of steps before each place, and last the number of them all."""
    return run_starts(np.bincount(places_of_cases, minlength=place_count).clip(max=1))


def event_hazard(
    x: Floats, places: Ints, has_event: Mask, weights: Floats, ridge: Floats
) -> Hazard:
    """By one Cox model. Any other end of a follow-up comes after the events of its time."""
    before = steps_before(places[has_event], int(places.max()) + 1)
    model = PartialLikelihood(Exits(x, before[places + 1], has_event, weights, ridge))
    return Hazard(x, before, [Period(model, fit_cox(model).point)])
