"""The largest gap between the groups' distribution functions, in each stratum."""

from functools import partial

import numpy as np

from dfmatch._engine.sorting import grid_for, sort_rows
from dfmatch._engine.threads import run_together, thread_slices
from dfmatch._kernels.arrays import read_only
from dfmatch._kernels.statistics.gaps import largest_gaps, pick_cells, weigh_cells
from dfmatch._types import Floats, Indices

ROWS_WORTH_PRUNING = 50_000


def ks_statistics(values: Floats, steps: Floats, strata: Indices, count: int) -> Floats:
    """`steps` are the rows' shares of their group, negative for the controls."""
    if count == 1 and len(values) >= ROWS_WORTH_PRUNING:
        return np.array([_by_cells(read_only(values), steps)])
    gaps = np.zeros(count)
    largest_gaps(sort_rows(values, strata, count), steps, gaps)
    return gaps


def _by_cells(values: Floats, steps: Floats) -> float:
    """A histogram gives the gap at each cell's border. Few cells could hold a larger one inside."""
    grid, parts = grid_for(values, 1), [slice(*bounds) for bounds in thread_slices(len(values))]
    moves = np.zeros((len(parts), 1 << grid.value_bits, 2))
    weighings = zip(parts, moves, strict=True)
    run_together(
        [partial(weigh_cells, values[part], steps[part], grid, cells) for part, cells in weighings],
        len(values),
    )
    down, up = moves.sum(axis=0).T
    borders = np.cumsum(np.append(0, down + up), dtype=np.float64)
    at_borders, before = float(np.abs(borders).max()), borders[:-1]
    is_open = np.maximum(before + up, -(before + down)) > at_borders
    code_of_cell = np.where(is_open, np.cumsum(is_open, dtype=np.int32) - 1, np.int32(-1))
    rows, codes = np.empty((2, len(values)), np.int32)
    count = pick_cells(values, grid, code_of_cell, rows, codes)
    rows, gaps = rows[:count], before[is_open]
    largest_gaps(sort_rows(values[rows], codes[:count], len(gaps)), steps[rows], gaps)
    return float(gaps.max(initial=at_borders))
