"""Logistic regression by Newton's method, in each stratum of a batch."""

from dataclasses import dataclass
from functools import cached_property, partial

import numpy as np

from dfmatch._columns.shards import by_row
from dfmatch._kernels.arrays import read_only
from dfmatch._kernels.regression.blocks import Block, Coefficients
from dfmatch._kernels.regression.equations import Working
from dfmatch._kernels.regression.logistic import find_probabilities, logistic_working
from dfmatch._kernels.regression.solving import Step
from dfmatch._statistics.regression.batch import Batch
from dfmatch._statistics.regression.fit import Ending, Fit, equations_at, fill_unseen_levels
from dfmatch._statistics.regression.matrix import ModelMatrix
from dfmatch._statistics.regression.newton import Descent, newton
from dfmatch._statistics.regression.rank import find_rank
from dfmatch._types import Floats, Mask

_INFINITE_LOGIT = 25.0
_FLAT = 1e-10  # A decrement.


@dataclass(frozen=True)
class LogisticFit(Fit):
    is_one_sided: Mask  # For each intercept: whether all its rows have one outcome.

    @cached_property
    def linear_predictor(self) -> Floats:
        logits = self.matrix.times(self.coefficients)
        if not self.is_one_sided.any():
            return logits
        is_fixed, intercepts = self.is_one_sided, self.coefficients.intercepts

        def fixed(batch: Batch, logits: Floats) -> Floats:
            levels = batch.level_of_rows(slice(None), batch.starts)
            return np.where(is_fixed[levels], intercepts[levels], logits)

        return self.matrix.batches.array(fixed, logits)  # No slope may carry these to exactly 1.

    def means_and_slopes(self) -> tuple[Floats, Floats]:
        probabilities = by_row(expit, self.linear_predictor)
        return probabilities, probabilities * by_row(expit, -self.linear_predictor)


def expit(logits: Floats) -> Floats:
    probabilities = np.empty(len(logits))
    find_probabilities(read_only(logits), probabilities)
    return probabilities


def fit_logistic(
    matrix: ModelMatrix, guess: Coefficients | None = None, *, may_leap: bool = False
) -> LogisticFit:
    """Repeats b += (X'VX)^-1 X'W(y - p), for V = W p (1 - p) (McCullagh and Nelder 1989, 4.4).

    A step that lowers the likelihood is halved. `guess` is a first step from the intercepts alone.
    If it `may_leap`, separated rows reach their far logits sooner, and only to within about 0.01.
    """
    with np.errstate(divide="ignore", invalid="ignore"):
        shares = matrix.level_outcomes / matrix.level_weights
        logits = np.where(matrix.level_weights > 0, np.log(shares) - np.log1p(-shares), 0)
    # A level with one outcome has no finite intercept, and tells nothing about the slopes.
    is_one_sided, strata = np.isinf(logits), matrix.coding.level_strata
    logits[is_one_sided] = _INFINITE_LOGIT * np.sign(logits[is_one_sided])

    def start(matrix: ModelMatrix) -> Coefficients:
        if guess is None or matrix.scaling.bases:
            return matrix.coding.no_coefficients()._replace(intercepts=logits.copy())
        return Coefficients(guess.slopes.copy(), logits + guess.intercepts * ~is_one_sided)

    active = matrix.every_stratum.copy()
    working = partial(_working, is_one_sided, active)
    matrix, rank, equations = find_rank(
        matrix, lambda matrix: equations_at(working, start(matrix), active, matrix)
    )
    coefficients = start(matrix)
    problem = Descent(matrix, rank.is_kept, working, _has_stopped, _strides if may_leap else None)
    endings = newton(problem, equations, coefficients, active)
    endings[strata[is_one_sided]] = Ending.SEPARATED
    fill_unseen_levels(matrix, coefficients.intercepts, matrix.level_weights * ~is_one_sided)
    return LogisticFit(matrix, coefficients, rank, endings, is_one_sided)


def _has_stopped(step: Step, last: Step | None) -> Mask:
    """Whether the logits are within about 1e-10 of their limits, or the likelihood is flat."""
    change = step.largest_change
    has_arrived = change < 1e-6  # The error that is left is about the square of this.
    if last is None:
        return has_arrived
    # Near the maximum, each step is about a constant times the square of the last.
    is_closing = (change < 1e-4) & (change**3 < 1e-10 * last.largest_change**2)
    return has_arrived | is_closing | (np.maximum(step.decrement, last.decrement) < _FLAT)


@np.errstate(all="ignore")
def _strides(step: Step, last: Step) -> Floats:
    """Once only separated rows still move, each step adds 1 to their logits until the end."""
    is_steady = np.abs(np.log(last.decrement / step.decrement) - 1) < 1e-3
    is_steady &= (step.decrement < 1e-2) & (step.largest_change > 0.1)
    return np.where(is_steady, np.maximum(np.floor(np.log(step.decrement / _FLAT)) + 2, 1), 1)


def _working(
    is_one_sided: Mask,
    active: Mask,
    batch: Batch,
    block: Block,
    rows: slice,
    logits: Floats,
    loss: Floats,
) -> Working:
    weights, outcomes = batch.rows.weights_of(rows), batch.rows.outcomes[rows].astype(np.float64)
    if is_one_sided.any():
        weights = weights * ~is_one_sided[batch.level_of_rows(rows, block.bounds)]
    working = Working(np.empty(len(logits)), np.empty(len(logits)))
    logistic_working(logits, outcomes, weights, block.bounds, active, working, loss)
    return working
