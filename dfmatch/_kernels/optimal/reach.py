"""How far up the other group each row can reach."""

from dfmatch._kernels.arrays import Sorted, first_past, unsigned
from dfmatch._kernels.calipers.width import Width, allows
from dfmatch._kernels.compiler.decorators import helper, kernel
from dfmatch._types import Floats, Indices


@helper
def _past_allowed(
    own: float, other: Floats, j: int, stop: int, width: Width, own_is_treated: bool
) -> int:
    while j < stop:
        x, y = (own, other[j]) if own_is_treated else (other[j], own)
        if other[j] > own and not allows(x, y, width):
            break
        j += 1
    return j


@helper
def _past_width(own: float, other: Floats, j: int, stop: int, width: float) -> int:
    """Four at a time, as a branch for each would be mispredicted."""
    while j + 4 <= stop:
        reached = 0
        for ahead in range(4):
            reached += other[unsigned(j + ahead)] - own <= width
        j += reached
        if reached < 4:
            return j
    while j < stop and other[j] - own <= width:
        j += 1
    return j


@kernel
def find_reach(
    seekers: Sorted,
    others: Sorted,
    width: Width,
    own_is_treated: bool,
    reach: Indices,
    first: int,
    last: int,
) -> None:
    """`reach[i]` ends the other group's rows that lie below row i or within its caliper.

    It is filled in for range(first, last). With a width function, that must be all the rows.
    """
    (own, _, own_starts), (other, _, other_starts) = seekers, others
    for stratum in range(len(own_starts) - 1):
        i, own_stop = max(own_starts[stratum], first), min(own_starts[stratum + 1], last)
        j, stop = other_starts[stratum], other_starts[stratum + 1]
        if own_starts[stratum] < i < own_stop:
            j = first_past(other, j, stop, own[i], 0.0, False)
        for row in range(i, own_stop):
            mine = own[unsigned(row)]
            if len(width.function):
                j = _past_allowed(mine, other, j, stop, width, own_is_treated)
            else:
                j = _past_width(mine, other, j, stop, width.constant)
            reach[unsigned(row)] = j
