"""For columns so nearly collinear that X'X cannot tell, as powers of a calendar year are."""

import math
from functools import partial, reduce
from typing import NamedTuple

import numpy as np

from dfmatch._columns.merging import merged
from dfmatch._columns.shards import Shards
from dfmatch._engine.regression.batch import Batch
from dfmatch._kernels.regression.blocks import Block
from dfmatch._types import Floats

COLLINEAR = 1e-7  # R's tolerance, as a share of a column's length.


class _Triangle(NamedTuple):
    """Its columns have the lengths and angles of the data's: a column of ones, then the dense."""

    columns: Floats
    rows: int

    def merged(self, other: "_Triangle") -> "_Triangle":
        stacked = np.vstack([self.columns, other.columns])
        return _Triangle(np.asarray(np.linalg.qr(stacked, mode="r")), self.rows + other.rows)


def orthogonal_bases(batches: Shards[Batch], strata: list[int]) -> dict[int, Floats]:
    """For each, the matrix that makes its dense columns orthogonal, and the collinear ones zero."""
    triangles = batches.add_up(partial(_triangles, strata))
    return {stratum: _basis(own) for stratum, own in triangles.items()}


def _triangles(strata: list[int], batch: Batch) -> dict[int, _Triangle]:
    priors, nothing = batch.rows.priors, _Triangle(np.zeros((1, len(batch.layout.dense) + 1)), 0)

    def add(triangles: dict[int, _Triangle], block: Block, rows: slice) -> None:
        for stratum in strata:
            own = slice(*block.bounds[stratum : stratum + 2])
            columns = block.dense[:, own]
            columns = columns if priors is None else columns[:, priors[rows][own] > 0]
            ones = np.full((1, columns.shape[1]), batch.design.has_intercept, np.float64)
            more = _Triangle(np.vstack([ones, columns]).T, columns.shape[1])
            triangles[stratum] = triangles[stratum].merged(more)

    return reduce(merged, batch.each_block(lambda: dict.fromkeys(strata, nothing), add))


def _basis(triangle: _Triangle) -> Floats:
    columns, size = triangle.columns, triangle.columns.shape[1]
    units, basis = np.zeros_like(columns), np.zeros((size, size))
    for j, column in enumerate(columns.T):
        rest, recipe = column, np.eye(1, size, j)[0]
        for _ in range(2):  # Once leaves too much rounding.
            shares = units.T @ rest
            rest, recipe = rest - units @ shares, recipe - basis @ shares
        if (length := np.linalg.norm(rest)) > COLLINEAR * np.linalg.norm(column):
            units[:, j], basis[:, j] = rest / length, recipe / length
    return basis[1:, 1:] * math.sqrt(triangle.rows)
