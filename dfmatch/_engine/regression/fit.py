"""The fit of each stratum of a batch, by Newton's method."""

from functools import partial
from typing import Self

import numpy as np

from dfmatch._engine.regression.batch import Batch
from dfmatch._engine.sums import sum_by
from dfmatch._kernels.regression.blocks import Block, predict
from dfmatch._kernels.regression.equations import Equations, Working, logistic_working
from dfmatch._kernels.regression.solving import Solver, Step, find_leverages, solve
from dfmatch._types import Floats, Ints, Mask, Numbers

MOST_STEPS = 100
# Shares of a column's squares that the earlier columns leave unexplained.
_IN_THE_MODEL, _STILL_SOLVABLE, _DOUBTFUL = 1e-10, 1e-13, (1e-14, 1e-8)
_ARRIVED = 1e-6  # After a step this short, the error is about its square.
_NEAR, _NEGLIGIBLE = 1e-4, 1e-10
_FLAT = 1e-10  # A decrement at which the likelihood has stopped rising.
_CERTAIN = 25.0  # The logit that stands for an infinite one.
_LONGEST_LEVEL_STEP = 3.0


class Fit:
    """`priors` are the rows' weights. A row with none is predicted, but not fitted."""

    def __init__(
        self, batch: Batch, outcomes: Numbers, priors: Floats | None, logistic: bool
    ) -> None:
        self.batch, self.outcomes, self.priors, self.logistic = batch, outcomes, priors, logistic
        self.coefficients = batch.no_coefficients()
        self.live = np.ones((batch.count, batch.layout.width), bool)
        self.is_separated, self.is_doubtful = np.zeros((2, batch.count), bool)
        self._step = self._no_step()
        weights = np.ones(batch.height, bool) if priors is None else priors
        self.level_totals = batch.level_totals(weights) * batch.design.has_intercept
        events = batch.level_totals(outcomes if priors is None else priors * outcomes)
        with np.errstate(divide="ignore", invalid="ignore"):
            means = events / self.level_totals
            start = np.log(means) - np.log1p(-means) if logistic else means
        # A level with one outcome has no finite intercept, and tells nothing about the slopes.
        self.is_one_sided: Mask = np.isinf(start) & (self.level_totals > 0)
        start[self.is_one_sided] = _CERTAIN * np.sign(start[self.is_one_sided])
        self.coefficients.intercepts[:] = np.where(self.level_totals > 0, start, 0.0)
        self.is_separated[batch.level_strata[self.is_one_sided]] = True

    def run(self) -> Self:
        active, batch = np.ones(self.batch.count, bool), self.batch
        best, was_flat = np.full(batch.count, np.inf), np.zeros(batch.count, bool)
        last_reach = np.zeros(batch.count)
        for number in range(MOST_STEPS):
            equations = batch.equations(active, partial(self._working, active))
            overshot = active & ~(equations.loss <= best + 1e-9 * (1 + best))
            self._move(overshot, -0.5)
            stepping = active & ~overshot
            best[stepping] = equations.loss[stepping]
            self._solve(equations, stepping, is_first=number == 0)
            self._move(stepping, 1.0)
            _, shares, decrement, reach = self._step
            if self.logistic:
                is_flat = stepping & (decrement < _FLAT)
                # Near the maximum each step is about a constant times the square of the last.
                is_closing = (reach < _NEAR) & (reach**3 < _NEGLIGIBLE * last_reach**2)
                is_done = stepping & ((reach < _ARRIVED) | is_closing | (is_flat & was_flat))
                last_reach = reach * stepping
                # At a maximum, a step goes nowhere. Under separation each moves some logits by 1.
                is_lost = (self.live & (shares <= _STILL_SOLVABLE)).any(axis=1)
                self.is_separated |= is_done & ((reach > 0.1) | is_lost)
                was_flat = is_flat
            else:  # A second step only mends rounding, of which near collinearity leaves more.
                is_done = stepping & ((number > 0) | ~(self.live & (shares < 1e-2)).any(axis=1))
            active &= ~is_done & ~self.is_doubtful
            if not active.any():
                break
        self.is_separated |= active
        self._fill_unseen_levels()
        return self

    def linear(self) -> Floats:
        linear = self.batch.linear(self.coefficients)
        if self.is_one_sided.any():  # No slope may carry these to a probability of exactly 1.
            levels = self.batch.levels if len(self.batch.levels) else self.batch.strata()
            np.copyto(linear, self.coefficients.intercepts[levels], where=self.is_one_sided[levels])
        return linear

    def rank(self) -> Ints:
        levels = np.bincount(
            self.batch.level_strata[self.level_totals > 0], minlength=self.batch.count
        )
        rank: Ints = levels + np.count_nonzero(self.live, axis=1)
        return rank

    def rank_with(self, weights: Floats) -> Ints:
        """What the rank would be with these rows' weights."""
        other = Fit(self.batch, self.outcomes, weights, logistic=False)
        other._solve(
            self.equations_with(weights, weights), np.ones(self.batch.count, bool), is_first=True
        )
        return other.rank()

    def equations_with(self, weights: Floats, values: Floats) -> Equations:
        active = np.ones(self.batch.count, bool)
        return self.batch.equations(
            active, lambda _, rows, __: Working(weights[rows], values[rows])
        )

    def project(self, weights: Floats, values: Floats) -> Floats:
        """X (X'WX)^-1 X' values, for the model's own columns X."""
        return self.batch.linear(self._solved(weights, values)[1].change)

    def leverages(self, weights: Floats) -> Floats:
        solved, found = self._solved(weights, weights)[0], np.empty(self.batch.height)

        def add(scratch: Floats, block: Block, rows: slice) -> None:
            find_leverages(self.batch.in_basis(block), solved, weights[rows], scratch, found[rows])

        self.batch.each_block(lambda: np.empty(self.batch.layout.width), add)
        return found

    def _solved(self, weights: Floats, values: Floats) -> tuple[Equations, Step]:
        equations, step = self.equations_with(weights, values), self._no_step()
        solver = Solver(self.batch.level_starts, self.live, _STILL_SOLVABLE, np.inf)
        solve(equations, solver, np.ones(self.batch.count, bool), step)
        return equations, step

    def _no_step(self) -> Step:
        return Step(
            self.batch.no_coefficients(),
            np.zeros(self.live.shape),
            *np.zeros((2, self.batch.count)),
        )

    def _working(self, active: Mask, block: Block, rows: slice, loss: Floats) -> Working:
        size = rows.stop - rows.start
        linear, outcomes = np.zeros(size), self.outcomes[rows].astype(np.float64)
        priors = np.ones(size) if self.priors is None else self.priors[rows]
        predict(block, self.coefficients, active, linear)
        if not self.logistic:
            return Working(priors, priors * (outcomes - linear))
        if self.is_one_sided.any():
            levels = (
                block.levels
                if len(block.levels)
                else np.repeat(np.arange(len(active), dtype=np.int64), np.diff(block.bounds))
            )
            priors = priors * ~self.is_one_sided[levels]
        working = Working(np.empty(size), np.empty(size))
        logistic_working(linear, outcomes, priors, block.bounds, active, working, loss)
        return working

    def _solve(self, equations: Equations, active: Mask, *, is_first: bool) -> None:
        tolerance = _IN_THE_MODEL if is_first else _STILL_SOLVABLE
        longest = _LONGEST_LEVEL_STEP if self.logistic else np.inf
        solve(
            equations,
            Solver(self.batch.level_starts, self.live, tolerance, longest),
            active,
            self._step,
        )
        if is_first:
            shares = self._step.own_shares
            self.live &= shares > tolerance
            if self.batch.basis is None:
                dense = shares[:, : len(self.batch.layout.dense)]
                self.is_doubtful[:] = ((dense > _DOUBTFUL[0]) & (dense < _DOUBTFUL[1])).any(axis=1)

    def _move(self, strata: Mask, share: float) -> None:
        """Going back, the step that is left is what was not taken back."""
        picks = (strata, strata[self.batch.level_strata])
        for own, change, picked in zip(self.coefficients, self._step.change, picks, strict=True):
            own[picked] += share * change[picked]
            change[picked] *= abs(share)

    def _fill_unseen_levels(self) -> None:
        """A level with no fitted row takes the mean intercept."""
        is_unseen, batch = self.level_totals == 0, self.batch
        if is_unseen.any():
            weights, intercepts = (
                self.level_totals * ~self.is_one_sided,
                self.coefficients.intercepts,
            )
            totals = sum_by(batch.level_strata, weights, batch.count)
            means = sum_by(batch.level_strata, weights * intercepts, batch.count) / np.where(
                totals > 0, totals, 1
            )
            intercepts[is_unseen] = means[batch.level_strata[is_unseen]]
