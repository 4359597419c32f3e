"""G(s, x): the chance that someone is not yet censored, in one group."""

from itertools import pairwise
from typing import NamedTuple

import numpy as np

from dfmatch._statistics.censoring.cox_model import CoxFit, Exits, PartialLikelihood, fit_cox
from dfmatch._statistics.follow_up import ROUNDING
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
    steps: Ints  # The times that are past just before each row ends.

    def past(self, time: float) -> int:
        return int(np.searchsorted(self.times, time * (1 - ROUNDING)))

    def at(self, time: float) -> Floats:
        """Each row's G just before that time."""
        return self.given(self.hazards[:, self.past(time)])

    def given(self, hazards: Floats) -> Floats:
        """Each row's G at those values of H, one for each period."""
        chances: Floats = np.einsum("k,ki->i", -hazards, self.risks)
        return np.exp(chances, out=chances)

    def at_own_ends(self) -> Floats:
        hazards: Floats = (self.hazards[:, self.steps] * self.risks).sum(axis=0)
        return np.exp(-hazards)


class CensoringFit:
    """Its rows end at the `places` of the sorted `times`.

    A censoring comes after the events of its time. Those at the last time only close the study.
    """

    def __init__(
        self, x: Floats, times: Floats, places: Ints, is_censored: Mask, weights: Floats
    ) -> None:
        has_left = is_censored & (places < places.max())
        is_step = np.bincount(places[has_left], minlength=len(times)) > 0
        before = (np.cumsum(is_step, dtype=np.int64) - is_step)[places]
        self._times, self._before = times[is_step], before
        self._model = PartialLikelihood(Exits(x, before + has_left, has_left, weights))
        self.fit, self.leavers = fit_cox(self._model), int(np.count_nonzero(has_left))

    def following(self) -> Following:
        """If those who leave late are other people than those who leave early, b changes too.

        That is so where staggered entry adds a censoring that depends on nothing.
        """
        model, edges = self._model, self._periods()
        hazards, risks = np.zeros((len(edges) - 1, len(model.tied))), []
        for at, (low, high) in enumerate(pairwise(edges)):
            point = self.fit.point if len(edges) == 2 else self._of_a_period(low, high).point
            hazards[at, low + 1 : high + 1] = point.hazards[1:]
            logs = point.logs if len(edges) == 2 else point.slopes @ model.exits.x
            risks.append(np.exp(np.minimum(logs, 500)))
        hazards = np.cumsum(hazards, axis=1, dtype=np.float64)
        return Following(self._times, model.tied[1:], hazards, np.array(risks), self._before)

    def _of_a_period(self, low: int, high: int) -> CoxFit:
        x, steps, has_left, weights = self._model.exits.of(
            np.flatnonzero(self._model.exits.steps > low)
        )
        exits = Exits(x, np.minimum(steps, high) - low, has_left & (steps <= high), weights)
        return fit_cox(PartialLikelihood(exits))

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
            scores.append(fit.root @ (model.exits.x @ so_far))
        for score, count in zip(
            np.diff([*scores, scores[0]], axis=0), np.diff(gone[edges]), strict=True
        ):
            statistic += score @ score * self.leavers / count
        differs = (
            edges[2:] and chi_squared_tail(statistic, fit.rank * len(edges[2:])) < _SIGNIFICANT
        )
        return edges if differs else [0, last]
