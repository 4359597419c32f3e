"""Entropy balancing (Hainmueller 2012), by Newton's method on its dual."""

from typing import NamedTuple

import numpy as np

from dfmatch._columns.shards import Shards
from dfmatch._kernels.regression.blocks import Block
from dfmatch._kernels.regression.equations import Working
from dfmatch._statistics.regression.batch import Batch
from dfmatch._statistics.regression.coding import Regression
from dfmatch._statistics.regression.diagnosis import find_outliers
from dfmatch._statistics.regression.fit import equations_at
from dfmatch._statistics.regression.matrix import ModelMatrix
from dfmatch._statistics.regression.newton import Descent, newton
from dfmatch._statistics.regression.rank import find_rank
from dfmatch._statistics.sums import reduce_runs, sum_by
from dfmatch._types import Floats, Mask

_LARGEST_LOG = 200  # Of a factor. A step that goes further is then halved, and cannot overflow.


class Tilt(NamedTuple):
    factors: Floats  # (n,)
    faults: list[list[str]]  # For each stratum, the columns that no weights can balance.
    outliers: list[tuple[str, float]]


def entropy_tilt(rows: Shards[Regression]) -> Tilt:
    """Factors exp(x'b) for the weights q, which make sum(q exp(x'b) x) equal sum(a x).

    The target's weights a are the `outcomes`. Those weights are the nearest to q in relative
    entropy, and b minimises sum(q exp(x'b) - a x'b).
    """
    matrix = ModelMatrix(rows)
    coefficients, active = matrix.coding.no_coefficients(), matrix.every_stratum.copy()
    matrix, rank, equations = find_rank(
        matrix, lambda x: equations_at(_working, coefficients, active, x)
    )
    # After so small a step, the next would be lost in rounding.
    least = 1e-11 * sum_by(matrix.coding.level_strata, matrix.level_weights, len(active))
    problem = Descent(matrix, rank.is_kept, _working, lambda step, _: step.decrement < least)
    newton(problem, equations, coefficients, active)
    factors = np.exp(np.minimum(matrix.times(coefficients), _LARGEST_LOG))
    slopes = matrix.scaling.without_bases(coefficients)[1].slopes
    faults = _faults(matrix, matrix.weights * factors, rank.is_kept, slopes)
    return Tilt(factors, faults, find_outliers(matrix))


def _working(batch: Batch, block: Block, rows: slice, logs: Floats, loss: Floats) -> Working:
    targets = batch.rows.outcomes[rows]
    weights = batch.rows.weights_of(rows) * np.exp(np.minimum(logs, _LARGEST_LOG))
    parts = weights * (1 + np.maximum(logs - _LARGEST_LOG, 0)) - targets * logs
    loss += reduce_runs(parts, block.bounds)
    return Working(weights, targets - weights)


def _faults(matrix: ModelMatrix, weights: Floats, is_kept: Mask, slopes: Floats) -> list[list[str]]:
    """Checks every column, whether or not the fit kept it, and however the fit ended."""
    coding, targets = matrix.coding, matrix.outcomes
    sums = matrix.with_bases({}).equations(targets + matrix.weights, targets - weights)
    totals = sum_by(coding.level_strata, sums.level_weights, coding.count)
    means = np.add.reduceat(sums.cross, coding.level_starts[:-1]) / totals[:, None]
    spreads = np.sqrt(np.abs(np.diagonal(sums.gram, 0, 1, 2) / totals[:, None] - means**2))
    is_off = ~(np.abs(sums.gradient) <= totals[:, None] * (1e-9 * spreads + 2e-11))
    are_levels_off = ~(np.abs(sums.level_gradient) <= 1e-10 * totals[coding.level_strata])
    is_absent = are_levels_off & (matrix.level_weights == 0)
    faults = [list[str]()] * coding.count
    has_failed = is_off.any(axis=1) | (
        sum_by(coding.level_strata, are_levels_off, coding.count) > 0
    )
    for at in np.flatnonzero(has_failed).tolist():
        # Else the slopes have run off in a direction that parts the group from its target.
        sizes = np.abs(slopes[at]) * spreads[at]
        faults[at] = (
            coding.names(at, np.zeros(len(sizes), bool), is_absent)
            or coding.names(at, is_off[at] & ~is_kept[at] & coding.has_slope[at])
            or coding.names(at, (sizes > 0) & (sizes >= sizes.max(initial=0) / 3))
            or coding.names(at, is_off[at], are_levels_off)
        )
    return [
        names or ["the totals"] * bool(failed)
        for names, failed in zip(faults, has_failed, strict=True)
    ]
