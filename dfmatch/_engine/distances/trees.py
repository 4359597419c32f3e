"""Trees of points, and what a search of one needs."""

import numpy as np

from dfmatch._engine.threads import stop_if_cancelled
from dfmatch._kernels.distances.metric import Metric
from dfmatch._kernels.distances.search import Finds, Lists
from dfmatch._kernels.distances.tree import PARENT, START, STOP, Prices, Tree, grow
from dfmatch._types import Floats, Indices

WIDE_LIST = 32  # No list is wider.
_WORK_IN_A_CALL = 20_000_000


def grown_tree(points: Floats, strata: Indices, stratum_count: int, metric: Metric) -> Tree:
    """It reorders `points`, whose `strata` must ascend."""
    size, count = len(points), stratum_count
    nodes = np.empty((count + 2 * size, 4), np.int32)  # Pages that are never used cost nothing.
    starts = np.searchsorted(strata, np.arange(count + 1, dtype=np.int64))
    nodes[:count, START], nodes[:count, STOP], nodes[:count, PARENT] = starts[:-1], starts[1:], -1
    boxes, node = np.empty((len(nodes), 2, points.shape[1])), 0
    tree = Tree(points, np.arange(size, dtype=np.int32), np.empty(size, np.int32), nodes, boxes)
    while node < count:
        stop_if_cancelled()
        node, count = grow(tree, metric, node, count, _WORK_IN_A_CALL)
    return tree._replace(nodes=nodes[:count], boxes=boxes[:count])


def free_prices(tree: Tree) -> Prices:
    least = np.where(tree.nodes[:, START] == tree.nodes[:, STOP], np.inf, 0.0)
    return Prices(np.zeros(len(tree.points)), least, np.zeros(1), np.empty((0, 3)))


def new_finds(tree: Tree, counts_visits: bool = False) -> Finds:
    size, depth = len(tree.points) + WIDE_LIST + 1, len(tree.nodes) + 2
    answers = np.empty(size, np.int32), np.empty(size), np.empty(size)
    stack = np.empty(depth, np.int32), np.empty(depth)
    return Finds(*answers, *stack, np.zeros(int(counts_visits), np.int64))


def empty_lists(count: int, width: int) -> Lists:
    return Lists(
        np.zeros((count, width), np.int32),
        np.zeros((count, width)),
        np.zeros(count, np.int32),
        np.full(count, width, np.int32),
        np.full(count, np.inf),
    )
