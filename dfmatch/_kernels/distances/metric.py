"""The distance between two points, and the limits on it."""

import math
from typing import NamedTuple

import numpy as np

from dfmatch._kernels.arrays import square
from dfmatch._kernels.compiler.costs import Cost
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
        total += square(first[k] - second[k])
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


def costs_in_numpy(point: Floats, others: Floats, metric: Metric) -> Floats:
    """`cost_of` for each row of `others`."""
    gaps, squared = np.subtract(others.T, point[:, None], order="C"), np.zeros(len(others))
    for squares in np.square(gaps[: metric.width]):
        squared += squares
    distances = np.sqrt(squared)
    is_within = (np.abs(gaps[metric.width :]) <= np.reshape(metric.limits, (-1, 1))).all(axis=0)
    costs = np.rint(distances / metric.grid) * metric.grid if metric.grid else distances
    return np.where(is_within & (distances <= metric.most), costs, np.inf)


@helper
def least_cost(point: Floats, low: Floats, high: Floats, metric: Metric) -> float:
    """No point in this box costs less."""
    for k in range(metric.width, len(point)):
        if max(low[k] - point[k], point[k] - high[k]) > metric.limits[k - metric.width]:
            return math.inf
    total = 0.0
    for k in range(metric.width):
        total += square(max(low[k] - point[k], point[k] - high[k], 0.0))
    distance = math.sqrt(total)
    return distance - metric.grid if distance <= metric.most else math.inf


@kernel(cost=Cost(2))
def pair_distances(
    points: Floats, width: int, first: Indices, second: Indices, distances: Floats
) -> None:
    for k in range(len(distances)):
        distances[k] = math.sqrt(squared_distance(points[first[k]], points[second[k]], width))
