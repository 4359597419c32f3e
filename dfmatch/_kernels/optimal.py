"""The most pairs, then the least total distance, in O(N). See docs/algorithms.md.

Both groups are read as one merged sequence, with treated rows first among equal scores. A row's
*chain* runs from it to the first place where the groups are even again. Some optimum is a set of
disjoint chains, each paired in sorted order.
"""

import math

from dfmatch._kernels.caliper import allows
from dfmatch._kernels.compile import helper, kernel
from dfmatch._types import MAX_ROWS, Floats, Indices, Ints, Mask

# The columns of a stack. Each entry is a row that may yet close a chain of the other group.
ROW, PAIRS, SLACK = 0, 1, 2


@kernel
def find_reach(
    own: Floats,
    own_starts: Ints,
    other: Floats,
    other_starts: Ints,
    width: float,
    address: int,
    own_is_treated: bool,
    reach: Indices,
) -> None:
    """`reach[i]` ends the other group's rows that lie below row i or within its caliper."""
    for stratum in range(len(own_starts) - 1):
        j, stop = other_starts[stratum], other_starts[stratum + 1]
        for i in range(own_starts[stratum], own_starts[stratum + 1]):
            while j < stop:
                x, y = (own[i], other[j]) if own_is_treated else (other[j], own[i])
                if other[j] > own[i] and not allows(x, y, width, address):
                    break
                j += 1
            reach[i] = j


@helper
def _decide(
    i: int,
    score: float,
    other: Floats,
    reach: int,
    offset: int,
    unit: float,
    penalty: float,
    stack: Indices,
    costs: Floats,
    depth: int,
) -> tuple[bool, int, float]:
    """Whether row i should start its chain, and the pairs and distance that having row i adds.

    The top entry holds what skipping row i yields, less what the chain's inner chains yield. Only
    such differences are kept: a running total would let one huge distance swamp all small ones.
    """
    if depth == 0:
        return False, 0, 0.0
    top = depth - 1
    slack = min(stack[top, SLACK], reach - i)
    pairs = 1 - stack[top, PAIRS]
    cost = other[stack[top, ROW]] * unit - score * unit - costs[top]
    if penalty < math.inf:
        gain = penalty * pairs - cost
        is_better = gain > 0 or (gain == 0 and pairs >= 0)
    else:
        is_better = pairs > 0 or (pairs == 0 and cost <= 0)
    take = is_better and slack > offset
    if top > 0:
        stack[top - 1, SLACK] = min(stack[top - 1, SLACK], slack)
        if not take:
            stack[top - 1, PAIRS] -= pairs
            costs[top - 1] -= cost
    return (True, pairs, cost) if take else (False, 0, 0.0)


@kernel
def choose_chains(
    x: Floats,
    x_starts: Ints,
    y: Floats,
    y_starts: Ints,
    x_reach: Indices,
    y_reach: Indices,
    unit: float,
    penalty: float,
    x_stack: Indices,
    x_costs: Floats,
    y_stack: Indices,
    y_costs: Floats,
    x_takes: Mask,
    y_takes: Mask,
) -> None:
    """Right to left: marks each row whose chain starts a best matching of the rows from it on."""
    for stratum in range(len(x_starts) - 1):
        x_start, y_start = x_starts[stratum], y_starts[stratum]
        i, j = x_starts[stratum + 1], y_starts[stratum + 1]
        x_depth = y_depth = 0
        while i > x_start or j > y_start:
            if i == x_start or (j > y_start and y[j - 1] >= x[i - 1]):
                j -= 1
                y_takes[j], pairs, cost = _decide(
                    j, y[j], x, y_reach[j], i - j, unit, penalty, x_stack, x_costs, x_depth
                )
                y_stack[y_depth, ROW], y_stack[y_depth, PAIRS] = j, pairs
                y_stack[y_depth, SLACK], y_costs[y_depth] = MAX_ROWS, cost
                x_depth, y_depth = max(x_depth - 1, 0), y_depth + 1
            else:
                i -= 1
                x_takes[i], pairs, cost = _decide(
                    i, x[i], y, x_reach[i], j - i, unit, penalty, y_stack, y_costs, y_depth
                )
                x_stack[x_depth, ROW], x_stack[x_depth, PAIRS] = i, pairs
                x_stack[x_depth, SLACK], x_costs[x_depth] = MAX_ROWS, cost
                x_depth, y_depth = x_depth + 1, max(y_depth - 1, 0)


@kernel
def follow_chains(
    x: Floats, x_starts: Ints, y: Floats, y_starts: Ints, x_takes: Mask, y_takes: Mask
) -> None:
    """Left to right: turns the marks into whether each row is matched."""
    for stratum in range(len(x_starts) - 1):
        i, j, surplus = x_starts[stratum], y_starts[stratum], 0
        x_stop, y_stop = x_starts[stratum + 1], y_starts[stratum + 1]
        while i < x_stop or j < y_stop:
            if j == y_stop or (i < x_stop and x[i] <= y[j]):
                x_takes[i] |= surplus != 0
                surplus += x_takes[i]
                i += 1
            else:
                y_takes[j] |= surplus != 0
                surplus -= y_takes[j]
                j += 1


@kernel
def share_among_ties(scores: Floats, starts: Ints, counts: Indices) -> None:
    """Deals each run of equal scores its own total again: evenly, and earlier rows first."""
    for stratum in range(len(starts) - 1):
        start, stop = starts[stratum], starts[stratum + 1]
        while start < stop:
            end, total = start + 1, counts[start] + 0
            while end < stop and scores[end] == scores[start]:
                total += counts[end]
                end += 1
            if end - start > 1:
                each, extra = divmod(total, end - start)
                for at in range(start, end):
                    counts[at] = each + (at - start < extra)
            start = end
