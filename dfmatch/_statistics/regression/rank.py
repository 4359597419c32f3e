"""Decides a model's rank: a column is kept unless the columns before it explain it to rounding.

X'WX shows the share of each column's squares that is left unexplained. It squares the columns'
condition, so where they are nearly collinear, as powers of a year are, a QR decomposition decides.
"""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from dfmatch._kernels.regression.equations import Equations
from dfmatch._statistics.regression.matrix import ModelMatrix
from dfmatch._statistics.regression.orthogonal import orthogonalised, triangles
from dfmatch._types import Floats, Ints, Mask

# As shares of a column's squares. X'WX knows nothing below the last.
_TOO_CLOSE_TO_CALL, _LEAST_UNEXPLAINED, _NOISE = 1e-8, 1e-10, 1e-13
_PLAINLY_INDEPENDENT = 1e-7  # As a share of a column's length.
# As multiples of what rounding could leave. A file with 15 digits leaves about 15.
_MORE_THAN_ROUNDING, _ENOUGH_TO_FIT = 50, 1000


class Rank(NamedTuple):
    """The masks are (S, slopes)."""

    is_kept: Mask
    is_lost: Mask  # Dropped, though not collinear to rounding.
    sizes: Ints  # (S,): the kept slopes and the intercepts.
    has_rows: Mask  # For each intercept.


def find_rank(
    matrix: ModelMatrix,
    equations_of: Callable[[ModelMatrix], Equations],
    weights: Floats | None = None,
) -> tuple[ModelMatrix, Rank, Equations]:
    """Also the matrix to fit on, and its equations, which serve for the fit's first step.

    `weights` are those of the equations, if they use other rows than the matrix's own.
    """
    equations, dense = equations_of(matrix), slice(len(matrix.coding.layout.dense))
    unexplained, is_lost = _unexplained(matrix, equations), np.zeros_like(matrix.coding.has_slope)
    varies = matrix.coding.has_slope[:, dense] & (matrix.scaling.factors > 0)
    is_doubtful = varies & (unexplained[:, dense] < _TOO_CLOSE_TO_CALL)
    if len(strata := np.flatnonzero(is_doubtful.any(axis=1))):
        found = triangles(matrix, strata, weights)
        bases, clearances = orthogonalised(found, _is_independent)
        is_independent = bases.any(axis=1)
        is_lost[strata, dense] = ~is_independent & (clearances > _MORE_THAN_ROUNDING)
        unexplained[strata, dense] *= is_independent
        if (needs_basis := (is_independent & is_doubtful[strata]).any(axis=1)).any():
            matrix = matrix.with_bases(
                dict(zip(strata[needs_basis].tolist(), bases[needs_basis], strict=True))
            )
            equations = equations_of(matrix)
            unexplained = _unexplained(matrix, equations)
            # What a large category all but explains, the decomposition has not seen.
            is_lost[:, dense] |= (unexplained[:, dense] > _NOISE) & (
                unexplained[:, dense] <= _LEAST_UNEXPLAINED
            )
    is_kept = matrix.coding.has_slope & (unexplained > _LEAST_UNEXPLAINED)
    has_rows = (matrix.level_weights if weights is None else equations.level_weights) > 0
    intercepts = np.bincount(matrix.coding.level_strata[has_rows], minlength=len(is_kept))
    return matrix, Rank(is_kept, is_lost, intercepts + is_kept.sum(axis=1), has_rows), equations


def rank_with(matrix: ModelMatrix, weights: Floats) -> Rank:
    """What it would be with these weights."""
    return find_rank(matrix.with_bases({}), lambda x: x.equations(weights, weights), weights)[1]


def _is_independent(share: Floats, clearance: Floats) -> Mask:
    return (share > _PLAINLY_INDEPENDENT) | (clearance > _ENOUGH_TO_FIT)


def _unexplained(matrix: ModelMatrix, equations: Equations) -> Floats:
    has_slope = matrix.coding.has_slope
    return matrix.solve(
        Equations(*map(np.copy, equations)), has_slope, None, _LEAST_UNEXPLAINED
    ).unexplained
