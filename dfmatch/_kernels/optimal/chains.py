"""The most pairs, then the least total distance, in O(N). See docs/algorithms.md.

Both groups are read as one merged sequence, with treated rows first among equal scores. A row's
*chain* runs from it to the first place where the groups are even again. Some optimum is a set of
disjoint chains, each paired in sorted order.
"""

import math
from typing import NamedTuple

from dfmatch._kernels.arrays import unsigned, widen
from dfmatch._kernels.compiler.costs import Cost
from dfmatch._kernels.compiler.decorators import helper, kernel
from dfmatch._types import MAX_ROWS, Floats, Indices, Ints, Mask

# The columns of a stack. Each entry is a row that may yet close a chain of the other group.
ROW, PAIRS, SLACK = 0, 1, 2


class Side(NamedTuple):
    """One group, and the work on it."""

    scores: Floats
    starts: Ints
    partner_ends: Indices
    stack: Indices
    costs: Floats  # One for each entry of the stack.
    takes: Mask


class Objective(NamedTuple):
    unit: float  # Scales scores, so that no sum of distances overflows.
    penalty: float  # What a pair is worth, in that unit. If infinite, pairs come first.


@helper
def _decide(
    side: Side, i: int, other: Side, offset: int, depth: int, objective: Objective
) -> tuple[bool, int, float]:
    """Whether row i should start its chain, and the pairs and distance that having row i adds.

    The top entry holds what skipping row i yields, less what the chain's inner chains yield. Only
    such differences are kept: a running total would let one huge distance swamp all small ones.
    """
    if depth == 0:
        return False, 0, 0.0
    (unit, penalty), stack, costs, top = objective, other.stack, other.costs, unsigned(depth - 1)
    slack = min(stack[top, SLACK], side.partner_ends[unsigned(i)] - i)
    pairs = 1 - stack[top, PAIRS]
    cost = (
        other.scores[unsigned(widen(stack[top, ROW]))] * unit
        - side.scores[unsigned(i)] * unit
        - costs[top]
    )
    if penalty < math.inf:
        gain = penalty * pairs - cost
        is_better = (gain > 0) | ((gain == 0) & (pairs >= 0))
    else:
        is_better = (pairs > 0) | ((pairs == 0) & (cost <= 0))
    take = is_better & (slack > offset)
    if depth > 1:
        below = unsigned(depth - 2)
        stack[below, SLACK] = min(stack[below, SLACK], slack)
        stack[below, PAIRS] -= 0 if take else pairs
        costs[below] -= 0.0 if take else cost
    return take, pairs if take else 0, cost if take else 0.0


@helper
def _push(side: Side, i: int, depth: int, decision: tuple[bool, int, float]) -> None:
    top = unsigned(depth)
    side.takes[unsigned(i)], side.stack[top, PAIRS], side.costs[top] = decision
    side.stack[top, ROW], side.stack[top, SLACK] = i, MAX_ROWS


@kernel(cost=Cost(6), compile_seconds=1)
def choose_chains(x: Side, y: Side, objective: Objective) -> None:
    """Right to left: marks each row whose chain starts a best matching of the rows from it on."""
    for stratum in range(len(x.starts) - 1):
        x_start, y_start = x.starts[stratum], y.starts[stratum]
        i, j = x.starts[stratum + 1], y.starts[stratum + 1]
        x_depth = y_depth = 0
        while i > x_start or j > y_start:
            if i == x_start or (
                j > y_start and y.scores[unsigned(j - 1)] >= x.scores[unsigned(i - 1)]
            ):
                j -= 1
                _push(y, j, y_depth, _decide(y, j, x, i - j, x_depth, objective))
                x_depth, y_depth = max(x_depth - 1, 0), y_depth + 1
            else:
                i -= 1
                _push(x, i, x_depth, _decide(x, i, y, j - i, y_depth, objective))
                x_depth, y_depth = x_depth + 1, max(y_depth - 1, 0)


@kernel()
def follow_chains(x: Side, y: Side) -> None:
    """Left to right: turns the marks into whether each row is matched."""
    for stratum in range(len(x.starts) - 1):
        i, j, surplus = x.starts[stratum], y.starts[stratum], 0
        x_stop, y_stop = x.starts[stratum + 1], y.starts[stratum + 1]
        while i < x_stop or j < y_stop:
            if j == y_stop or (i < x_stop and x.scores[i] <= y.scores[j]):
                x.takes[i] |= surplus != 0
                surplus += x.takes[i]
                i += 1
            else:
                y.takes[j] |= surplus != 0
                surplus -= y.takes[j]
                j += 1
