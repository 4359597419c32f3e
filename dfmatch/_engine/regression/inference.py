"""One stratum's coefficients in the columns' own units, with their standard errors."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from dfmatch._engine.regression.fit import Fit
from dfmatch._kernels.regression.equations import Equations
from dfmatch._types import Floats


def coefficient_table(fit: Fit) -> Iterator[tuple[str, float, float]]:
    """Each term's name, estimate and error, in the design's order. NaN where it is collinear."""
    batch, layout = fit.batch, fit.batch.layout
    covariance, means, own_variances, with_slopes = _uncertainty(fit)
    dense, is_live = len(layout.dense), fit.live[0]
    to_own = np.eye(layout.width)
    to_own[:dense, :dense] = batch.factors[0][:, None] * (
        np.eye(dense) if batch.basis is None else batch.basis
    )
    slopes = to_own @ fit.coefficients.slopes[0]
    errors = np.sqrt(np.abs(((to_own @ covariance) * to_own).sum(axis=1)))

    def slope(name: str, at: int) -> tuple[str, float, float]:
        return (name, slopes[at], errors[at]) if is_live[at] else (name, np.nan, np.nan)

    # An intercept is its level's mean logit, less the slopes times the level's mean columns. The
    # first part is independent of the other levels.
    intercepts = fit.coefficients.intercepts - batch.centres[0] @ slopes[:dense]
    means += batch.centres[0] @ to_own[:dense]
    means[1:] -= means[0]
    with_slopes[1:] -= with_slopes[0]
    intercepts[1:] -= intercepts[0]
    own_variances[1:] += own_variances[0]
    level_errors = np.sqrt(
        np.abs(own_variances + ((means @ covariance - 2 * with_slopes) * means).sum(axis=1))
    )
    if batch.design.has_intercept:
        yield "Intercept", intercepts[0], level_errors[0]
    for term in batch.design.terms:
        if term is layout.absorbed:
            names = map(term.column_name, batch.level_codes[1:].tolist())
            yield from zip(names, intercepts[1:], level_errors[1:], strict=True)
        for at, (own, level) in enumerate(layout.dense):
            if own is term:
                yield slope(term.column_name(level), at)
        for own, places in layout.coded:
            for level in np.flatnonzero(places >= 0).tolist() if own is term else ():
                yield slope(term.column_name(level), places[level])


class _Uncertainty(NamedTuple):
    covariance: Floats  # Of the slopes.
    means: Floats  # The rest are for each level: its mean columns,
    own_variances: Floats  # its mean logit's variance,
    with_slopes: Floats  # and that logit's covariance with the slopes.


def _uncertainty(fit: Fit) -> _Uncertainty:
    """With priors, which are sampling weights, it is the sandwich: their scale means nothing."""
    from scipy.special import expit

    linear, live = fit.linear(), np.flatnonzero(fit.live[0])
    weights = expit(linear) * expit(-linear) * (1 if fit.priors is None else fit.priors)
    bread = fit.equations_with(weights, weights)
    own = 1 / np.where(bread.level_weights > 0, bread.level_weights, np.inf)
    means = bread.cross * own[:, None]
    gram = _about(means, bread)[0]
    inverse, block = np.zeros(gram.shape), np.ix_(live, live)
    scales = 1 / np.sqrt(np.abs(np.diag(gram)[live]) + 1e-300)
    inverse[block] = np.linalg.pinv(gram[block] * scales * scales[:, None], 1e-15, hermitian=True)
    inverse[block] *= scales * scales[:, None]
    if fit.priors is None:
        return _Uncertainty(inverse, means, own, np.zeros(means.shape))
    squares = np.square(fit.priors * (fit.outcomes - expit(linear)))
    meat = fit.equations_with(squares, squares)
    gram, cross = _about(means, meat)
    return _Uncertainty(
        inverse @ gram @ inverse, means, meat.level_weights * own**2, cross * own[:, None] @ inverse
    )


def _about(means: Floats, equations: Equations) -> tuple[Floats, Floats]:
    """`gram` and `cross` for the columns less their level's means."""
    cross = equations.cross - means * equations.level_weights[:, None]
    gram = equations.gram[0] + np.tril(equations.gram[0], -1).T
    return gram - equations.cross.T @ means - means.T @ cross, cross
