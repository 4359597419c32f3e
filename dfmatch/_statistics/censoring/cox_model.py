"""Cox's model in one group, on any covariates, with Efron's ties.

It is of one way to leave the risk set: by censoring, or by an event. A step is one of the distinct
times at which someone leaves in that way.
"""

from typing import NamedTuple

import numpy as np

from dfmatch._statistics.dense import inverse_root
from dfmatch._statistics.sums import sum_by
from dfmatch._types import Floats, Ints, Mask

ROWS_IN_A_START = 20_000
_MOST_STEPS, _LONGEST_STEP = 40, 10.0  # So no log hazard can overflow.
_BLOCK = 8_192


class Exits(NamedTuple):
    x: Floats  # (p, n), and standardised.
    steps: Ints  # How many each row was at risk for.
    has_left: Mask  # At the last of those.
    weights: Floats
    ridge: Floats  # (p, p): the precision of a normal prior on the coefficients, or zeros.

    def of(self, rows: Ints | slice) -> "Exits":
        x = np.ascontiguousarray(self.x[:, rows])
        return Exits(x, self.steps[rows], self.has_left[rows], self.weights[rows], self.ridge)


class Point(NamedTuple):
    """The model at some coefficients."""

    slopes: Floats
    logs: Floats  # x'b, (n,)
    risks: Floats  # w exp(x'b), (n,)
    totals: Floats  # At risk, for each leaver.
    hazards: Floats  # The baseline's, by step. Step 0 is the start.
    expected: Floats  # Each row's w exp(x'b) H.
    likelihood: float  # Its logarithm, less the ridge's penalty.


class PartialLikelihood:
    """L = the sum over leavers of w (x'b - log(R - k D / d)) (Cox 1972; Efron 1977).

    R is the sum of w exp(x'b) at risk, and D that over the d who leave then, of whom this is the
    k-th from 0. The baseline hazard is the sum of w / (R - k D / d), as in R's survfit.
    """

    def __init__(self, exits: Exits) -> None:
        self.exits, self._size = exits, int(exits.steps.max(initial=0)) + 1
        self._leavers = np.flatnonzero(exits.has_left)
        self._own = exits.steps[self._leavers]
        self.tied = tied = np.bincount(self._own, minlength=self._size)
        self._at = np.repeat(np.arange(self._size, dtype=np.int64), tied)
        earlier = np.cumsum(tied, dtype=np.int64) - tied
        self._out = (np.arange(len(self._at), dtype=np.int64) - earlier[self._at]) / tied[self._at]
        self._has_ties = bool(self._out.any())
        totals = sum_by(self._own, exits.weights[self._leavers], self._size)
        self._weights = totals[self._at] / tied[self._at]
        self.observed = exits.weights * exits.has_left

    def _at_risk(self, values: Floats) -> Floats:
        ending = sum_by(self.exits.steps, values, self._size)
        totals: Floats = np.cumsum(ending[::-1], dtype=np.float64)[::-1][self._at]
        if self._has_ties:
            totals -= self._out * sum_by(self._own, values[self._leavers], self._size)[self._at]
        return totals

    def _while_at_risk(self, figures: Floats) -> Floats:
        """From a figure for each leaver to each row's sum, over those that it was at risk for."""
        by_step = sum_by(self._at, figures, self._size)
        sums: Floats = np.cumsum(by_step, dtype=np.float64)[self.exits.steps]
        if self._has_ties:
            sums[self._leavers] -= sum_by(self._at, figures * self._out, self._size)[self._own]
        return sums

    def at(self, slopes: Floats, logs: Floats | None = None) -> Point:
        logs = slopes @ self.exits.x if logs is None else logs
        risks = self.exits.weights * np.exp(logs)
        totals = self._at_risk(risks)
        parts = self._weights / totals
        hazards = sum_by(self._at, parts, self._size)
        likelihood = float(self.observed @ logs - self._weights @ np.log(totals))
        likelihood -= float(slopes @ self.exits.ridge @ slopes) / 2
        return Point(
            slopes, logs, risks, totals, hazards, risks * self._while_at_risk(parts), likelihood
        )

    def score(self, point: Point) -> Floats:
        return self.exits.x @ (self.observed - point.expected) - self.exits.ridge @ point.slopes

    def information(self, point: Point) -> Floats:
        x, roots = self.exits.x, np.sqrt(point.expected)
        means = np.array([self._at_risk(column * point.risks) for column in x])
        means = means.reshape(len(x), len(self._at)) * (np.sqrt(self._weights) / point.totals)
        information: Floats = self.exits.ridge - means @ means.T
        for start in range(0, len(roots), _BLOCK):
            block = x[:, start : start + _BLOCK] * roots[start : start + _BLOCK]
            information += block @ block.T
        return information

    def influence(
        self, point: Point, covariance: Floats, by_hazard: Floats, by_slope: Floats
    ) -> Floats:
        """How far each row moves an estimate through this fit, to first order, (n,).

        The estimate's derivatives are c(s) by the baseline's hazard at each step, and g by the
        coefficients. With m(s) the mean x at risk, and V the coefficients' covariance, that is

            the integral of (c(s) / R(s) + (x - m(s))' V (g - the sum of c m dH)) dM(s),

        for the row's weighted martingale residual M (Tsiatis 1981; Lin and Wei 1989).
        """
        x, parts = self.exits.x, self._weights / point.totals
        through_baseline = by_hazard[self._at] / point.totals
        pull_on_baseline = x @ (point.risks * self._while_at_risk(through_baseline * parts))
        through_slopes = covariance @ (by_slope - pull_on_baseline) @ x
        by_leaver = through_baseline - self._at_risk(through_slopes * point.risks) / point.totals
        influence: Floats = through_slopes * (self.observed - point.expected)
        influence -= point.risks * self._while_at_risk(by_leaver * parts)
        on_leaving = sum_by(self._at, by_leaver, self._size) / self.tied.clip(1)
        influence[self._leavers] += self.observed[self._leavers] * on_leaving[self._own]
        return influence


class CoxFit(NamedTuple):
    point: Point
    root: Floats  # Of the coefficients' covariance.
    rank: int
    gain: float  # In the log likelihood, over that with no covariates.
    has_converged: bool


def fit_cox(model: PartialLikelihood) -> CoxFit:
    """Newton's method. Once the steps are short, the costly information is not taken again."""
    x = model.exits.x
    point = null = model.at(np.zeros(len(x)), np.zeros(x.shape[1]))
    if (stride := x.shape[1] // ROWS_IN_A_START) > 2:
        guess = fit_cox(PartialLikelihood(model.exits.of(slice(0, None, stride | 1))))
        if guess.has_converged and np.abs(logs := guess.point.slopes @ x).max() < 100:
            point = max(null, model.at(guess.point.slopes, logs), key=lambda own: own.likelihood)
    root, rank = inverse_root(model.information(point))
    most, move = rank, 0.0
    for _ in range(_MOST_STEPS):
        whitened = root @ model.score(point)
        if whitened @ whitened < max(1e-11, 1e-15 * x.shape[1]):  # In squared standard errors.
            break
        step = root @ whitened
        change = step @ x
        move = float(np.abs(change).max())
        length, least = (
            min(1, _LONGEST_STEP / move),
            point.likelihood - 1e-12 * abs(null.likelihood),
        )
        for share in length * 0.5 ** np.arange(30, dtype=np.int64):
            moved = model.at(point.slopes + share * step, point.logs + share * change)
            if moved.likelihood >= least:
                break
        point = moved
        if move > 0.5:
            root, rank = inverse_root(model.information(point))
    return CoxFit(point, root, most, point.likelihood - null.likelihood, move < 0.01)
