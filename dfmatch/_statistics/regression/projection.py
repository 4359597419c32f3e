"""What follows from one factor of X'WX: a projection on a model's columns, and the leverages."""

from collections.abc import Iterator

import numpy as np

from dfmatch._columns.design import check_size
from dfmatch._kernels.regression.blocks import Block
from dfmatch._kernels.regression.equations import Equations
from dfmatch._kernels.regression.leave_out import Whitened
from dfmatch._kernels.regression.solving import whiten
from dfmatch._statistics.regression.batch import Batch
from dfmatch._statistics.regression.matrix import ModelMatrix
from dfmatch._types import Floats, Ints, Mask

_CELLS_IN_CACHE = 60_000


class Projection:
    """Of `values` on the kept columns of X, under `weights`. Both are (n,)."""

    def __init__(self, matrix: ModelMatrix, is_kept: Mask, weights: Floats, values: Floats) -> None:
        self._matrix, self._weights = matrix, weights
        self._factored = matrix.equations(weights, values)
        self._coefficients = matrix.solve(self._factored, is_kept).change

    def fitted(self) -> Floats:
        """X (X'WX)^-1 X'values."""
        return self._matrix.times(self._coefficients)

    def leverages(self) -> Floats:
        """w x'(X'WX)^-1 x: the diagonal of the hat matrix."""
        whitener, scaling = _Whitener(self._factored), self._matrix.scaling

        def leverages(batch: Batch, w: Floats) -> Floats:
            def fill(block: Block, rows: slice, found: Floats) -> None:
                found[:] = 0
                for own, table, variances in whitener.tables(block, w[rows] != 0):
                    found[own] = w[rows][own] * (variances + np.einsum("ij,ij->j", table, table))

            return batch.by_row(scaling, fill)

        return self._matrix.batches.array(leverages, self._weights)

    def whitened(self) -> Whitened:
        """All of X, for rows that are on one machine."""
        batch, whitener = self._matrix.batches.whole, _Whitener(self._factored)
        check_size(batch.layout.width, batch.layout.width * batch.height)
        whitened = np.empty((batch.height, batch.layout.width))

        def fill(_: object, block: Block, rows: slice) -> None:
            for own, table, _ in whitener.tables(block, np.ones(rows.stop - rows.start, bool)):
                whitened[rows][own] = table.T

        batch.each_block(self._matrix.scaling, list, fill)
        levels = batch.level_of_rows(slice(None), batch.starts).astype(np.int32)
        return Whitened(whitened, levels, whitener.variances, np.sqrt(self._weights))


class _Whitener:
    """Takes rows, less their intercept's means, to the basis in which X'WX is the identity."""

    def __init__(self, factored: Equations) -> None:
        totals, self._factors = factored.level_weights, factored.gram
        self.variances: Floats = 1 / np.where(totals > 0, totals, np.inf)  # Of the intercepts.
        self._means = (factored.cross * self.variances[:, None]).T.copy()

    def tables(self, block: Block, is_wanted: Mask) -> Iterator[tuple[Ints, Floats, Floats]]:
        """Some rows at a time: a column for each, and the variance of its intercept."""
        wanted, width = np.flatnonzero(is_wanted), len(self._means)
        size = max(_CELLS_IN_CACHE // (width + 1), 256)
        for rows in np.array_split(wanted, len(wanted) // size + 1):
            bounds = np.searchsorted(rows, block.bounds).astype(np.int64)
            table = np.zeros((width, len(rows)))
            block.dense.take(rows, 1, table[: len(block.dense)], "clip")
            for slopes in block.coded[:, rows]:
                table[slopes[slopes >= 0], slopes >= 0] = 1
            levels = block.levels[rows] if len(block.levels) else np.zeros(1, np.int32)
            if len(bounds) > 2 and not len(block.levels):
                levels = np.repeat(np.arange(len(bounds) - 1, dtype=np.int32), np.diff(bounds))
            table -= self._means.take(levels, axis=1)
            whiten(self._factors, bounds, table)
            yield rows, table, self.variances[levels]
