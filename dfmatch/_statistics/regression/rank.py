"""Decides a model's rank: a column is kept unless the columns before it explain it.

X'WX shows the share of each column's squares that is left unexplained. It squares the columns'
condition, so where they are nearly collinear, as powers of a year are, a QR decomposition decides.
"""

import math
from collections.abc import Callable
from copy import deepcopy
from functools import partial, reduce
from typing import NamedTuple

import numpy as np

from dfmatch._columns.merging import merged
from dfmatch._kernels.regression.blocks import Block
from dfmatch._kernels.regression.equations import Equations
from dfmatch._statistics.regression.batch import Batch
from dfmatch._statistics.regression.coding import Scaling
from dfmatch._statistics.regression.matrix import ModelMatrix
from dfmatch._types import Floats, Ints, Mask

_LEAST_UNEXPLAINED = 1e-10  # As a share of a column's squares.
_TOO_CLOSE_TO_CALL = (1e-14, 1e-8)
_LEAST_LENGTH = 1e-7  # For the QR decomposition, as a share of a column's length.


def independent_columns(
    matrix: ModelMatrix, equations_of: Callable[[ModelMatrix], Equations]
) -> tuple[ModelMatrix, Mask, Equations]:
    """The matrix to fit on, which columns it keeps, and its equations, for the fit's first step."""
    equations = equations_of(matrix)
    unexplained = _unexplained(matrix, equations)
    dense, (low, high) = unexplained[:, : len(matrix.coding.layout.dense)], _TOO_CLOSE_TO_CALL
    if doubtful := np.flatnonzero(((dense > low) & (dense < high)).any(axis=1)).tolist():
        triangles = matrix.batches.add_up(partial(_triangles, doubtful, matrix.scaling))
        matrix = matrix.with_bases({at: _basis(triangle) for at, triangle in triangles.items()})
        equations = equations_of(matrix)
        unexplained = _unexplained(matrix, equations)
    return matrix, _is_kept(matrix, unexplained), equations


def rank_with(matrix: ModelMatrix, weights: Floats) -> Ints:
    """What each stratum's rank would be with these weights."""
    equations = matrix.equations(weights, weights)
    is_kept = _is_kept(matrix, _unexplained(matrix, equations))
    return rank_of(matrix, equations.level_weights, is_kept)


def rank_of(matrix: ModelMatrix, level_weights: Floats, is_kept: Mask) -> Ints:
    levels = np.bincount(matrix.coding.level_strata[level_weights > 0], minlength=len(is_kept))
    rank: Ints = levels + np.count_nonzero(is_kept, axis=1)
    return rank


def _unexplained(matrix: ModelMatrix, equations: Equations) -> Floats:
    has_slope = matrix.coding.has_slope
    return matrix.solve(deepcopy(equations), has_slope, None, _LEAST_UNEXPLAINED).unexplained


def _is_kept(matrix: ModelMatrix, unexplained: Floats) -> Mask:
    return matrix.coding.has_slope & (unexplained > _LEAST_UNEXPLAINED)


class _Triangle(NamedTuple):
    """Its columns have the lengths and angles of the data's: a column of ones, then the dense."""

    columns: Floats
    rows: int

    def merged(self, other: "_Triangle") -> "_Triangle":
        stacked = np.vstack([self.columns, other.columns])
        return _Triangle(np.asarray(np.linalg.qr(stacked, mode="r")), self.rows + other.rows)


def _triangles(strata: list[int], scaling: Scaling, batch: Batch) -> dict[int, _Triangle]:
    weights, nothing = batch.rows.weights, _Triangle(np.zeros((1, len(batch.layout.dense) + 1)), 0)

    def add(triangles: dict[int, _Triangle], block: Block, rows: slice) -> None:
        for stratum in strata:
            part = slice(*block.bounds[stratum : stratum + 2])
            columns = block.dense[:, part]
            columns = columns if weights is None else columns[:, weights[rows][part] > 0]
            ones = np.full((1, columns.shape[1]), batch.design.has_intercept, np.float64)
            more = _Triangle(np.vstack([ones, columns]).T, columns.shape[1])
            triangles[stratum] = triangles[stratum].merged(more)

    return reduce(merged, batch.each_block(scaling, lambda: dict.fromkeys(strata, nothing), add))


def _basis(triangle: _Triangle) -> Floats:
    """The matrix that makes the dense columns orthogonal, and the collinear ones zero."""
    columns, size = triangle.columns, triangle.columns.shape[1]
    units, basis = np.zeros_like(columns), np.zeros((size, size))
    for j, column in enumerate(columns.T):
        rest, recipe = column, np.eye(1, size, j)[0]
        for _ in range(2):  # Once leaves too much rounding.
            shares = units.T @ rest
            rest, recipe = rest - units @ shares, recipe - basis @ shares
        if (length := np.linalg.norm(rest)) > _LEAST_LENGTH * np.linalg.norm(column):
            units[:, j], basis[:, j] = rest / length, recipe / length
    return basis[1:, 1:] * math.sqrt(triangle.rows)
