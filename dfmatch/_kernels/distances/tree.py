"""A k-d tree for each stratum. Node s is the root of stratum s."""

import math
from typing import NamedTuple

from dfmatch._kernels.arrays import unsigned, widen
from dfmatch._kernels.compiler.costs import Cost
from dfmatch._kernels.compiler.decorators import helper, kernel, large_helper
from dfmatch._kernels.distances.metric import Metric
from dfmatch._types import Floats, Indices

LEAF_SIZE = 24
START, STOP, LEFT, PARENT = range(4)  # The columns of `nodes`. The right child follows the left.
_SAMPLED = 9


class Tree(NamedTuple):
    points: Floats  # By slot.
    kinds: (
        Indices  # By slot. Of equal costs, the lower kind comes first, whatever the tree's shape.
    )
    leaves: Indices  # By slot.
    nodes: Indices
    boxes: Floats  # For each node: the least and the greatest value in each column.


class Prices(NamedTuple):
    of_slot: Floats  # Infinite for a kind that may not be taken.
    least: Floats  # For each node.
    floor: Floats  # One number: a search takes any lower price to be this.
    tilts: Floats  # See `tilts`. Empty unless prices are steep, and only rise.


@helper
def _widest(box: Floats, metric: Metric) -> int:
    """A column that spans many times its limit goes first: it rules out most. -1 for none."""
    best, most = -1, 0.0
    for k in range(box.shape[1]):
        spread = box[1, k] - box[0, k]
        if k >= metric.width:
            if spread > 4 * metric.limits[k - metric.width]:
                return k
            spread = 5e-324 if spread else 0.0
        if spread > most:
            best, most = k, spread
    return best


@helper
def _sampled_median(points: Floats, column: int, start: int, stop: int) -> float:
    step, median = (stop - start) // _SAMPLED, 0.0
    for candidate in range(_SAMPLED):
        median, below, equal = points[start + candidate * step, column], 0, 0
        for other in range(_SAMPLED):
            below += points[start + other * step, column] < median
            equal += points[start + other * step, column] == median
        if below <= _SAMPLED // 2 < below + equal:
            break
    return median


@helper
def _partition(tree: Tree, column: int, pivot: float, or_equal: bool, start: int, stop: int) -> int:
    """Swaps every row, which costs less than a mispredicted branch."""
    points, middle = tree.points, start
    for row in range(start, stop):
        point, other = points[unsigned(row)], points[unsigned(middle)]
        goes_left = (point[column] < pivot) | (or_equal & (point[column] == pivot))
        for k in range(len(point)):
            point[k], other[k] = other[k], point[k]
        tree.kinds[row], tree.kinds[middle] = tree.kinds[middle], tree.kinds[row]
        middle += goes_left
    return middle


@kernel(cost=Cost(20, lambda tree, *_: tree.points.size), compile_seconds=2)
def grow(tree: Tree, metric: Metric, node: int, count: int, most_work: int) -> tuple[int, int]:
    """Goes on from `node` of `count`, breadth first, for about so much work. Gives both anew."""
    nodes, work = tree.nodes, 0
    while node < count and work < most_work:
        start, stop, box = widen(nodes[node, START]), widen(nodes[node, STOP]), tree.boxes[node]
        low, high = box[0], box[1]
        for k in range(len(low)):
            low[k], high[k] = math.inf, -math.inf
        for row in range(start, stop):
            point = tree.points[unsigned(row)]
            for k in range(len(point)):
                low[k], high[k] = min(low[k], point[k]), max(high[k], point[k])
        column = _widest(box, metric) if stop - start > LEAF_SIZE else -1
        if column < 0:
            nodes[node, LEFT] = -1
            for row in range(start, stop):
                tree.leaves[row] = node
        else:
            pivot = _sampled_median(tree.points, column, start, stop)
            middle = _partition(tree, column, pivot, pivot == low[column], start, stop)
            nodes[node, LEFT] = count
            nodes[count, START], nodes[count, STOP], nodes[count, PARENT] = start, middle, node
            nodes[count + 1, START], nodes[count + 1, STOP] = middle, stop
            nodes[count + 1, PARENT] = node
            count += 2
        node, work = node + 1, work + (stop - start) * len(low)
    return node, count


@large_helper
def set_price(tree: Tree, prices: Prices, slot: int, price: float) -> None:
    node, old = widen(tree.leaves[slot]), prices.of_slot[slot]
    prices.of_slot[slot] = price
    if min(old, price) > prices.least[node]:
        return
    least = math.inf
    for other in range(tree.nodes[node, START], tree.nodes[node, STOP]):
        least = min(least, prices.of_slot[other])
    while prices.least[node] != least:
        prices.least[node] = least
        node = widen(tree.nodes[node, PARENT])
        if node < 0:
            break
        left = tree.nodes[node, LEFT]
        least = min(prices.least[left], prices.least[left + 1])
