"""Adds a block's rows to the normal equations X'WX step = X'r."""

from typing import NamedTuple

import numpy as np

from dfmatch._kernels.compiler.decorators import kernel, twinned_helper
from dfmatch._kernels.compiler.lanes import all_dots, block_dots, dot, total
from dfmatch._kernels.compiler.pacing import per_fitted_row
from dfmatch._kernels.regression.blocks import Block
from dfmatch._kernels.vectors import add_by_code, multiply
from dfmatch._types import Floats, Indices, Mask

TILE = 512  # Rows at a time.


class Working(NamedTuple):
    """For each row of a block."""

    weights: Floats
    residuals: Floats


class Equations(NamedTuple):
    gram: Floats  # For each stratum, between slopes. Only the lower triangle is filled.
    gradient: Floats
    cross: Floats  # For each intercept, with each slope of its stratum.
    level_weights: Floats
    level_gradient: Floats
    loss: Floats  # For each stratum: minus the log-likelihood.


def _add_products_in_numpy(
    weighted: Floats, dense: Floats, start: int, stop: int, gram: Floats
) -> None:
    for j in range(0, len(dense), 8):  # Most of the upper triangle is spared.
        last = min(j + 8, len(dense))
        products = all_dots(weighted[j:last, : stop - start], dense[:last, start:stop])
        gram[j:last, :last] += np.tril(products, j)


@twinned_helper(_add_products_in_numpy)
def _add_products(weighted: Floats, dense: Floats, start: int, stop: int, gram: Floats) -> None:
    last = len(dense) - 1
    for j in range(0, last + 1, 2):
        upper, lower = weighted[j, : stop - start], weighted[min(j + 1, last), : stop - start]
        for i in range(0, j + 2, 4):
            a, b = dense[i, start:stop], dense[min(i + 1, last), start:stop]
            c, d = dense[min(i + 2, last), start:stop], dense[min(i + 3, last), start:stop]
            found = block_dots((upper, lower), (a, b, c, d))
            for k in range(4):
                if i + k <= j:
                    gram[j, i + k] += found[k]
                if i + k <= j + 1 <= last:
                    gram[j + 1, i + k] += found[4 + k]


def _add_rows_in_numpy(weighted: Floats, codes: Indices, sums: Floats) -> None:
    for j in range(len(weighted)):
        add_by_code(sums[:, j], codes, weighted[j, : len(codes)])


@twinned_helper(_add_rows_in_numpy)
def _add_rows(weighted: Floats, codes: Indices, sums: Floats) -> None:
    """Adds each row's weighted dense values to the row of `sums` that its code names."""
    for k in range(len(codes)):
        if codes[k] >= 0:
            totals = sums[codes[k]]
            for j in range(len(weighted)):
                totals[j] += weighted[j, k]


def _add_coded_in_numpy(
    block: Block, s: int, start: int, stop: int, working: Working, equations: Equations
) -> None:
    levels = np.asarray(block.levels[start:stop]) if len(block.levels) else np.int64(s)
    weights, width = working.weights[start:stop], equations.cross.shape[1]
    coded = block.coded[:, start:stop].astype(np.int64)
    for c, slopes in enumerate(coded):
        add_by_code(equations.gradient[s], slopes, working.residuals[start:stop])
        cells = np.where(slopes >= 0, levels.astype(np.int64) * width + slopes, -1)
        add_by_code(equations.cross.reshape(-1), cells, weights)
        for earlier in coded[: c + 1]:
            cells = np.where((slopes >= 0) & (earlier >= 0), slopes * width + earlier, -1)
            add_by_code(equations.gram[s].reshape(-1), cells, weights)


@twinned_helper(_add_coded_in_numpy)
def _add_coded(
    block: Block, s: int, start: int, stop: int, working: Working, equations: Equations
) -> None:
    gram, gradient = equations.gram[s], equations.gradient[s]
    for c in range(len(block.coded)):
        for k in range(start, stop):
            slope, weight = block.coded[c, k], working.weights[k]
            if slope >= 0:
                gradient[slope] += working.residuals[k]
                equations.cross[block.levels[k] if len(block.levels) else s, slope] += weight
                for earlier in range(c + 1):
                    if block.coded[earlier, k] >= 0:
                        gram[slope, block.coded[earlier, k]] += weight


@kernel(cost=per_fitted_row(6), compile_seconds=1.2)
def add_block(
    block: Block, working: Working, active: Mask, weighted: Floats, equations: Equations
) -> None:
    """`weighted` is scratch for a tile of the dense columns."""
    for s in range(len(block.bounds) - 1):
        for start in range(block.bounds[s], block.bounds[s + 1] if active[s] else 0, TILE):
            stop = min(start + TILE, block.bounds[s + 1])
            weights, residuals = working.weights[start:stop], working.residuals[start:stop]
            for j in range(len(block.dense)):
                values, products = block.dense[j, start:stop], weighted[j, : stop - start]
                multiply(values, weights, products)
                equations.gradient[s, j] += dot(values, residuals)
                if not len(block.levels):
                    equations.cross[s, j] += total(products)
            _add_products(weighted, block.dense, start, stop, equations.gram[s])
            for c in range(len(block.coded)):
                _add_rows(weighted, block.coded[c, start:stop], equations.gram[s])
            _add_coded(block, s, start, stop, working, equations)
            if len(block.levels):
                levels = block.levels[start:stop]
                _add_rows(weighted, levels, equations.cross)
                add_by_code(equations.level_weights, levels, weights)
                add_by_code(equations.level_gradient, levels, residuals)
            else:
                equations.level_weights[s] += total(weights)
                equations.level_gradient[s] += total(residuals)
