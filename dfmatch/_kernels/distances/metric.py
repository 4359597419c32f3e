"""The distance between two points, and the limits on it."""

import math
from typing import NamedTuple

import numpy as np

from dfmatch._kernels.compiler.decorators import helper, kernel
from dfmatch._types import Floats, Indices


class Metric(NamedTuple):
    width: int  # How many of a point's columns are coordinates.
    limits: Floats  # For each of the others.
    most: float  # The largest distance allowed.
    grid: float  # A power of two that costs are multiples of, or 0.


@helper
def squared_distance(first: Floats, second: Floats, width: int) -> float:
    total = 0.0
    for k in range(width):
        total += (first[k] - second[k]) ** 2
    return total


@helper
def cost_of(first: Floats, second: Floats, squared: float, metric: Metric) -> float:
    """Infinite for a pair that is not allowed."""
    distance = math.sqrt(squared)
    is_allowed = distance <= metric.most
    for k in range(len(metric.limits)):
        is_allowed &= abs(first[metric.width + k] - second[metric.width + k]) <= metric.limits[k]
    if not is_allowed:
        return math.inf
    return float(np.rint(distance / metric.grid)) * metric.grid if metric.grid else distance


@helper
def least_cost(point: Floats, low: Floats, high: Floats, metric: Metric) -> float:
    """No point in this box costs less."""
    for k in range(metric.width, len(point)):
        if max(low[k] - point[k], point[k] - high[k]) > metric.limits[k - metric.width]:
            return math.inf
    total = 0.0
    for k in range(metric.width):
        total += max(low[k] - point[k], point[k] - high[k], 0.0) ** 2
    distance = math.sqrt(total)
    return distance - metric.grid if distance <= metric.most else math.inf


@kernel
def pair_distances(
    points: Floats, width: int, first: Indices, second: Indices, distances: Floats
) -> None:
    for k in range(len(distances)):
        distances[k] = math.sqrt(squared_distance(points[first[k]], points[second[k]], width))
