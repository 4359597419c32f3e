"""A block of rows, small enough to stay in cache."""

from typing import NamedTuple

from dfmatch._kernels.arrays import total_and_range
from dfmatch._kernels.compiler.decorators import kernel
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


@kernel
def widen_ranges(block: Block, ranges: Ranges) -> None:
    for s in range(len(block.bounds) - 1):
        start, stop = block.bounds[s], block.bounds[s + 1]
        for j in range(len(block.dense) if start < stop else 0):
            total, low, high = total_and_range(block.dense[j, start:stop])
            ranges.total[s, j] += total
            ranges.low[s, j] = min(ranges.low[s, j], low)
            ranges.high[s, j] = max(ranges.high[s, j], high)


@kernel
def standardise(block: Block, centres: Floats, factors: Floats) -> None:
    for s in range(len(block.bounds) - 1):
        for j in range(len(block.dense)):
            values = block.dense[j, block.bounds[s] : block.bounds[s + 1]]
            centre, factor = centres[s, j], factors[s, j]
            for k in range(len(values)):
                values[k] = (values[k] - centre) * factor


@kernel
def predict(block: Block, coefficients: Coefficients, active: Mask, linear: Floats) -> None:
    """Every row goes through the same operations in the same order, so equal rows stay equal."""
    for s in range(len(block.bounds) - 1):
        if not active[s]:
            continue
        start, stop = block.bounds[s], block.bounds[s + 1]
        predicted, slopes = linear[start:stop], coefficients.slopes[s]
        for k in range(len(predicted)):
            predicted[k] = coefficients.intercepts[
                block.levels[start + k] if len(block.levels) else s
            ]
        for j in range(len(block.dense)):
            values, slope = block.dense[j, start:stop], slopes[j]
            for k in range(len(predicted)):
                predicted[k] += slope * values[k]
        for c in range(len(block.coded)):
            codes = block.coded[c, start:stop]
            for k in range(len(predicted)):
                predicted[k] += slopes[codes[k]] if codes[k] >= 0 else 0.0
