"""Tighter bounds for a search among prices that fall steeply along the first coordinate.

Under poor overlap, a farther partner is cheaper by about its extra distance. A node's least price
and least distance then lie at opposite ends, and their sum rules nothing out. So each node also has
a *tilt*: a line in the first coordinate that lies below all its prices.
"""

import math

from dfmatch._kernels.arrays import square
from dfmatch._kernels.compiler.costs import Cost
from dfmatch._kernels.compiler.decorators import helper, kernel
from dfmatch._kernels.distances.tree import START, STOP, Prices, Tree
from dfmatch._types import Floats

INTERCEPT, SLOPE, LEAN = range(3)
_STEEPEST = 0.9999


@helper
def least_total(point: Floats, box: Floats, width: int, tilt: Floats) -> float:
    """The least of intercept + slope y[0] + |point - y| in the box.

    At a distance r across the first axis, that is `lean` times r along it, or as near as can be.
    """
    across = 0.0
    for k in range(1, width):
        across += square(max(box[0, k] - point[k], point[k] - box[1, k], 0.0))
    along = min(max(tilt[LEAN] * math.sqrt(across), box[0, 0] - point[0]), box[1, 0] - point[0])
    line: float = tilt[INTERCEPT] + tilt[SLOPE] * (point[0] + along)
    return line + math.sqrt(across + square(along))


@kernel(cost=Cost(10), compile_seconds=0.5)
def fit_bounds(tree: Tree, prices: Prices, firsts: Floats, margin: float) -> None:
    """Sets each node's least price, and any tilt by least squares on the slots' `firsts`."""
    for node in range(len(tree.nodes)):
        start, stop = tree.nodes[node, START], tree.nodes[node, STOP]
        least = math.inf
        for slot in range(start, stop):
            least = min(least, prices.of_slot[slot])
        prices.least[node] = least
        if not len(prices.tilts):
            continue
        mean, squares, products, intercept = 0.0, 0.0, 0.0, math.inf
        for slot in range(start, stop):
            mean += firsts[slot] / (stop - start)
        for slot in range(start, stop):
            squares += square(firsts[slot] - mean)
            products += (firsts[slot] - mean) * max(prices.of_slot[slot], prices.floor[0])
        slope = min(max(products / squares, -_STEEPEST), _STEEPEST) if squares else 0.0
        for slot in range(start, stop):
            price = max(prices.of_slot[slot], prices.floor[0])
            intercept = min(intercept, price - slope * firsts[slot])
        tilt = prices.tilts[node]
        tilt[INTERCEPT], tilt[SLOPE] = intercept - margin, slope
        tilt[LEAN] = -slope / math.sqrt(1 - square(slope))
