"""One group's free rows, and the search for the nearest of them to a row of the other group.

Rows sit in *slots*, ordered by cell and then score. Without `within`, a cell is a stratum. With
it, a stratum is cut into cells of one `within` column, none wider than its limit. Partners then
lie in a row's own cell or the two beside it, and in each only one end of the limit can bind, so
the box tree never looks into a node in vain.
"""

import math
from typing import NamedTuple

from dfmatch._kernels import bitset, box_tree
from dfmatch._kernels.caliper import allows
from dfmatch._kernels.compile import helper, kernel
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


@kernel
def cut_cells(values: Floats, starts: Ints, limit: float, cells: Indices) -> None:
    """An empty cell is left before each stratum, so that no search crosses into another."""
    cell = -1
    for stratum in range(len(starts) - 1):
        first = starts[stratum]
        cell += 2 * (first < starts[stratum + 1])
        for at in range(first, starts[stratum + 1]):
            if values[at] - values[first] > limit:
                first, cell = at, cell + 1
            cells[at] = cell


@kernel
def find_ties(scores: Floats, starts: Ints, cell: Indices, tie_start: Indices) -> None:
    for own in range(len(starts) - 1):
        first = starts[own]
        for slot in range(starts[own], starts[own + 1]):
            first = first if scores[slot] == scores[first] else slot
            cell[slot], tie_start[slot] = own, first


@kernel
def find_homes(
    scores: Floats, starts: Ints, others: Floats, other_starts: Ints, home: Indices
) -> None:
    for side in range(home.shape[1]):
        for own in range(len(starts) - 1):
            if starts[own] < starts[own + 1]:
                cell = own + side - home.shape[1] // 2
                at, stop = other_starts[cell], other_starts[cell + 1]
                for slot in range(starts[own], starts[own + 1]):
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


@helper
def _first_free(pool: Pool, wanted: Floats, start: int, stop: int) -> int:
    if len(wanted):
        return box_tree.search(pool.boxes, pool.limits, wanted, start, stop, False)
    slot = bitset.next_member(pool.words, pool.layers, start)
    return slot if slot < stop else -1


@helper
def _last_free(pool: Pool, wanted: Floats, start: int, stop: int) -> int:
    if len(wanted):
        return box_tree.search(pool.boxes, pool.limits, wanted, start, stop, True)
    slot = bitset.previous_member(pool.words, pool.layers, stop - 1)
    return slot if slot >= start else -1


@helper
def neighbour(seekers: Pool, i: int, pool: Pool, below: bool) -> int:
    """The free slot just below seeker i, or else at or just above it: the first of any ties."""
    best, wanted = -1, seekers.values[i]
    for side in range(seekers.home.shape[1]):
        cell = seekers.cell[i] + side - seekers.home.shape[1] // 2
        start, stop = seekers.home[i, side] + 0, pool.cell_starts[cell + 1]
        if below:
            slot = _last_free(pool, wanted, pool.cell_starts[cell], start)
            if slot < 0:
                continue
            start, stop = pool.tie_start[slot] + 0, slot + 1
        if not below or start < slot:
            slot = _first_free(pool, wanted, start, stop)
        if slot >= 0 and (best < 0 or _comes_first(pool, slot, best, below)):
            best = slot
    return best


@helper
def _comes_first(pool: Pool, slot: int, other: int, below: bool) -> bool:
    if pool.scores[slot] == pool.scores[other]:
        return bool(pool.ranks[slot] < pool.ranks[other])
    return bool(pool.scores[slot] > pool.scores[other]) == below


@helper
def nearest_free(
    seekers: Pool, i: int, pool: Pool, width: float, address: int, seeker_is_treated: bool
) -> int:
    """The nearer of the two neighbours that the caliper allows, the lower if equal, or -1."""
    best, least, own = -1, math.inf, seekers.scores[i]
    for side in range(2):
        slot = neighbour(seekers, i, pool, side == 0)
        if slot >= 0:
            other = pool.scores[slot]
            x, y = (own, other) if seeker_is_treated else (other, own)
            if (best < 0 or abs(x - y) < least) and allows(x, y, width, address):
                best, least = slot, abs(x - y)
    return best


@helper
def width_for(widths: Floats, i: int) -> float:
    return float(widths[i if len(widths) > 1 else 0])


@helper
def record(
    treated: Pool, i: int, controls: Pool, j: int, number: int, owner: Indices, passes: Indices
) -> None:
    """Takes control j for treated row i. `passes` may be empty."""
    set_free(controls, j, False)
    owner[index_of(controls, j)] = index_of(treated, i)
    if len(passes):
        passes[index_of(controls, j)] = number
