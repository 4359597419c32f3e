"""Weighted moments of both groups in each stratum."""

import math
from typing import NamedTuple

import numpy as np

from dfmatch._kernels.arrays import square, unsigned, widen
from dfmatch._kernels.compiler.costs import Cost
from dfmatch._kernels.compiler.decorators import kernel
from dfmatch._types import Floats, Indices, Ints


class Members(NamedTuple):
    rows: Ints
    groups: Indices  # Twice the stratum, plus 1 for the treated.
    weights: Floats


# The columns of `sums`, which has a row for each group.
WEIGHT, SQUARED_WEIGHT, TOTAL = range(3)


@kernel(cost=Cost(0.01), compile_seconds=0.1)
def find_origins(values: Floats, members: Members, origins: Floats) -> None:
    """One of each group's own values. Measured from that, a constant has no variance at all."""
    left = len(origins)
    for k in range(len(members.rows)):
        value, group = values[members.rows[k]], members.groups[k]
        if math.isnan(origins[group]) and math.isfinite(value) and members.weights[k] > 0:
            origins[group] = value
            left -= 1
            if left == 0:
                break


def _finite(
    values: Floats, members: Members, start: int, stop: int
) -> tuple[Floats, Indices, Floats]:
    found = values[members.rows[start:stop]]
    is_finite = np.isfinite(found)
    kept = slice(None) if is_finite.all() else is_finite
    return found[kept], members.groups[start:stop][kept], members.weights[start:stop][kept]


def _add_offsets_in_numpy(
    values: Floats, members: Members, origins: Floats, sums: Floats, start: int, stop: int
) -> bool:
    found, groups, weights = _finite(values, members, start, stop)
    np.add.at(sums[:, WEIGHT], groups, weights)
    np.add.at(sums[:, SQUARED_WEIGHT], groups, weights * weights)
    np.add.at(sums[:, TOTAL], groups, weights * (found - origins[groups]))
    return bool(((found == 0) | (found == 1)).all())


@kernel(twin=_add_offsets_in_numpy, cost=Cost(0.3))
def add_offsets(
    values: Floats, members: Members, origins: Floats, sums: Floats, start: int, stop: int
) -> bool:
    """Leaves out NaN and infinite values. Returns whether all the others are 0 or 1."""
    rows, groups, weights = (
        members.rows[start:stop],
        members.groups[start:stop],
        members.weights[start:stop],
    )
    is_binary = True
    for k in range(len(rows)):
        value, weight, group = values[unsigned(rows[k])], weights[k], unsigned(widen(groups[k]))
        if math.isfinite(value):
            sums[group, WEIGHT] += weight
            sums[group, SQUARED_WEIGHT] += weight * weight
            sums[group, TOTAL] += weight * (value - origins[group])
            is_binary &= (value == 0) | (value == 1)
    return is_binary


def _add_squares_in_numpy(
    values: Floats, members: Members, means: Floats, squares: Floats, start: int, stop: int
) -> None:
    found, groups, weights = _finite(values, members, start, stop)
    np.add.at(squares, groups, weights * np.square(found - means[0, groups] - means[1, groups]))


@kernel(twin=_add_squares_in_numpy, cost=Cost(0.3))
def add_squares(
    values: Floats, members: Members, means: Floats, squares: Floats, start: int, stop: int
) -> None:
    """A mean is in two parts: its origin, and its offset from that."""
    rows, groups, weights = (
        members.rows[start:stop],
        members.groups[start:stop],
        members.weights[start:stop],
    )
    for k in range(len(rows)):
        value, group = values[unsigned(rows[k])], unsigned(widen(groups[k]))
        if math.isfinite(value):
            squares[group] += weights[k] * square(value - means[0, group] - means[1, group])
