"""For columns so nearly collinear that X'X cannot tell, as powers of a calendar year are."""

import math

import numpy as np

from dfmatch._engine.regression.batch import Batch
from dfmatch._kernels.regression.blocks import Block
from dfmatch._types import Floats, Mask

COLLINEAR = 1e-7  # R's tolerance, as a share of a column's length.


def orthogonal_basis(batch: Batch, is_used: Mask) -> Floats:
    """The matrix that makes one stratum's dense columns orthogonal, and the collinear ones zero."""
    width = len(batch.layout.dense)

    def add(triangles: list[Floats], block: Block, rows: slice) -> None:
        columns = block.dense[:, : rows.stop - rows.start][:, is_used[rows]]
        ones = np.full((1, columns.shape[1]), batch.design.has_intercept, np.float64)
        stacked = np.vstack([triangles[0], np.vstack([ones, columns]).T])
        triangles[0] = np.asarray(np.linalg.qr(stacked, mode="r"))

    # The triangle's columns have the lengths and angles of the data's.
    parts = batch.each_block(lambda: [np.zeros((1, width + 1))], add)
    columns = np.vstack([triangle for (triangle,) in parts])
    units, basis = np.zeros_like(columns), np.zeros((width + 1, width + 1))
    for j, column in enumerate(columns.T):
        rest, recipe = column, np.eye(1, width + 1, j)[0]
        for _ in range(2):  # Once leaves too much rounding.
            shares = units.T @ rest
            rest, recipe = rest - units @ shares, recipe - basis @ shares
        if (length := np.linalg.norm(rest)) > COLLINEAR * np.linalg.norm(column):
            units[:, j], basis[:, j] = rest / length, recipe / length
    return basis[1:, 1:] * math.sqrt(np.count_nonzero(is_used))
