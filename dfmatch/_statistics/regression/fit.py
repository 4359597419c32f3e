"""A fitted model in each stratum, and the fit by least squares."""

from collections.abc import Callable
from dataclasses import dataclass
from enum import IntEnum
from functools import cached_property, partial

import numpy as np

from dfmatch._kernels.regression.blocks import Block, Coefficients, predict
from dfmatch._kernels.regression.equations import Equations, Working
from dfmatch._statistics.regression.batch import Batch
from dfmatch._statistics.regression.matrix import ModelMatrix
from dfmatch._statistics.regression.rank import Rank, find_rank
from dfmatch._statistics.sums import sum_by
from dfmatch._types import Floats, Ints, Mask

_NEARLY_COLLINEAR = 1e-2  # With less of a column unexplained, one step leaves too much rounding.


class Ending(IntEnum):
    """How a stratum's fit ended."""

    CONVERGED = 0
    SEPARATED = 1  # The likelihood has no maximum: some logits head for infinity.
    LOST_PRECISION = 2  # A column has no weight left outside the others, so it could not move.
    OUT_OF_STEPS = 3


@dataclass(frozen=True)
class Fit:
    """Of a linear model."""

    matrix: ModelMatrix
    coefficients: Coefficients
    rank: Rank
    endings: Ints  # (S,)

    @property
    def has_failed(self) -> Mask:
        return self.endings > Ending.CONVERGED

    @property
    def is_kept(self) -> Mask:
        return self.rank.is_kept

    @cached_property
    def linear_predictor(self) -> Floats:
        return self.matrix.times(self.coefficients)

    def means_and_slopes(self) -> tuple[Floats, Floats]:
        """Each row's fitted mean, and its derivative by the linear predictor."""
        return self.linear_predictor, np.ones_like(self.linear_predictor)


def fit_linear(matrix: ModelMatrix) -> Fit:
    """b = (X'WX)^-1 X'Wy, as a step from each intercept's mean outcome."""
    coefficients, weights = matrix.coding.no_coefficients(), matrix.level_weights
    np.divide(matrix.level_outcomes, weights, out=coefficients.intercepts, where=weights > 0)
    equations_of = partial(equations_at, _residuals, coefficients, matrix.every_stratum)
    matrix, rank, equations = find_rank(matrix, equations_of)
    is_kept = rank.is_kept
    step = matrix.solve(equations, is_kept)
    add_to(coefficients, step.change)
    is_rough = np.asarray((is_kept & (step.unexplained < _NEARLY_COLLINEAR)).any(axis=1))
    if is_rough.any():
        equations = equations_at(_residuals, coefficients, is_rough, matrix)
        add_to(coefficients, matrix.solve(equations, is_kept, is_rough).change)
    fill_unseen_levels(matrix, coefficients.intercepts, weights)
    return Fit(matrix, coefficients, rank, np.full(len(is_kept), Ending.CONVERGED, np.int64))


def _residuals(batch: Batch, _: Block, rows: slice, linear: Floats, __: Floats) -> Working:
    weights = batch.rows.weights_of(rows)
    return Working(weights, weights * (batch.rows.outcomes[rows] - linear))


def equations_at(
    working: Callable[[Batch, Block, slice, Floats, Floats], Working],
    coefficients: Coefficients,
    active: Mask,
    matrix: ModelMatrix,
) -> Equations:
    """For Newton's step. `working` gets a block's linear predictors, and the loss to add to."""
    scaling = matrix.scaling

    def of_block(batch: Batch, block: Block, rows: slice, loss: Floats) -> Working:
        linear = np.zeros(rows.stop - rows.start)
        predict(block, coefficients, active, linear)
        return working(batch, block, rows, linear, loss)

    def of_batch(batch: Batch) -> Equations:
        return batch.equations(scaling, active, partial(of_block, batch))

    return matrix.batches.add_up(of_batch)


def add_to(coefficients: Coefficients, change: Coefficients) -> None:
    for values, more in zip(coefficients, change, strict=True):
        values += more


def fill_unseen_levels(matrix: ModelMatrix, intercepts: Floats, weights: Floats) -> None:
    """A level with no fitted row takes the weighted mean of its stratum's intercepts."""
    if (is_unseen := matrix.level_weights == 0).any():
        total = partial(sum_by, matrix.coding.level_strata, count=matrix.coding.count)
        means = total(weights * intercepts) / np.where(total(weights) > 0, total(weights), 1)
        intercepts[is_unseen] = means[matrix.coding.level_strata[is_unseen]]
