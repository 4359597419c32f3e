"""Weighted moments and distribution functions of both groups in each stratum."""

import math
from typing import NamedTuple

from dfmatch._kernels.arrays import Sorted
from dfmatch._kernels.compiler.decorators import kernel
from dfmatch._kernels.compiler.instructions import prefetch
from dfmatch._types import Floats, Indices, Ints


class Members(NamedTuple):
    rows: Ints
    groups: Indices  # Twice the stratum, plus 1 for the treated.
    weights: Floats


# The columns of `sums`. Measured from one of its own values, a constant has no variance at all.
ORIGIN, WEIGHT, SQUARED_WEIGHT, SHIFT, SQUARES = range(5)


@kernel
def add_moments(values: Floats, members: Members, sums: Floats) -> bool:
    """Leaves out NaN and infinite values. Returns whether all the others are 0 or 1."""
    rows, groups, weights = members
    is_binary = True
    for k in range(len(rows)):
        value, weight, own = values[rows[k]], weights[k], sums[groups[k]]
        if math.isfinite(value):
            if own[WEIGHT] == 0:
                own[ORIGIN] = value
            own[WEIGHT] += weight
            own[SQUARED_WEIGHT] += weight * weight
            own[SHIFT] += weight * (value - own[ORIGIN])
            is_binary &= (value == 0) | (value == 1)
    for own in sums:
        own[SHIFT] = own[SHIFT] / own[WEIGHT] if own[WEIGHT] else math.nan
    for k in range(len(rows)):
        value, own = values[rows[k]], sums[groups[k]]
        if math.isfinite(value):
            own[SQUARES] += weights[k] * (value - own[ORIGIN] - own[SHIFT]) ** 2
    return is_binary


@kernel
def largest_gaps(ordered: Sorted, steps: Floats, largest: Floats) -> None:
    """In each stratum, the running sum of `steps` that is farthest from 0 between two values."""
    values, rows, starts = ordered
    for s in range(len(largest)):
        gap, most = 0.0, 0.0
        for k in range(starts[s], starts[s + 1] - 1):
            prefetch(steps, rows[min(k + 32, len(rows) - 1)])
            gap += steps[rows[k]]
            most = max(most, abs(gap) * (values[k] != values[k + 1]))
        largest[s] = most
