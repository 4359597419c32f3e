"""Each stratum's coefficients in the columns' own units, with their standard errors."""

from collections.abc import Iterator
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from dfmatch._engine.regression.batch import Batch
from dfmatch._engine.regression.fit import Fit
from dfmatch._kernels.regression.equations import Equations
from dfmatch._types import Floats, Mask

Row = tuple[str, float, float]


def coefficient_tables(fit: Fit, *, is_weighted: bool) -> list[list[Row]]:
    """Each term's name, estimate and error, in the design's order. NaN where it is collinear.

    With sampling weights, whose scale means nothing, the errors are the sandwich's.
    """
    linear = fit.linear()
    weights = fit.batches.map(_information, linear)
    bread, meat = fit.equations_with(weights, weights), None
    if is_weighted:
        squares = fit.batches.map(_squared_scores, linear)
        meat = fit.equations_with(squares, squares)
    coding, tables = fit.coding, []
    for at, (start, stop) in enumerate(pairwise(coding.level_starts.tolist())):
        levels = slice(start, stop)
        own_meat = None if meat is None else _of_stratum(meat, at, levels)
        uncertainty = _uncertainty(fit.live[at], _of_stratum(bread, at, levels), own_meat)
        tables.append(list(_table(fit, at, levels, uncertainty)))
    return tables


def _information(batch: Batch, linear: Floats) -> Floats:
    from scipy.special import expit

    priors = batch.rows.priors
    weights: Floats = expit(linear) * expit(-linear) * (1 if priors is None else priors)
    return weights


def _squared_scores(batch: Batch, linear: Floats) -> Floats:
    from scipy.special import expit

    squares: Floats = np.square(batch.rows.priors * (batch.rows.outcomes - expit(linear)))
    return squares


class _Products(NamedTuple):
    gram: Floats
    cross: Floats
    level_weights: Floats


def _of_stratum(equations: Equations, stratum: int, levels: slice) -> _Products:
    return _Products(
        equations.gram[stratum], equations.cross[levels], equations.level_weights[levels]
    )


def _table(fit: Fit, stratum: int, levels: slice, uncertainty: "_Uncertainty") -> Iterator[Row]:
    coding, layout = fit.coding, fit.coding.layout
    covariance, means, own_variances, with_slopes = uncertainty
    dense, is_live, centres = len(layout.dense), fit.live[stratum], coding.centres[stratum]
    to_own = np.eye(layout.width)
    basis = coding.bases.get(stratum, np.eye(dense))
    to_own[:dense, :dense] = coding.factors[stratum][:, None] * basis
    slopes = to_own @ fit.coefficients.slopes[stratum]
    errors = np.sqrt(np.abs(((to_own @ covariance) * to_own).sum(axis=1)))

    def slope(name: str, at: int) -> Row:
        return (name, slopes[at], errors[at]) if is_live[at] else (name, np.nan, np.nan)

    # An intercept is its level's mean logit, less the slopes times the level's mean columns. The
    # first part is independent of the other levels.
    intercepts = fit.coefficients.intercepts[levels] - centres @ slopes[:dense]
    means += centres @ to_own[:dense]
    means[1:] -= means[0]
    with_slopes[1:] -= with_slopes[0]
    intercepts[1:] -= intercepts[0]
    own_variances[1:] += own_variances[0]
    level_errors = np.sqrt(
        np.abs(own_variances + ((means @ covariance - 2 * with_slopes) * means).sum(axis=1))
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
    own_variances: Floats  # its mean logit's variance,
    with_slopes: Floats  # and that logit's covariance with the slopes.


def _uncertainty(is_live: Mask, bread: _Products, meat: _Products | None) -> _Uncertainty:
    live = np.flatnonzero(is_live)
    own = 1 / np.where(bread.level_weights > 0, bread.level_weights, np.inf)
    means = bread.cross * own[:, None]
    gram = _about(means, bread)[0]
    inverse, block = np.zeros(gram.shape), np.ix_(live, live)
    scales = 1 / np.sqrt(np.abs(np.diag(gram)[live]) + 1e-300)
    inverse[block] = np.linalg.pinv(gram[block] * scales * scales[:, None], 1e-15, hermitian=True)
    inverse[block] *= scales * scales[:, None]
    if meat is None:
        return _Uncertainty(inverse, means, own, np.zeros(means.shape))
    gram, cross = _about(means, meat)
    return _Uncertainty(
        inverse @ gram @ inverse, means, meat.level_weights * own**2, cross * own[:, None] @ inverse
    )


def _about(means: Floats, equations: _Products) -> tuple[Floats, Floats]:
    """`gram` and `cross` for the columns less their level's means."""
    cross = equations.cross - means * equations.level_weights[:, None]
    gram = equations.gram + np.tril(equations.gram, -1).T
    return gram - equations.cross.T @ means - means.T @ cross, cross
