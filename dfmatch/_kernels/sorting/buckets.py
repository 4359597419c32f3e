"""The first pass of a large sort: from input order into buckets that each fit in cache.

A row's *cell* rises with its code and then its value. Cells are counted, and runs of them make
buckets of even size.
"""

from typing import NamedTuple

import numpy as np

from dfmatch._kernels.arrays import Sorted, float_bits, unsigned, widen
from dfmatch._kernels.compiler.costs import NEVER_IN_PYTHON
from dfmatch._kernels.compiler.decorators import helper, kernel
from dfmatch._kernels.compiler.instructions import prefetch
from dfmatch._types import Floats, Indices, Ints


class Grid(NamedTuple):
    """Values are spaced by the logarithm of their distance from `low`, which also suits a tail."""

    low: float  # These are halved, so that no difference overflows.
    high: float
    offset: float
    first: int  # The bits of `offset`.
    value_shift: int
    value_bits: int
    code_shift: int


class Rows(NamedTuple):
    values: Floats
    codes: Indices


@helper
def cell_of(value: float, code: int, grid: Grid) -> int:
    distance = min(max(value * 0.5, grid.low), grid.high) - grid.low + grid.offset
    step = (float_bits(distance) - grid.first) >> grid.value_shift
    return unsigned(((code >> grid.code_shift) << grid.value_bits) | step)


def cells_in_numpy(values: Floats, grid: Grid) -> Ints:
    """`cell_of`, where every code is 0."""
    distances: Floats = np.clip(values * 0.5, grid.low, grid.high) - grid.low + grid.offset
    return (distances.view(np.int64) - grid.first) >> grid.value_shift


@kernel(cost=NEVER_IN_PYTHON)
def count_cells(rows: Rows, grid: Grid, counts: Indices, start: int, stop: int) -> None:
    values, codes = rows.values[start:stop], rows.codes[start:stop]
    for k in range(len(values)):
        counts[cell_of(values[k], widen(codes[k]), grid)] += 1


class Buckets(NamedTuple):
    of_cell: Indices
    next_place: Indices  # Of each bucket, for this slice of the rows.
    codes: Indices  # Each placed row's. Empty if no bucket has several.


@kernel(cost=NEVER_IN_PYTHON)
def fill_buckets(
    rows: Rows, grid: Grid, buckets: Buckets, output: Sorted, start: int, stop: int
) -> None:
    values, codes = rows.values[start:stop], rows.codes[start:stop]
    for k in range(len(values)):
        bucket = unsigned(widen(buckets.of_cell[cell_of(values[k], widen(codes[k]), grid)]))
        at = widen(buckets.next_place[bucket])
        buckets.next_place[bucket] += 1
        prefetch(output.values, at + 8)  # The next cache line of this bucket.
        prefetch(output.rows, at + 16)
        output.values[unsigned(at)], output.rows[unsigned(at)] = values[k], start + k
        if len(buckets.codes):
            buckets.codes[at] = codes[k]
