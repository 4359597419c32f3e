"""G(s, x): the chance that someone is not yet censored, in one group."""

from itertools import pairwise
from typing import NamedTuple

import numpy as np

from dfmatch._statistics.censoring.cox_model import Exits, PartialLikelihood, fit_cox
from dfmatch._statistics.censoring.hazard import Hazard, Period, steps_before
from dfmatch._statistics.censoring.unreached import leave_on_a_date
from dfmatch._statistics.normal import chi_squared_tail
from dfmatch._types import Floats, Ints, Mask

MOST_WEIGHT = 20
_PERIODS, _LEAVERS_FOR_A_TERM, _SIGNIFICANT = 4, 5, 0.01


class Following(NamedTuple):
    """G = exp(-the sum over periods of H(s) exp(x'b)). A period has its own b."""

    times: Floats  # At which someone leaves.
    leavers: Ints  # At each of those.
    hazards: Floats  # H, by period and the number of those times that are past.
    risks: Floats  # exp(x'b), by period and row.

    def given(self, hazards: Floats) -> Floats:
        """Each row's G at those values of H, one for each period."""
        chances: Floats = np.einsum("k,ki->i", -hazards, self.risks)
        return np.exp(chances, out=chances)

    def unreached(self) -> Floats:
        """The part of each row whose stabilised weight is past the cap, over the follow-up.

        It is 0 for all if they are only the last entrants to a study that closes.
        """
        gone = np.cumsum(np.append(0, self.leavers), dtype=np.int64)
        middles_of_quarters = np.array([1, 3, 5, 7]) / 8 * gone[-1]  # Of those who leave.
        steps = np.searchsorted(gone, middles_of_quarters)
        chances = np.array([self.given(self.hazards[:, step]) for step in steps])
        means = np.maximum(chances.mean(axis=1, keepdims=True), 1e-100)
        parts: Floats = (1 - MOST_WEIGHT * chances / means).clip(0).mean(axis=0)
        return parts * (not leave_on_a_date(self.times, self.hazards, self.risks, parts))


class CensoringFit:
    """Its rows end at the `places` of the sorted `times`.

    A censoring comes after the events of its time. Those at the last time only close the study.
    """

    def __init__(
        self,
        x: Floats,
        times: Floats,
        places: Ints,
        is_censored: Mask,
        weights: Floats,
        ridge: Floats | None = None,
    ) -> None:
        has_left = is_censored & (places < places.max())
        self._steps_before = steps_before(places[has_left], len(times))
        self._times = times[np.diff(self._steps_before) > 0]
        ridge = np.zeros((len(x), len(x))) if ridge is None else ridge
        steps = self._steps_before[places] + has_left
        self._model = PartialLikelihood(Exits(x, steps, has_left, weights, ridge))
        self.fit, self.leavers = fit_cox(self._model), int(np.count_nonzero(has_left))

    def hazard(self) -> Hazard:
        """If those who leave late are other people than those who leave early, b changes too.

        That is so where staggered entry adds a censoring that depends on nothing.
        """
        edges = self._periods()
        if len(edges) == 2:
            periods = [Period(self._model, self.fit.point)]
        else:
            periods = [self._period(low, high) for low, high in pairwise(edges)]
        return Hazard(self._model.exits.x, self._steps_before, periods)

    def following(self) -> Following:
        hazard = self.hazard()
        return Following(self._times, self._model.tied[1:], hazard.cumulative, hazard.risks)

    def _period(self, low: int, high: int) -> Period:
        rows = np.flatnonzero(self._model.exits.steps > low)
        exits = self._model.exits.of(rows)
        exits = exits._replace(
            steps=np.minimum(exits.steps, high) - low,
            has_left=exits.has_left & (exits.steps <= high),
        )
        model = PartialLikelihood(exits)
        return Period(model, fit_cox(model).point, rows, low)

    def _periods(self) -> list[int]:
        """The steps between quarters of the leavers, if a score test finds that b differs.

        It takes each period's information as its share of the whole (Grambsch and Therneau 1994).
        """
        model, fit, last = self._model, self.fit, len(self._times)
        fewest = _LEAVERS_FOR_A_TERM * max(fit.rank, 2)
        if self.leavers < _PERIODS * fewest or not (fit.rank and fit.has_converged):
            return [0, last]
        gone, edges = np.cumsum(model.tied, dtype=np.int64), [0]
        quarters = np.searchsorted(gone, np.linspace(0, self.leavers, _PERIODS + 1)[1:-1])
        # A time at which very many leave is a period by itself.
        crowded = np.flatnonzero(model.tied > self.leavers / (2 * _PERIODS))
        for edge in np.unique([*quarters, *crowded, *(crowded - 1)]).tolist():
            if min(gone[edge] - gone[edges[-1]], self.leavers - gone[edge]) >= fewest:
                edges.append(edge)
        edges.append(last)
        point, steps, statistic = fit.point, model.exits.steps, 0.0
        spans, residuals = (
            np.cumsum(point.hazards, dtype=np.float64),
            model.observed - point.expected,
        )
        scores = [np.zeros(len(point.slopes))]  # Up to each edge.
        for edge in edges[1:-1]:
            so_far = np.where(steps <= edge, residuals, -spans[edge] * point.risks)
            penalty = model.exits.ridge @ point.slopes * gone[edge] / self.leavers
            scores.append(fit.root @ (model.exits.x @ so_far - penalty))
        for score, count in zip(
            np.diff([*scores, scores[0]], axis=0), np.diff(gone[edges]), strict=True
        ):
            statistic += score @ score * self.leavers / count
        differs = (
            edges[2:] and chi_squared_tail(statistic, fit.rank * len(edges[2:])) < _SIGNIFICANT
        )
        return edges if differs else [0, last]
