"""The pool of one group's free rows.

Rows sit in *slots*, ordered by cell and then score. Without `within`, a cell is a stratum. With
it, a stratum is cut into cells of one `within` column, none wider than its limit. Partners then
lie in a row's own cell or the two beside it, and in each only one end of the limit can bind, so
the box tree never looks into a node in vain.
"""

from typing import NamedTuple

from dfmatch._kernels.arrays import Sorted
from dfmatch._kernels.compiler.decorators import helper, kernel
from dfmatch._kernels.nearest import bitset, box_tree
from dfmatch._types import Floats, Indices, Ints


class Pool(NamedTuple):
    scores: Floats
    ranks: Indices  # Each slot's sorted index. Empty if the two are the same.
    tie_start: Indices  # The first slot with the same cell and score.
    cell: Indices
    cell_starts: Ints
    home: Indices  # For each slot and each cell that it searches: where its score fits in there.
    words: Ints
    layers: Ints
    values: Floats  # For each slot and `within` column.
    limits: Floats
    boxes: Floats


@kernel()
def cut_cells(ordered: Sorted, limit: float, cells: Indices) -> None:
    """An empty cell is left before each stratum, so that no search crosses into another."""
    values, _, starts = ordered
    cell = -1
    for stratum in range(len(starts) - 1):
        first = starts[stratum]
        cell += 2 * (first < starts[stratum + 1])
        for at in range(first, starts[stratum + 1]):
            if values[at] - values[first] > limit:
                first, cell = at, cell + 1
            cells[at] = cell


@kernel()
def find_ties(slots: Sorted, cell: Indices, tie_start: Indices) -> None:
    scores, _, starts = slots
    for cell_code in range(len(starts) - 1):
        first = starts[cell_code]
        for slot in range(starts[cell_code], starts[cell_code + 1]):
            first = first if scores[slot] == scores[first] else slot
            cell[slot], tie_start[slot] = cell_code, first


@kernel()
def find_homes(seekers: Sorted, other_rows: Sorted, home: Indices) -> None:
    (scores, _, starts), (others, _, other_starts) = seekers, other_rows
    for side in range(home.shape[1]):
        for cell_code in range(len(starts) - 1):
            if starts[cell_code] < starts[cell_code + 1]:
                cell = cell_code + side - home.shape[1] // 2
                at, stop = other_starts[cell], other_starts[cell + 1]
                for slot in range(starts[cell_code], starts[cell_code + 1]):
                    while at < stop and others[at] < scores[slot]:
                        at += 1
                    home[slot, side] = at


@helper
def index_of(pool: Pool, slot: int) -> int:
    return int(pool.ranks[slot]) if len(pool.ranks) else slot


@helper
def set_free(pool: Pool, slot: int, is_free: bool) -> None:
    """The slot must be in the other state."""
    bitset.toggle(pool.words, pool.layers, slot)
    box_tree.update(pool.boxes, pool.values, slot, is_free)
