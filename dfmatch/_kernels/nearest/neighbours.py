"""The search for the free row nearest to a row of the other group."""

import math

from dfmatch._kernels.arrays import widen
from dfmatch._kernels.calipers.width import Width, allows
from dfmatch._kernels.compiler.decorators import helper
from dfmatch._kernels.nearest import bitset, box_tree
from dfmatch._kernels.nearest.free_rows import Pool
from dfmatch._types import Floats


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
        start, stop = widen(seekers.home[i, side]), pool.cell_starts[cell + 1]
        if below:
            slot = _last_free(pool, wanted, pool.cell_starts[cell], start)
            if slot < 0:
                continue
            start, stop = widen(pool.tie_start[slot]), slot + 1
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
def nearest_free(seekers: Pool, i: int, pool: Pool, width: Width, seeker_is_treated: bool) -> int:
    """The nearer of the two neighbours that the caliper allows, the lower if equal, or -1."""
    best, least, target = -1, math.inf, seekers.scores[i]
    for side in range(2):
        slot = neighbour(seekers, i, pool, side == 0)
        if slot >= 0:
            other = pool.scores[slot]
            x, y = (target, other) if seeker_is_treated else (other, target)
            if (best < 0 or abs(x - y) < least) and allows(x, y, width):
                best, least = slot, abs(x - y)
    return best
