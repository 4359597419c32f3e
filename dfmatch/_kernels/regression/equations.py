"""Adds a block's rows to the normal equations X'WX step = X'r."""

import math
from typing import NamedTuple

from dfmatch._kernels.compiler.decorators import helper, kernel, summing_helper
from dfmatch._kernels.regression.blocks import Block
from dfmatch._types import Floats, Indices, Ints, Mask

TILE = 512  # Rows at a time.


class Working(NamedTuple):
    """For each row of a block."""

    weights: Floats
    residuals: Floats


class Equations(NamedTuple):
    gram: Floats  # For each stratum, between slopes. Only the lower triangle is filled.
    gradient: Floats
    cross: Floats  # For each intercept, with each slope of its stratum.
    level_weights: Floats
    level_gradient: Floats
    loss: Floats  # For each stratum: minus the log-likelihood.


@kernel
def logistic_working(
    linear: Floats,
    outcomes: Floats,
    weights: Floats,
    bounds: Ints,
    active: Mask,
    working: Working,
    loss: Floats,
) -> None:
    for s in range(len(bounds) - 1):
        total, product = 0.0, 1.0
        for k in range(bounds[s], bounds[s + 1] if active[s] else 0):
            sign, weight = 2 * outcomes[k] - 1, weights[k]
            right = sign * linear[k]
            odds = math.exp(-abs(right))
            likelier = 1 / (1 + odds)
            working.weights[k] = weight * odds * likelier * likelier
            working.residuals[k] = weight * sign * likelier * (odds if right > 0 else 1.0)
            total += weight * max(-right, 0.0)
            if weight == 1:  # One logarithm serves hundreds of rows.
                product *= 1 + odds
                if product > 1e300:
                    total, product = total + math.log(product), 1.0
            elif weight:
                total += weight * math.log1p(odds)
        loss[s] += total + math.log(product)


@summing_helper
def dot(first: Floats, second: Floats) -> float:
    total = 0.0
    for k in range(len(first)):
        total += first[k] * second[k]
    return total


@summing_helper
def _total(values: Floats) -> float:
    total = 0.0
    for k in range(len(values)):
        total += values[k]
    return total


@summing_helper
def _add_products(weighted: Floats, dense: Floats, start: int, stop: int, gram: Floats) -> None:
    """Two columns by four at a time, so that each value loaded serves several sums."""
    last = len(dense) - 1
    for j in range(0, last + 1, 2):
        upper, lower = weighted[j, : stop - start], weighted[min(j + 1, last), : stop - start]
        for i in range(0, j + 2, 4):
            a, b = dense[i, start:stop], dense[min(i + 1, last), start:stop]
            c, d = dense[min(i + 2, last), start:stop], dense[min(i + 3, last), start:stop]
            ua = ub = uc = ud = la = lb = lc = ld = 0.0
            for k in range(len(upper)):
                ua, ub = ua + upper[k] * a[k], ub + upper[k] * b[k]
                uc, ud = uc + upper[k] * c[k], ud + upper[k] * d[k]
                la, lb = la + lower[k] * a[k], lb + lower[k] * b[k]
                lc, ld = lc + lower[k] * c[k], ld + lower[k] * d[k]
            uppers, lowers = (ua, ub, uc, ud), (la, lb, lc, ld)
            for k in range(4):
                if i + k <= j:
                    gram[j, i + k] += uppers[k]
                if i + k <= j + 1 <= last:
                    gram[j + 1, i + k] += lowers[k]


@helper
def _add_by_code(weighted: Floats, codes: Indices, sums: Floats) -> None:
    """Adds each row's weighted dense values to the row of `sums` that its code names."""
    for k in range(len(codes)):
        if codes[k] >= 0:
            totals = sums[codes[k]]
            for j in range(len(weighted)):
                totals[j] += weighted[j, k]


@helper
def _add_coded(
    block: Block, s: int, start: int, stop: int, working: Working, equations: Equations
) -> None:
    gram, gradient = equations.gram[s], equations.gradient[s]
    for c in range(len(block.coded)):
        for k in range(start, stop):
            slope, weight = block.coded[c, k], working.weights[k]
            if slope >= 0:
                gradient[slope] += working.residuals[k]
                equations.cross[block.levels[k] if len(block.levels) else s, slope] += weight
                for earlier in range(c + 1):
                    if block.coded[earlier, k] >= 0:
                        gram[slope, block.coded[earlier, k]] += weight


@kernel
def add_block(
    block: Block, working: Working, active: Mask, weighted: Floats, equations: Equations
) -> None:
    """`weighted` is scratch for a tile of the dense columns."""
    for s in range(len(block.bounds) - 1):
        for start in range(block.bounds[s], block.bounds[s + 1] if active[s] else 0, TILE):
            stop = min(start + TILE, block.bounds[s + 1])
            weights, residuals = working.weights[start:stop], working.residuals[start:stop]
            for j in range(len(block.dense)):
                values, products = block.dense[j, start:stop], weighted[j, : stop - start]
                for k in range(len(products)):
                    products[k] = values[k] * weights[k]
                equations.gradient[s, j] += dot(values, residuals)
                if not len(block.levels):
                    equations.cross[s, j] += _total(products)
            _add_products(weighted, block.dense, start, stop, equations.gram[s])
            for c in range(len(block.coded)):
                _add_by_code(weighted, block.coded[c, start:stop], equations.gram[s])
            _add_coded(block, s, start, stop, working, equations)
            if len(block.levels):
                levels = block.levels[start:stop]
                _add_by_code(weighted, levels, equations.cross)
                for k in range(len(levels)):
                    equations.level_weights[levels[k]] += weights[k]
                    equations.level_gradient[levels[k]] += residuals[k]
            else:
                equations.level_weights[s] += _total(weights)
                equations.level_gradient[s] += _total(residuals)
