"""One stratum's coefficients in the columns' own units, with their standard errors."""

from collections.abc import Iterator

import numpy as np

from dfmatch._engine.regression.fit import Fit
from dfmatch._types import Floats


def coefficient_table(fit: Fit) -> Iterator[tuple[str, float, float]]:
    """Each term's name, estimate and error, in the design's order. NaN where it is collinear."""
    batch, layout = fit.batch, fit.batch.layout
    covariance, means, own_variances = _uncertainty(fit)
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
    # first part is independent of the slopes, and of the other levels.
    intercepts = fit.coefficients.intercepts - batch.centres[0] @ slopes[:dense]
    means += batch.centres[0] @ to_own[:dense]
    means[1:] -= means[0]
    intercepts[1:] -= intercepts[0]
    own_variances[1:] += own_variances[0]
    level_errors = np.sqrt(own_variances + np.abs(((means @ covariance) * means).sum(axis=1)))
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


def _uncertainty(fit: Fit) -> tuple[Floats, Floats, Floats]:
    """The slopes' covariance; each level's mean columns, and its mean logit's variance."""
    from scipy.special import expit

    linear, live = fit.linear(), np.flatnonzero(fit.live[0])
    weights = expit(linear) * expit(-linear)
    equations = fit.equations_with(weights, weights)
    own_variances = 1 / np.where(equations.level_weights > 0, equations.level_weights, np.inf)
    means = equations.cross * own_variances[:, None]
    gram = equations.gram[0] + np.tril(equations.gram[0], -1).T - equations.cross.T @ means
    inverse = np.zeros(gram.shape)
    scales = 1 / np.sqrt(np.abs(np.diag(gram)[live]) + 1e-300)
    scaled = gram[np.ix_(live, live)] * scales * scales[:, None]
    inverse[np.ix_(live, live)] = (
        np.linalg.pinv(scaled, 1e-15, hermitian=True) * scales * scales[:, None]
    )
    return inverse, means, own_variances
