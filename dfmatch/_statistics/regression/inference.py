"""Each stratum's coefficients in the columns' own units, with their standard errors."""

from collections.abc import Iterator
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from dfmatch._kernels.regression.equations import Equations
from dfmatch._statistics.regression.fit import Fit
from dfmatch._types import Floats

Row = tuple[str, float, float]


def coefficient_tables(fit: Fit, *, is_weighted: bool) -> list[list[Row]]:
    """Each term's name, estimate and error, in the design's order. NaN where it is collinear.

    The covariance is B^-1, for B = X' W p (1 - p) X. With sampling weights, whose scale means
    nothing, it is the sandwich B^-1 M B^-1, for M = X' (W (y - p))^2 X (White 1982).
    """
    x, (probabilities, slopes), meat, tables = fit.matrix, fit.means_and_slopes(), None, []
    information = x.weights * slopes
    bread = x.equations(information, information)
    x.solve(bread, fit.is_kept)
    if is_weighted:
        squares = np.square(x.weights * (x.outcomes - probabilities))
        meat = x.equations(squares, squares)
    for at, (start, stop) in enumerate(pairwise(x.coding.level_starts.tolist())):
        levels = slice(start, stop)
        its_meat = None if meat is None else _of_stratum(meat, at, levels)
        uncertainty = _uncertainty(_of_stratum(bread, at, levels), its_meat)
        tables.append(list(_table(fit, at, levels, uncertainty)))
    return tables


class _Products(NamedTuple):
    gram: Floats
    cross: Floats
    level_weights: Floats


def _of_stratum(equations: Equations, stratum: int, levels: slice) -> _Products:
    return _Products(
        equations.gram[stratum], equations.cross[levels], equations.level_weights[levels]
    )


def _table(fit: Fit, stratum: int, levels: slice, uncertainty: "_Uncertainty") -> Iterator[Row]:
    coding, layout, scaling = fit.matrix.coding, fit.matrix.coding.layout, fit.matrix.scaling
    covariance, means, level_variances, with_slopes = uncertainty
    dense, is_kept, centres = len(layout.dense), fit.is_kept[stratum], scaling.centres[stratum]
    to_units = np.eye(layout.width)
    basis = scaling.bases.get(stratum, np.eye(dense))
    to_units[:dense, :dense] = scaling.factors[stratum][:, None] * basis
    slopes = to_units @ fit.coefficients.slopes[stratum]
    errors = np.sqrt(np.abs(((to_units @ covariance) * to_units).sum(axis=1)))

    def slope(name: str, at: int) -> Row:
        return (name, slopes[at], errors[at]) if is_kept[at] else (name, np.nan, np.nan)

    # An intercept is its level's mean logit, less the slopes times the level's mean columns. The
    # first part is independent of the other levels.
    intercepts = fit.coefficients.intercepts[levels] - centres @ slopes[:dense]
    means += centres @ to_units[:dense]
    means[1:] -= means[0]
    with_slopes[1:] -= with_slopes[0]
    intercepts[1:] -= intercepts[0]
    level_variances[1:] += level_variances[0]
    level_errors = np.sqrt(
        np.abs(level_variances + ((means @ covariance - 2 * with_slopes) * means).sum(axis=1))
    )
    if coding.has_intercept:
        yield "Intercept", intercepts[0], level_errors[0]
    for position, term in enumerate(coding.terms):
        if position == layout.absorbed:
            names = map(term.column_name, coding.level_codes[levels][1:].tolist())
            yield from zip(names, intercepts[1:], level_errors[1:], strict=True)
        for level, at in layout.slopes_of(position).items():
            if coding.has_slope[stratum, at]:
                yield slope(term.column_name(level), at)


class _Uncertainty(NamedTuple):
    covariance: Floats  # Of the slopes.
    means: Floats  # The rest are for each level: its mean columns,
    level_variances: Floats  # its mean logit's variance,
    with_slopes: Floats  # and that logit's covariance with the slopes.


def _uncertainty(bread: _Products, meat: _Products | None) -> _Uncertainty:
    """`bread.gram` is Cholesky's factor, with the intercepts eliminated."""
    variances = 1 / np.where(bread.level_weights > 0, bread.level_weights, np.inf)
    means, solved = bread.cross * variances[:, None], np.flatnonzero(np.diag(bread.gram))
    inverse, block = np.zeros(bread.gram.shape), np.ix_(solved, solved)
    root = np.linalg.inv(bread.gram[block])
    inverse[block] = root.T @ root
    if meat is None:
        return _Uncertainty(inverse, means, variances, np.zeros(means.shape))
    # The meat's products, for the columns less their level's means.
    cross = meat.cross - means * meat.level_weights[:, None]
    gram = meat.gram + np.tril(meat.gram, -1).T - meat.cross.T @ means - means.T @ cross
    with_slopes = cross * variances[:, None] @ inverse
    covariance = inverse @ gram @ inverse
    return _Uncertainty(covariance, means, meat.level_weights * variances**2, with_slopes)
