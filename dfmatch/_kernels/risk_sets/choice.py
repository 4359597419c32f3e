"""Chooses one case's controls from the pool.

Members are named by their *rank* in the pool, which does not change while a case chooses.
"""

import math
from typing import NamedTuple

import numpy as np

from dfmatch._kernels.arrays import first_past
from dfmatch._kernels.compiler.decorators import helper, large_helper
from dfmatch._kernels.risk_sets.pool import AtRisk, member_at, members_below
from dfmatch._types import Floats, Indices, Ints

PLACE, TURN, RANDOM, TIED = range(4)  # The entries of `state`.
# The columns of `ranges`. Rows 0 to 2 are the candidates in each cell, rows 3 to 5 the nearest's
# untried ones below the case, and from row 6 on come the ranges to take from.
LOW, HIGH, CELL_START, CELL_STOP = range(4)
_BELOW, _LEVEL = 3, 6


class CohortLayout(NamedTuple):
    axis: Floats
    width: float  # The limit on the axis.
    rows: Indices
    starts: Ints  # Of the cells. If there are limits, an empty cell parts the strata.
    others: Floats  # A column for each limit.
    limits: Floats


class Choice(NamedTuple):
    taken: Indices  # The places of all cases' controls.
    stamps: Indices  # For each place: the last turn that drew it.
    ranges: Ints
    state: Ints


@helper
def _random_below(choice: Choice, bound: int) -> int:
    """SplitMix64. The remainder's skew is under 2^-32."""
    # NumPy's integers wrap, as machine code does. Python's would not.
    state = np.int64(choice.state[RANDOM]) - np.int64(0x61C8864680B583EB)
    choice.state[RANDOM], mixed = state, np.uint64(state)
    mixed = (mixed ^ (mixed >> np.uint64(30))) * np.uint64(0xBF58476D1CE4E5B9)
    mixed = (mixed ^ (mixed >> np.uint64(27))) * np.uint64(0x94D049BB133111EB)
    return int(np.int64((mixed ^ (mixed >> np.uint64(31))) % np.uint64(bound)))


@helper
def _is_eligible(layout: CohortLayout, choice: Choice, place: int) -> bool:
    is_near = True
    for k in range(len(layout.limits)):
        gap = abs(layout.others[place, k] - layout.others[choice.state[PLACE], k])
        is_near &= gap <= layout.limits[k]
    return bool(is_near and choice.stamps[place] != choice.state[TURN])


@large_helper
def find_candidates(layout: CohortLayout, pool: AtRisk, choice: Choice) -> tuple[int, int]:
    """Fills a range for each cell that the case reaches, and returns their number and total."""
    place, starts, ranges = choice.state[PLACE], layout.starts, choice.ranges
    cell, past = 0, len(starts) - 1
    while past - cell > 1:
        middle = (cell + past) >> 1
        cell, past = (middle, past) if starts[middle] <= place else (cell, middle)
    count, total, x = 3 if len(layout.limits) else 1, 0, layout.axis[place]
    for at in range(count):
        start, stop = starts[cell - count // 2 + at], starts[cell - count // 2 + at + 1]
        ranges[at, CELL_START], ranges[at, CELL_STOP] = start, stop
        if layout.width < math.inf:
            start = first_past(layout.axis, start, stop, x, -layout.width, True)
            stop = first_past(layout.axis, start, stop, x, layout.width, False)
        ranges[at, LOW], ranges[at, HIGH] = members_below(pool, start), members_below(pool, stop)
        total += ranges[at, HIGH] - ranges[at, LOW]
    return count, total


@large_helper
def draw(
    layout: CohortLayout, pool: AtRisk, choice: Choice, first: int, past: int, end: int, most: int
) -> int:
    """Adds eligible members of the ranges `first` to `past` uniformly to `taken[end:most]`.

    It tries at random, for no longer than it would take to list the ranges, and then lists them.
    """
    ranges, total = choice.ranges, 0
    for at in range(first, past):
        total += ranges[at, HIGH] - ranges[at, LOW]
    for _ in range(total if total > 2 * (most - end) else 0):
        rank, at = _random_below(choice, total), first
        while rank >= ranges[at, HIGH] - ranges[at, LOW]:
            rank -= ranges[at, HIGH] - ranges[at, LOW]
            at += 1
        place = member_at(pool, ranges[at, LOW] + rank)
        if _is_eligible(layout, choice, place):
            choice.taken[end], choice.stamps[place] = place, choice.state[TURN]
            end += 1
            if end == most:
                return end
    seen = end
    for at in range(first, past):
        for rank in range(ranges[at, LOW], ranges[at, HIGH]):
            place = member_at(pool, rank)
            if _is_eligible(layout, choice, place):  # Reservoir sampling.
                slot = seen if seen < most else end + _random_below(choice, seen - end + 1)
                if slot < most:
                    choice.taken[slot] = place
                seen += 1
    return min(seen, most)


@helper
def _take_in_order(
    layout: CohortLayout, pool: AtRisk, choice: Choice, past: int, end: int, most: int
) -> int:
    """The lower score first, and then the earlier row."""
    ranges = choice.ranges
    while True:
        best, best_place = -1, 0
        for at in range(_LEVEL, past):
            if ranges[at, LOW] < ranges[at, HIGH]:
                place = member_at(pool, ranges[at, LOW])
                y, best_y = layout.axis[place], layout.axis[best_place]
                is_earlier = y == best_y and layout.rows[place] < layout.rows[best_place]
                if best < 0 or y < best_y or is_earlier:
                    best, best_place = at, place
        if best < 0:
            return end
        ranges[best, LOW] += 1
        if _is_eligible(layout, choice, best_place):
            if end == most:
                choice.state[TIED] += 1
                return end
            choice.taken[end] = best_place
            end += 1


@large_helper
def take_nearest(
    layout: CohortLayout, pool: AtRisk, choice: Choice, cells: int, draws: bool, end: int, most: int
) -> int:
    """Goes outwards, and takes from all the members at one distance together."""
    ranges, axis = choice.ranges, layout.axis
    x = axis[choice.state[PLACE]]
    for at in range(cells):
        middle = first_past(axis, ranges[at, CELL_START], ranges[at, CELL_STOP], x, 0.0, True)
        ranges[_BELOW + at, LOW] = ranges[at, LOW]
        ranges[_BELOW + at, HIGH] = ranges[at, LOW] = members_below(pool, middle)
    while end < most:
        least = math.nan
        for at in range(cells):
            if ranges[at, LOW] < ranges[at, HIGH]:
                gap = axis[member_at(pool, ranges[at, LOW])] - x
                least = least if least < gap else gap
            if ranges[_BELOW + at, LOW] < ranges[_BELOW + at, HIGH]:
                gap = x - axis[member_at(pool, ranges[_BELOW + at, HIGH] - 1)]
                least = least if least < gap else gap
        if math.isnan(least):
            break
        for at in range(cells):
            start, stop = ranges[at, CELL_START], ranges[at, CELL_STOP]
            start = first_past(axis, start, stop, x, -least, True)
            stop = first_past(axis, start, stop, x, least, False)
            above, below = ranges[_LEVEL + 2 * at], ranges[_LEVEL + 2 * at + 1]
            above[LOW], below[HIGH] = ranges[at, LOW], ranges[_BELOW + at, HIGH]
            above[HIGH] = ranges[at, LOW] = members_below(pool, stop)
            below[LOW] = ranges[_BELOW + at, HIGH] = members_below(pool, start)
        past = _LEVEL + 2 * cells
        if draws:
            end = draw(layout, pool, choice, _LEVEL, past, end, most)
        else:
            end = _take_in_order(layout, pool, choice, past, end, most)
    return end
