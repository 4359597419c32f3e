"""A block of rows, small enough to stay in cache."""

from typing import NamedTuple

import numpy as np

from dfmatch._kernels.compiler.decorators import kernel, twinned_helper
from dfmatch._kernels.compiler.lanes import total
from dfmatch._kernels.compiler.pacing import per_fitted_row
from dfmatch._kernels.vectors import add_multiple, extremes
from dfmatch._types import Floats, Indices, Ints, Mask


class Block(NamedTuple):
    dense: Floats  # A row of this for each dense column.
    coded: Indices  # A row for each coded category: the slope that applies, or -1.
    levels: Indices  # Each row's intercept. Empty if each stratum has just one.
    bounds: Ints  # Stratum s has the rows in range(bounds[s], bounds[s + 1]).


class Coefficients(NamedTuple):
    slopes: Floats  # A row for each stratum.
    intercepts: Floats


class Ranges(NamedTuple):
    """Of the dense columns, in a row for each stratum."""

    total: Floats
    low: Floats
    high: Floats


@kernel(cost=per_fitted_row(0.05), compile_seconds=0.6)
def widen_ranges(block: Block, ranges: Ranges) -> None:
    for s in range(len(block.bounds) - 1):
        start, stop = block.bounds[s], block.bounds[s + 1]
        for j in range(len(block.dense) if start < stop else 0):
            low, high = extremes(block.dense[j, start:stop])
            ranges.total[s, j] += total(block.dense[j, start:stop])
            ranges.low[s, j] = min(ranges.low[s, j], low)
            ranges.high[s, j] = max(ranges.high[s, j], high)


@twinned_helper(lambda values, centre, factor: np.multiply(values - centre, factor, values))
def _rescale(values: Floats, centre: float, factor: float) -> None:
    for k in range(len(values)):
        values[k] = (values[k] - centre) * factor


@kernel(cost=per_fitted_row(0.1), compile_seconds=0.6)
def standardise(block: Block, centres: Floats, factors: Floats) -> None:
    for s in range(len(block.bounds) - 1):
        for j in range(len(block.dense)):
            values = block.dense[j, block.bounds[s] : block.bounds[s + 1]]
            _rescale(values, centres[s, j], factors[s, j])


def _add_picked_in_numpy(sums: Floats, choices: Floats, codes: Indices) -> None:
    np.add(sums, np.append(choices, 0.0)[np.asarray(codes)], np.asarray(sums))


@twinned_helper(_add_picked_in_numpy)
def _add_picked(sums: Floats, choices: Floats, codes: Indices) -> None:
    for k in range(len(sums)):
        sums[k] += choices[codes[k]] if codes[k] >= 0 else 0.0


@twinned_helper(lambda values, value: np.asarray(values).fill(value))
def _fill(values: Floats, value: float) -> None:
    for k in range(len(values)):
        values[k] = value


@kernel(cost=per_fitted_row(0.1), compile_seconds=0.6)
def predict(block: Block, coefficients: Coefficients, active: Mask, linear: Floats) -> None:
    """Every row goes through the same operations in the same order, so equal rows stay equal."""
    for s in range(len(block.bounds) - 1):
        if not active[s]:
            continue
        start, stop = block.bounds[s], block.bounds[s + 1]
        predicted, slopes = linear[start:stop], coefficients.slopes[s]
        _fill(predicted, 0.0 if len(block.levels) else coefficients.intercepts[s])
        if len(block.levels):
            _add_picked(predicted, coefficients.intercepts, block.levels[start:stop])
        for j in range(len(block.dense)):
            add_multiple(predicted, slopes[j], block.dense[j, start:stop])
        for c in range(len(block.coded)):
            _add_picked(predicted, slopes, block.coded[c, start:stop])
