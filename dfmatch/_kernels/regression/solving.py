"""Solves the normal equations of each stratum, in place.

The intercepts' part is diagonal, so it is eliminated first (a Schur complement). What is left is
factored in column order, skipping each column that the earlier ones explain.
"""

import math
from typing import NamedTuple

from dfmatch._kernels.arrays import widen
from dfmatch._kernels.compiler.costs import Cost
from dfmatch._kernels.compiler.decorators import helper, kernel
from dfmatch._kernels.compiler.lanes import dot
from dfmatch._kernels.compiler.pacing import per_fitted_row
from dfmatch._kernels.regression.blocks import Block, Coefficients
from dfmatch._kernels.regression.equations import Equations
from dfmatch._kernels.vectors import add_multiple
from dfmatch._types import Floats, Ints, Mask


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


@kernel(cost=per_fitted_row(60), compile_seconds=0.5)
def find_leverages(
    block: Block, solved: Equations, weights: Floats, whitened: Floats, leverages: Floats
) -> None:
    """w x' (X'WX)^-1 x for each row, once `solve` has left the factors in `gram`.

    `whitened` gets each row in the basis in which X'WX is the identity. One row of it will do.
    """
    for s in range(len(block.bounds) - 1):
        for k in range(block.bounds[s], block.bounds[s + 1]):
            level, leverages[k] = widen(block.levels[k]) if len(block.levels) else s, 0.0
            if weights[k] == 0:
                continue
            scratch = whitened[min(k, len(whitened) - 1)]
            for j in range(len(scratch)):
                scratch[j] = block.dense[j, k] if j < len(block.dense) else 0.0
            for c in range(len(block.coded)):
                if block.coded[c, k] >= 0:
                    scratch[block.coded[c, k]] = 1
            factor, variance = solved.gram[s], 1 / solved.level_weights[level]
            for j in range(len(scratch)):
                rest = (
                    scratch[j] - solved.cross[level, j] * variance - dot(factor[j, :j], scratch[:j])
                )
                scratch[j] = rest / factor[j, j] if factor[j, j] else 0.0
            leverages[k] = weights[k] * (variance + dot(scratch, scratch))
