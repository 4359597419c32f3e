"""The gap between two distribution functions: the running sum of the rows' signed `steps`."""

from dfmatch._kernels.arrays import Sorted, unsigned, widen
from dfmatch._kernels.compiler.decorators import kernel
from dfmatch._kernels.compiler.instructions import prefetch
from dfmatch._kernels.sorting.buckets import Grid, cell_of
from dfmatch._types import Floats, Indices


@kernel
def largest_gaps(ordered: Sorted, steps: Floats, gaps: Floats) -> None:
    """For each code, the gap farthest from 0 between two values. `gaps` has where each starts."""
    values, rows, starts = ordered
    for code in range(len(gaps)):
        gap, most = gaps[code], 0.0
        for k in range(starts[code], starts[code + 1] - 1):
            prefetch(steps, rows[min(k + 32, len(rows) - 1)])
            gap += steps[rows[k]]
            most = max(most, abs(gap) * (values[k] != values[k + 1]))
        gaps[code] = most


@kernel
def weigh_cells(values: Floats, steps: Floats, grid: Grid, moves: Floats) -> None:
    """`moves` has a row for each cell: its steps down, and its steps up."""
    for k in range(len(values)):
        moves[cell_of(values[k], widen(0), grid), unsigned(int(steps[k] > 0))] += steps[k]


@kernel
def pick_cells(
    values: Floats, grid: Grid, code_of_cell: Indices, picked: Indices, codes: Indices
) -> int:
    """Lists the rows of the cells that have a code, and returns how many there are."""
    count = 0
    for k in range(len(values)):
        code = code_of_cell[cell_of(values[k], widen(0), grid)]
        if code >= 0:
            picked[count], codes[count] = k, code
            count += 1
    return count
