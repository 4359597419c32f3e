"""The selection with the most prizes less distance, in O(N log N).

The least cost of the rows so far is a convex function of the flow past them. It is kept as its
slopes: one heap for those left of zero, and one for those right of it. Each row adds one slope, and
a gap in the score steepens all of them, which only moves each heap's origin. At the end the flow
is zero, and the side on which a row's slope lies says whether it is selected.
"""

from typing import NamedTuple

from dfmatch._kernels.arrays import unsigned, widen
from dfmatch._kernels.balance.rows import Merged
from dfmatch._kernels.compiler.costs import Cost
from dfmatch._kernels.compiler.decorators import helper, kernel
from dfmatch._types import Floats, Indices, Mask


class SlopeHeap(NamedTuple):
    """The least key is first. A slope's distance from zero is its key plus the present score."""

    keys: Floats
    rows: Indices


@helper
def _push(heap: SlopeHeap, at: int, key: float, row: int) -> None:
    while at > 0 and heap.keys[unsigned((at - 1) >> 1)] > key:
        parent = (at - 1) >> 1
        heap.keys[unsigned(at)] = heap.keys[unsigned(parent)]
        heap.rows[unsigned(at)] = heap.rows[unsigned(parent)]
        at = parent
    heap.keys[unsigned(at)], heap.rows[unsigned(at)] = key, row


@helper
def _replace_first(heap: SlopeHeap, size: int, key: float, row: int) -> None:
    at = 0
    while 2 * at + 1 < size:
        child = 2 * at + 1
        child += (child + 1 < size) & (heap.keys[unsigned(child + 1)] < heap.keys[unsigned(child)])
        if heap.keys[unsigned(child)] >= key:
            break
        heap.keys[unsigned(at)] = heap.keys[unsigned(child)]
        heap.rows[unsigned(at)] = heap.rows[unsigned(child)]
        at = child
    heap.keys[unsigned(at)], heap.rows[unsigned(at)] = key, row


@helper
def _add_row(
    k: int, prize: float, score: float, home: SlopeHeap, size: int, other: SlopeHeap, others: int
) -> None:
    """A row's slope goes to its group's heap, unless it beats the nearest on the other side."""
    key, row = -prize - score, k
    if others and other.keys[0] + score < prize:
        key, row = -other.keys[0] - 2 * score, widen(other.rows[0])
        _replace_first(other, others, prize - score, k)
    _push(home, size, key, row)


@kernel(cost=Cost(30), compile_seconds=0.8)
def select_by_prizes(
    merged: Merged, prizes: Floats, left: SlopeHeap, right: SlopeHeap, selected: Mask
) -> None:
    """`left` has room for the controls and one more, and `right` for the treated and one more."""
    for stratum in range(len(merged.starts) - 1):
        controls = treated = 0
        for k in range(merged.starts[stratum], merged.starts[stratum + 1]):
            if merged.is_treated[k]:
                _add_row(k, prizes[k], merged.scores[k], right, treated, left, controls)
                treated += 1
            else:
                _add_row(k, prizes[k], merged.scores[k], left, controls, right, treated)
                controls += 1
            selected[k] = merged.is_treated[k]
        for at in range(treated):
            selected[right.rows[at]] = not merged.is_treated[right.rows[at]]
