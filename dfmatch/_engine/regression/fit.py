"""The fit of each stratum of a batch, by Newton's method."""

from functools import partial
from typing import Self

import numpy as np

from dfmatch._columns.shards import Shards
from dfmatch._engine.regression.batch import Batch
from dfmatch._engine.regression.coding import Coding, Regression
from dfmatch._engine.sums import sum_by
from dfmatch._kernels.regression.blocks import Block, predict
from dfmatch._kernels.regression.equations import Equations, Working, logistic_working
from dfmatch._kernels.regression.solving import Solver, Step, find_leverages, solve
from dfmatch._types import Floats, Ints, Mask

MOST_STEPS = 100
# Shares of a column's squares that the earlier columns leave unexplained.
_IN_THE_MODEL, _STILL_SOLVABLE, _DOUBTFUL = 1e-10, 1e-13, (1e-14, 1e-8)
_ARRIVED = 1e-6  # After a step this short, the error is about its square.
_NEAR, _NEGLIGIBLE = 1e-4, 1e-10
_FLAT = 1e-10  # A decrement at which the likelihood has stopped rising.
_CERTAIN = 25.0  # The logit that stands for an infinite one.
_LONGEST_LEVEL_STEP = 3.0


class Fit:
    """It holds no row, and learns of them through sums. Per-row values are `Shards`."""

    def __init__(self, rows: Shards[Regression], logistic: bool) -> None:
        self.coding = coding = Coding(rows)
        self.batches, self.logistic = rows.map(partial(Batch, coding)), logistic
        ranges, (totals, self._events) = self.batches.add_up(
            lambda batch: (batch.ranges(), batch.level_sums())
        )
        coding.scale(*ranges)
        self.level_totals: Floats = totals * coding.has_intercept
        self.start_afresh()

    def start_afresh(self) -> None:
        coding, logistic, events = self.coding, self.logistic, self._events
        self.coefficients, self.live = coding.no_coefficients(), coding.has_slope.copy()
        self.is_separated, self.is_doubtful = np.zeros((2, coding.count), bool)
        self._step = self._no_step()
        with np.errstate(divide="ignore", invalid="ignore"):
            means = events / self.level_totals
            start = np.log(means) - np.log1p(-means) if logistic else means
        # A level with one outcome has no finite intercept, and tells nothing about the slopes.
        self.is_one_sided: Mask = np.isinf(start) & (self.level_totals > 0)
        start[self.is_one_sided] = _CERTAIN * np.sign(start[self.is_one_sided])
        self.coefficients.intercepts[:] = np.where(self.level_totals > 0, start, 0.0)
        self.is_separated[coding.level_strata[self.is_one_sided]] = True

    def run(self) -> Self:
        """It stops early if some stratum `is_doubtful`, and so needs a basis."""
        count = self.coding.count
        active, was_flat = np.ones(count, bool), np.zeros(count, bool)
        best, last_reach = np.full(count, np.inf), np.zeros(count)
        for number in range(MOST_STEPS):
            equations = self.batches.add_up(partial(self._equations, active))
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
            active &= ~is_done
            if self.is_doubtful.any() or not active.any():
                break
        self.is_separated |= active
        self._fill_unseen_levels()
        return self

    def linear(self) -> Shards[Floats]:
        return self.batches.map(self._linear)

    def _linear(self, batch: Batch) -> Floats:
        linear = batch.linear(self.coding.without_bases(self.coefficients))
        if self.is_one_sided.any():  # No slope may carry these to a probability of exactly 1.
            levels = batch.levels if len(batch.levels) else batch.rows.strata()
            np.copyto(linear, self.coefficients.intercepts[levels], where=self.is_one_sided[levels])
        return linear

    def rank(self) -> Ints:
        return self._rank(self.level_totals, self.live)

    def rank_with(self, weights: Shards[Floats]) -> Ints:
        """What the rank would be with these rows' weights."""
        has_slope = self.coding.has_slope
        equations, step = self._solved(weights, weights, has_slope, _IN_THE_MODEL)
        return self._rank(equations.level_weights, has_slope & (step.own_shares > _IN_THE_MODEL))

    def _rank(self, level_totals: Floats, live: Mask) -> Ints:
        levels = np.bincount(self.coding.level_strata[level_totals > 0], minlength=len(live))
        rank: Ints = levels + np.count_nonzero(live, axis=1)
        return rank

    def equations_with(self, weights: Shards[Floats], values: Shards[Floats]) -> Equations:
        def equations(batch: Batch, weights: Floats, values: Floats) -> Equations:
            active = np.ones(batch.count, bool)
            return batch.equations(active, lambda _, rows, __: Working(weights[rows], values[rows]))

        return self.batches.add_up(equations, weights, values)

    def project(self, weights: Shards[Floats], values: Shards[Floats]) -> Shards[Floats]:
        """X (X'WX)^-1 X' values, for the model's own columns X."""
        step = self._solved(weights, values, self.live, _STILL_SOLVABLE)[1]
        change = self.coding.without_bases(step.change)
        return self.batches.map(lambda batch: batch.linear(change))

    def leverages(self, weights: Shards[Floats]) -> Shards[Floats]:
        solved = self._solved(weights, weights, self.live, _STILL_SOLVABLE)[0]

        def leverages(batch: Batch, weights: Floats) -> Floats:
            found = np.empty(batch.height)

            def add(scratch: Floats, block: Block, rows: slice) -> None:
                find_leverages(batch.in_basis(block), solved, weights[rows], scratch, found[rows])

            batch.each_block(lambda: np.empty(batch.layout.width), add)
            return found

        return self.batches.map(leverages, weights)

    def _solved(
        self, weights: Shards[Floats], values: Shards[Floats], live: Mask, tolerance: float
    ) -> tuple[Equations, Step]:
        equations, step = self.equations_with(weights, values), self._no_step()
        solver = Solver(self.coding.level_starts, live, tolerance, np.inf)
        solve(equations, solver, np.ones(len(live), bool), step)
        return equations, step

    def _no_step(self) -> Step:
        return Step(
            self.coding.no_coefficients(),
            np.zeros(self.live.shape),
            *np.zeros((2, self.coding.count)),
        )

    def _equations(self, active: Mask, batch: Batch) -> Equations:
        return batch.equations(active, partial(self._working, active, batch.rows))

    def _working(
        self, active: Mask, own: Regression, block: Block, rows: slice, loss: Floats
    ) -> Working:
        size = rows.stop - rows.start
        linear, outcomes = np.zeros(size), own.outcomes[rows].astype(np.float64)
        priors = np.ones(size) if own.priors is None else own.priors[rows]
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
            Solver(self.coding.level_starts, self.live, tolerance, longest),
            active,
            self._step,
        )
        if is_first:
            shares = self._step.own_shares
            self.live &= shares > tolerance
            if not self.coding.bases:
                dense = shares[:, : len(self.coding.layout.dense)]
                self.is_doubtful[:] = ((dense > _DOUBTFUL[0]) & (dense < _DOUBTFUL[1])).any(axis=1)

    def _move(self, strata: Mask, share: float) -> None:
        """Going back, the step that is left is what was not taken back."""
        picks = (strata, strata[self.coding.level_strata])
        for own, change, picked in zip(self.coefficients, self._step.change, picks, strict=True):
            own[picked] += share * change[picked]
            change[picked] *= abs(share)

    def _fill_unseen_levels(self) -> None:
        """A level with no fitted row takes the mean intercept."""
        is_unseen, coding = self.level_totals == 0, self.coding
        if is_unseen.any():
            weights, intercepts = (
                self.level_totals * ~self.is_one_sided,
                self.coefficients.intercepts,
            )
            totals = sum_by(coding.level_strata, weights, coding.count)
            means = sum_by(coding.level_strata, weights * intercepts, coding.count) / np.where(
                totals > 0, totals, 1
            )
            intercepts[is_unseen] = means[coding.level_strata[is_unseen]]
