"""Where each row's allowed partners end, in the other group's sorted order."""

from dfmatch._kernels.arrays import Sorted, first_past, unsigned
from dfmatch._kernels.calipers.width import Width, allows
from dfmatch._kernels.compiler.costs import Cost
from dfmatch._kernels.compiler.decorators import helper, kernel
from dfmatch._types import Floats, Indices


@helper
def _past_allowed(
    score: float, other: Floats, j: int, stop: int, width: Width, seeker_is_treated: bool
) -> int:
    while j < stop:
        x, y = (score, other[j]) if seeker_is_treated else (other[j], score)
        if other[j] > score and not allows(x, y, width):
            break
        j += 1
    return j


@helper
def _past_width(score: float, other: Floats, j: int, stop: int, width: float) -> int:
    """Four at a time, as a branch for each would be mispredicted."""
    while j + 4 <= stop:
        reached = 0
        for ahead in range(4):
            reached += other[unsigned(j + ahead)] - score <= width
        j += reached
        if reached < 4:
            return j
    while j < stop and other[j] - score <= width:
        j += 1
    return j


@kernel(cost=Cost(2), compile_seconds=0.8)
def find_partner_ends(
    seekers: Sorted,
    others: Sorted,
    width: Width,
    seeker_is_treated: bool,
    partner_ends: Indices,
    first: int,
    last: int,
) -> None:
    """`partner_ends[i]` ends the other group's rows that lie below row i or within its caliper.

    It is filled in for range(first, last). With a width function, that must be all the rows.
    """
    (scores, _, starts), (other, _, other_starts) = seekers, others
    for stratum in range(len(starts) - 1):
        i, seeker_stop = max(starts[stratum], first), min(starts[stratum + 1], last)
        j, stop = other_starts[stratum], other_starts[stratum + 1]
        if starts[stratum] < i < seeker_stop:
            j = first_past(other, j, stop, scores[i], 0.0, False)
        for row in range(i, seeker_stop):
            score = scores[unsigned(row)]
            if len(width.function):
                j = _past_allowed(score, other, j, stop, width, seeker_is_treated)
            else:
                j = _past_width(score, other, j, stop, width.constant)
            partner_ends[unsigned(row)] = j
