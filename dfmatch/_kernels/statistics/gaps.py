"""The gap between two distribution functions: the running sum of the rows' signed `steps`."""

import numpy as np

from dfmatch._kernels.arrays import Sorted, unsigned, widen
from dfmatch._kernels.compiler.costs import Cost
from dfmatch._kernels.compiler.decorators import kernel
from dfmatch._kernels.compiler.instructions import prefetch
from dfmatch._kernels.sorting.buckets import Grid, cell_of, cells_in_numpy
from dfmatch._types import Floats, Indices


@kernel()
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


def _weigh_in_numpy(values: Floats, steps: Floats, grid: Grid, moves: Floats) -> None:
    np.add.at(moves.reshape(-1), 2 * cells_in_numpy(values, grid) + (steps > 0), steps)


@kernel(twin=_weigh_in_numpy, cost=Cost(0.02), compile_seconds=0.5)
def weigh_cells(values: Floats, steps: Floats, grid: Grid, moves: Floats) -> None:
    """`moves` has a row for each cell: its steps down, and its steps up."""
    for k in range(len(values)):
        moves[cell_of(values[k], widen(0), grid), unsigned(int(steps[k] > 0))] += steps[k]


def _pick_in_numpy(
    values: Floats, grid: Grid, code_of_cell: Indices, picked: Indices, codes: Indices
) -> int:
    found = code_of_cell[cells_in_numpy(values, grid)]
    rows = np.flatnonzero(found >= 0)
    picked[: len(rows)], codes[: len(rows)] = rows, found[rows]
    return len(rows)


@kernel(twin=_pick_in_numpy, cost=Cost(0.02))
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
