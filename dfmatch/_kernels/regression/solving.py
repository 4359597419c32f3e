"""Solves the normal equations of each stratum, in place.

The intercepts' part is diagonal, so it is eliminated first (a Schur complement). What is left is
factored in column order, skipping each column that the earlier ones explain.
"""

import math
from itertools import pairwise
from typing import NamedTuple

from dfmatch._kernels.compiler.costs import Cost
from dfmatch._kernels.compiler.decorators import helper, kernel
from dfmatch._kernels.compiler.lanes import dot
from dfmatch._kernels.regression.blocks import Coefficients
from dfmatch._kernels.regression.equations import Equations
from dfmatch._kernels.vectors import add_multiple
from dfmatch._types import Floats, Ints, Mask

_COLUMNS_IN_CACHE = 256


class NewtonSystem(NamedTuple):
    level_starts: Ints  # Stratum s has the intercepts in range(starts[s], starts[s + 1]).
    is_kept: Mask  # For each stratum and slope: whether it is in the model.
    tolerance: float  # The share of a column's squares that must be its own.
    longest: float  # How far an intercept may move on its own account.


class Step(NamedTuple):
    change: Coefficients
    unexplained: Floats  # For each stratum and slope: what `tolerance` was held against.
    decrement: Floats  # For each stratum: twice the fall in loss that Newton expects.
    largest_change: Floats  # For each stratum: a bound on the change in any row's linear predictor.


@helper
def _eliminate(equations: Equations, s: int, level: int) -> None:
    cross, gram = equations.cross[level], equations.gram[s]
    for j in range(len(cross)):
        if cross[j]:
            mean, row = cross[j] / equations.level_weights[level], gram[j, : j + 1]
            equations.gradient[s, j] -= mean * equations.level_gradient[level]
            add_multiple(row, -mean, cross[: j + 1])


@helper
def _factor(gram: Floats, is_kept: Mask, tolerance: float, shares: Floats) -> None:
    """Cholesky's factor, with zeros for a skipped column. `shares` starts as the diagonal."""
    for j in range(len(gram)):
        row = gram[j]
        for i in range(j):
            row[i] = (row[i] - dot(row[:i], gram[i, :i])) / gram[i, i] if gram[i, i] else 0.0
        residual = row[j] - dot(row[:j], row[:j])
        shares[j] = residual / shares[j] if shares[j] > 0 else 0.0
        row[j] = math.sqrt(residual) if is_kept[j] and shares[j] > tolerance else 0.0


@helper
def _substitute(factor: Floats, gradient: Floats, change: Floats) -> float:
    for j in range(len(change)):
        rest = gradient[j] - dot(factor[j, :j], change[:j])
        change[j] = rest / factor[j, j] if factor[j, j] else 0.0
    decrement = dot(change, change)
    for j in range(len(change) - 1, -1, -1):
        if factor[j, j]:
            change[j] /= factor[j, j]
            for i in range(j):
                change[i] -= factor[j, i] * change[j]
        else:
            change[j] = 0.0
    return decrement


@kernel(cost=Cost(3, lambda equations, *_: equations.gram.size), compile_seconds=1)
def solve(equations: Equations, solver: NewtonSystem, active: Mask, step: Step) -> None:
    for s in range(len(active)):
        if not active[s]:
            continue
        gram, slopes, shares = equations.gram[s], step.change.slopes[s], step.unexplained[s]
        for j in range(len(gram)):
            shares[j] = gram[j, j]
        for level in range(solver.level_starts[s], solver.level_starts[s + 1]):
            if equations.level_weights[level] > 0:
                _eliminate(equations, s, level)
        _factor(gram, solver.is_kept[s], solver.tolerance, shares)
        decrement, largest_change = _substitute(gram, equations.gradient[s], slopes), 0.0
        for level in range(solver.level_starts[s], solver.level_starts[s + 1]):
            change, weight = 0.0, equations.level_weights[level]
            if weight > 0:
                alone = equations.level_gradient[level] / weight
                decrement += alone * equations.level_gradient[level]
                change = min(max(alone, -solver.longest), solver.longest)
                change -= dot(equations.cross[level], slopes) / weight
            step.change.intercepts[level], largest_change = change, max(largest_change, abs(change))
        for j in range(len(slopes)):
            largest_change += abs(slopes[j])
        step.decrement[s], step.largest_change[s] = decrement, largest_change


def _whiten_in_numpy(factors: Floats, bounds: Ints, table: Floats) -> None:
    for factor, (start, stop) in zip(factors, pairwise(bounds), strict=True):
        part = table[:, start:stop]
        for j in range(len(part) if start < stop else 0):
            part[j] *= 1 / factor[j, j] if factor[j, j] else 0.0
            part[j + 1 :] += -factor[j + 1 :, j, None] * part[j]


@kernel(twin=_whiten_in_numpy, cost=Cost(0.002, lambda _, __, table: len(table) * table.size))
def whiten(factors: Floats, bounds: Ints, table: Floats) -> None:
    """Replaces each column x by L^-1 x, for the factor L that `solve` has left for its stratum.

    Stratum s has the columns in range(bounds[s], bounds[s + 1]). BLAS is no quicker at this, and
    its threads would then spin beside ours.
    """
    for s in range(len(factors)):
        factor = factors[s]
        for start in range(bounds[s], bounds[s + 1], _COLUMNS_IN_CACHE):
            stop = min(start + _COLUMNS_IN_CACHE, bounds[s + 1])
            for j in range(len(table)):
                row, scale = table[j, start:stop], 1 / factor[j, j] if factor[j, j] else 0.0
                for i in range(j):
                    add_multiple(row, -factor[j, i], table[i, start:stop])
                for k in range(len(row)):
                    row[k] *= scale
