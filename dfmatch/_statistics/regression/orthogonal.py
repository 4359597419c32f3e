"""A QR decomposition of some strata's dense columns, and the bases that make them orthogonal."""

from collections.abc import Callable
from functools import partial, reduce
from typing import NamedTuple

import numpy as np

from dfmatch._columns.merging import merged
from dfmatch._kernels.regression.blocks import Block
from dfmatch._statistics.regression.batch import Batch
from dfmatch._statistics.regression.coding import Scaling
from dfmatch._statistics.regression.matrix import ModelMatrix
from dfmatch._types import Floats, Ints, Mask

_DOUBLE, _SINGLE = float(np.finfo(np.float64).eps), float(np.finfo(np.float32).eps)


class _Triangles(NamedTuple):
    """R, (S, k, k). Its columns have the lengths and angles of a column of ones, then the dense."""

    columns: Floats
    rows: Floats

    def merged(self, other: "_Triangles") -> "_Triangles":
        stacked = np.concatenate([self.columns, other.columns], axis=1)
        return _Triangles(np.asarray(np.linalg.qr(stacked, mode="r")), self.rows + other.rows)


class Decomposition(NamedTuple):
    columns: Floats
    rows: Floats
    rounding: Floats  # (S, k, k): how far column j's test must allow column i to be off, by [j, i].


def triangles(matrix: ModelMatrix, strata: Ints, weights: Floats | None) -> Decomposition:
    coding, scaling = matrix.coding, matrix.scaling
    sums = partial(_in_a_shard, strata, scaling)
    found, is_rounded = matrix.batches.add_up(sums, matrix.weights if weights is None else weights)
    # Each value was rounded at its own size, unless it is whole, and again once it was centred.
    sizes = np.abs(scaling.centres[strata]) * scaling.factors[strata] * is_rounded + 1
    is_single = is_rounded & [coding.terms[column.term].is_single for column in coding.layout.dense]
    steps = np.pad(np.where(np.outer(is_single, is_single), _SINGLE, _DOUBLE), (1, 0))
    lengths = np.pad(sizes, ((0, 0), (1, 0))) * np.sqrt(found.rows)[:, None]
    return Decomposition(*found, steps * lengths[:, None])


def _in_a_shard(
    strata: Ints, scaling: Scaling, batch: Batch, weights: Floats
) -> tuple[_Triangles, Mask]:
    size = len(batch.layout.dense) + 1

    def start() -> _Triangles:
        return _Triangles(np.zeros((len(strata), size, size)), np.zeros(len(strata)))

    def add(found: _Triangles, block: Block, rows: slice) -> None:
        for at, stratum in enumerate(strata):
            part = slice(*block.bounds[stratum : stratum + 2])
            columns = block.dense[:, part][:, weights[rows][part] > 0]
            ones = np.full((1, columns.shape[1]), batch.design.has_intercept, np.float64)
            stacked = np.vstack([found.columns[at], np.vstack([ones, columns]).T])
            found.columns[at] = np.linalg.qr(stacked, mode="r")
            found.rows[at] += columns.shape[1]

    def is_rounded(term: int) -> bool:
        column = batch.design.terms[term]
        values, exact = batch.design.values(column), 2**24 if column.is_single else 2**53
        return values.dtype.kind == "f" and bool(
            ((values % 1 > 0) | (np.abs(values) > exact)).any()
        )

    rounded = np.array([is_rounded(column.term) for column in batch.layout.dense], bool)
    return reduce(merged, batch.each_block(scaling, start, add)), rounded


def orthogonalised(
    found: Decomposition, is_independent: Callable[[Floats, Floats], Mask]
) -> tuple[Floats, Floats]:
    """Gram and Schmidt's method, which leaves zeros for a column that is not independent.

    It gives each stratum's basis, and each column's clearance: what the earlier columns leave of
    it, over what rounding could. `is_independent` gets that, after the share of its length left.
    """
    columns, norm = found.columns, partial(np.linalg.norm, axis=1)
    units = np.zeros_like(columns)
    bases = np.zeros_like(columns)
    clearances = np.zeros(columns.shape[:2])
    for j in range(columns.shape[2]):
        rest, recipe = columns[:, :, j].copy(), np.zeros(clearances.shape)
        recipe[:, j] = 1
        for _ in range(2):  # Once leaves too much rounding.
            shares = (rest[:, None] @ units).transpose(0, 2, 1)
            rest, recipe = rest - (units @ shares)[..., 0], recipe - (bases @ shares)[..., 0]
        length = norm(rest)
        clearances[:, j] = length / (np.abs(recipe * found.rounding[:, j]).sum(axis=1) + 1e-300)
        is_kept = is_independent(length / (norm(columns[:, :, j]) + 1e-300), clearances[:, j])
        divisor = np.where(is_kept, length, np.inf)[:, None]
        units[:, :, j], bases[:, :, j] = rest / divisor, recipe / divisor
    return bases[:, 1:, 1:] * np.sqrt(found.rows)[:, None, None], clearances[:, 1:]
