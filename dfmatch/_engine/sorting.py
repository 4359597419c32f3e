"""An exact, stable sort by (code, value), in linear time.

NumPy's sort is only quick where it has vector code for the CPU, and not on all of those. It
serves until the sort is worth compiling.
"""

from collections.abc import Callable
from functools import partial

import numpy as np

from dfmatch._engine.threads import even_parts, run_together, thread_slices
from dfmatch._kernels.arrays import Sorted, read_only
from dfmatch._kernels.compiler.costs import Cost
from dfmatch._kernels.compiler.pacing import Pace
from dfmatch._kernels.sorting.buckets import Buckets, Grid, Rows, count_cells, fill_buckets
from dfmatch._kernels.sorting.by_code import distribute, group_buckets, is_sorted_within_codes
from dfmatch._kernels.sorting.runs import Scratch, scratch_for, sort_runs
from dfmatch._types import Floats, Indices, Ints

ROWS_IN_A_BUCKET = 4096
MOST_BUCKETS = 2048  # Each is a stream of writes, and a CPU can keep up only so many.
_SAMPLED = 512
_PACE = Pace(sort_runs.pace.name, Cost(0.15), compile_seconds=3)  # type: ignore[attr-defined]


def sort_rows(values: Floats, codes: Indices | None = None, code_count: int = 1) -> Sorted:
    """`codes` lie in range(code_count)."""
    height, values = len(values), read_only(values)
    if np.isnan(values.min(initial=0)):  # The kernels check no bounds.
        raise ValueError("NaN has no place in the order")
    codes = np.zeros(height, np.int32) if codes is None else codes
    if not _PACE.compiles(values):
        return _PACE.timed(_sorted_in_numpy, values, codes, code_count)
    output = Sorted(
        np.empty(height), np.empty(height, np.int32), np.zeros(code_count + 1, np.int64)
    )
    is_sorted = is_sorted_within_codes(values, codes, np.full(code_count, -np.inf))
    if is_sorted or height <= 4 * ROWS_IN_A_BUCKET:
        distribute(values, codes, output)
        bounds = output.starts
    else:
        bounds = _into_buckets(Rows(values, codes), output)
    if not is_sorted:
        _in_parts(bounds, lambda part, scratch: sort_runs(output, bounds[part], scratch))
    return output


def _sorted_in_numpy(values: Floats, codes: Indices, code_count: int) -> Sorted:
    rows = np.lexsort((values, codes) if code_count > 1 else (values,))
    starts = np.cumsum(np.append(0, np.bincount(codes, minlength=code_count)), dtype=np.int64)
    return Sorted(values[rows], rows.astype(np.int32), starts)


def _in_parts(bounds: Ints, work: Callable[[slice, Scratch], None]) -> None:
    """Gives each thread a slice of the bounds, with about as many rows."""

    def run(part: slice) -> None:
        work(part, scratch_for(int(np.diff(bounds[part]).max(initial=0))))

    run_together([partial(run, part) for part in even_parts(bounds)], int(bounds[-1]))


def _into_buckets(rows: Rows, output: Sorted) -> Ints:
    """Sets `output.starts`, and returns the bounds of the runs that are left to sort."""
    height, code_count = len(rows.values), len(output.starts) - 1
    grid, slices = grid_for(rows.values, code_count), thread_slices(height)
    cells = (((code_count - 1) >> grid.code_shift) + 1) << grid.value_bits
    counts = np.zeros((len(slices), cells), np.int32)
    run_together(
        [
            partial(count_cells, rows, grid, part_counts, *part)
            for part_counts, part in zip(counts, slices, strict=True)
        ],
        height,
    )

    earlier = np.cumsum(np.append(0, counts.sum(axis=0, dtype=np.int64)), dtype=np.int64)
    share = earlier[:-1] // max(ROWS_IN_A_BUCKET, height // MOST_BUCKETS)
    is_first = np.append(True, share[1:] != share[:-1])
    mixes_codes = code_count > MOST_BUCKETS
    if not mixes_codes:
        is_first[:: 1 << grid.value_bits] = True
        output.starts[:] = earlier[:: 1 << grid.value_bits]
    first_cells = np.append(np.flatnonzero(is_first), cells)
    bounds: Ints = earlier[first_cells]
    sizes = np.add.reduceat(counts, first_cells[:-1], axis=1)
    places = (bounds[:-1] + np.cumsum(sizes, axis=0, dtype=np.int64) - sizes).astype(np.int32)
    of_cell = np.cumsum(is_first, dtype=np.int32) - 1
    codes = np.empty(height * mixes_codes, np.int32)
    fills = [
        partial(fill_buckets, rows, grid, Buckets(of_cell, part_places, codes), output, *part)
        for part_places, part in zip(places, slices, strict=True)
    ]
    run_together(fills, height)
    if not mixes_codes:
        return bounds
    first_codes = np.minimum(first_cells << grid.code_shift, code_count)
    _in_parts(
        bounds,
        lambda part, scratch: group_buckets(
            output, codes, bounds[part], first_codes[part], scratch
        ),
    )
    return output.starts


def grid_for(values: Floats, code_count: int) -> Grid:
    """From a sample, which is enough: values beyond it go to the first or last cell."""
    cell_bits = min(max(len(values).bit_length() - 6, 12), 18)
    code_bits = (code_count - 1).bit_length()
    value_bits = 0 if code_count > MOST_BUCKETS else cell_bits - code_bits
    sample = np.nan_to_num(values[:: len(values) // _SAMPLED | 1]) * 0.5
    low, high = float(sample.min()), float(sample.max())
    offset = (high - low) / 128 if high - low < 1e308 else 0.0
    first, last = (int(np.float64(bound).view(np.int64)) for bound in (offset, high - low + offset))
    value_shift = max((last - first).bit_length() - value_bits, 0)
    return Grid(low, high, offset, first, value_shift, value_bits, max(code_bits - cell_bits, 0))
