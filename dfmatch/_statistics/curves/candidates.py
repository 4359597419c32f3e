"""Which terms are tried in each stratum."""

import numpy as np

from dfmatch._kernels.regression.candidates import BEND, PRODUCT, STEP
from dfmatch._statistics.curves.quantiles import quantiles
from dfmatch._statistics.curves.terms import Curve, at_knots, products
from dfmatch._statistics.regression.matrix import ModelMatrix
from dfmatch._types import Floats, Ints, Mask

MOST_COLUMNS = 200  # Their products number 20,000.
SCREENED_COLUMNS = (
    50  # Of a model that has more. By chance alone, 12 of their products would enter.
)
_DECILES = np.arange(11, dtype=np.int64) / 10
_FINE = np.array(
    [0, 0.001, 0.005, 0.01, *np.arange(1, 50, dtype=np.int64) / 50, 0.99, 0.995, 0.999, 1]
)


class GroupCounts:
    """For each stratum."""

    def __init__(self, matrix: ModelMatrix) -> None:
        is_fitted, weights = matrix.weights > 0, matrix.weights
        self.rows: Ints = matrix.total(is_fitted).astype(np.int64)
        treated = matrix.total(is_fitted & (matrix.outcomes > 0))
        self.smaller_group: Floats = np.minimum(treated, self.rows - treated)
        # With unequal weights, a score statistic is this many times too large (Kish 1965).
        self.inflation: Floats = matrix.total(weights**2) / matrix.total(weights)


def _multiplied(matrix: ModelMatrix) -> Mask:
    """Each stratum's dense columns that vary, or of very many, those that part its groups most.

    That is by their correlation with the treatment (Fan and Lv 2008).
    """
    varies: Mask = matrix.scaling.factors > 0
    if varies.shape[1] <= MOST_COLUMNS:
        return varies
    weights, dense = matrix.weights, slice(varies.shape[1])
    totals = matrix.total(weights)
    shares = matrix.of_stratum(matrix.total(weights * matrix.outcomes) / totals)
    sums = matrix.equations(weights, weights * (matrix.outcomes - shares))
    moments = np.add.reduceat(sums.cross, matrix.coding.level_starts[:-1])[:, dense]
    whole = np.diagonal(sums.gram, axis1=1, axis2=2)[:, dense]
    squares = whole - moments**2 / totals[:, None]
    strengths = sums.gradient[:, dense] ** 2 / np.where(squares > 1e-9 * whole, squares, np.inf)
    # Rounding breaks no tie: the earlier column wins it.
    strengths = (strengths / strengths.max(axis=1, keepdims=True).clip(1e-300)).round(9)
    ranks = np.argsort(np.argsort(-strengths, axis=1, kind="stable"), axis=1)
    return varies & (ranks < SCREENED_COLUMNS)


def first_candidates(matrix: ModelMatrix, strata: list[int], rows: Ints) -> dict[int, list[Curve]]:
    """The product of every two such columns, and each number's square and bends at its deciles."""
    varies, dense = matrix.scaling.factors > 0, matrix.coding.layout.dense
    multiplied = _multiplied(matrix) if strata else varies
    found = {at: products(matrix.coding, multiplied[at].tolist()) for at in strata}
    is_number = np.array([column.level is None for column in dense], bool)
    places = [(at, j) for at in strata for j in np.flatnonzero(varies[at] & is_number).tolist()]
    for (at, j), knots in zip(
        places, quantiles(matrix, places, rows, _DECILES) if places else (), strict=True
    ):
        found[at] += [] if multiplied[at, j] else [Curve(PRODUCT, j, j)]
        found[at] += at_knots(BEND, j, knots, knots)
    return found


def finer_candidates(
    matrix: ModelMatrix, places: list[tuple[int, int]], rows: Ints
) -> list[list[Curve]]:
    """For each stratum and number: bends and steps at every second percentile, and in the tails."""
    return [
        at_knots(BEND, j, knots, knots) + at_knots(STEP, j, knots, knots)
        for (_, j), knots in zip(places, quantiles(matrix, places, rows, _FINE), strict=True)
    ]
