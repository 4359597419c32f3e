"""Adjusted mean outcomes, by g-computation.

outcome ~ treatment * covariates is one model for each group. Each is fitted on its own group's
rows, and predicts for everyone.
"""

from typing import NamedTuple

import numpy as np

from dfmatch._columns.merging import merged
from dfmatch._statistics.estimate import Estimate
from dfmatch._statistics.regression.diagnosis import Diagnosis, diagnose
from dfmatch._statistics.regression.fit import Fit
from dfmatch._statistics.regression.projection import Projection
from dfmatch._statistics.regression.rank import rank_with
from dfmatch._types import Floats, Mask

_CERTAIN = 15  # In a fit that separates, a logit beyond this is on its way to infinity.


class ModelFaults(NamedTuple):
    """Each has an entry for each stratum."""

    unknown_terms: list[list[str]]  # That only the other group's rows could show.
    unknown_rows: Floats  # Of the target, whose predictions depend on a term that was dropped.
    certain_rows: Floats  # That it predicts perfectly.
    diagnosis: Diagnosis


def mean_prediction(
    fit: Fit, target: Floats, *limits: Floats, with_leverage: bool, with_sampling: bool
) -> Estimate:
    """m = sum(a mu(x'b)), (S,), over rows whose weights a in `target`, (n,), sum to 1.

    With the fit's weights w, V = diag(w mu'), and the covariates fixed, a row's influence is

        w (y - mu) x' (X'VX)^-1 sum(a mu' x),

    which is its influence on b times dm/db (Hernan and Robins, Causal Inference: What If, 13.3;
    the delta method). As a draw from a population, it has the further influence a (mu - m).
    Any `limits` are each row's least and greatest prediction. The influence above ignores them.
    """
    x, w, y = fit.matrix, fit.matrix.weights, fit.matrix.outcomes
    mu, slope = fit.means_and_slopes()
    projection = Projection(x, fit.is_kept, w * slope, target * slope)
    coefficients = w * projection.fitted()
    influence = coefficients * (y - mu)
    leverage = projection.leverages() if with_leverage else None
    mu = np.clip(mu, *limits) if limits else mu
    mean = x.total(target * mu)
    sampling = (target * (mu - x.of_stratum(mean)),) if with_sampling else ()
    return Estimate(mean, influence, fit.rank.sizes, leverage, sampling, coefficients)


def of_both_groups(controls: Estimate, treated: Estimate) -> Estimate:
    """A row has no weight in the other group's model, and so no influence or leverage there."""
    both = merged(controls._replace(sampling=()), treated._replace(sampling=()))
    value = np.column_stack([controls.value, treated.value])
    return both._replace(value=value, sampling=controls.sampling + treated.sampling)


def model_faults(fit: Fit, target: Floats) -> ModelFaults:
    x, certain = fit.matrix, np.zeros(len(fit.endings))
    unknown, affected = [list[str]()] * len(certain), np.zeros(len(certain))
    if not (fit.is_kept.all() and fit.rank.has_rows.all()):
        wider = rank_with(x, x.weights + target)
        slopes, levels = wider.is_kept & ~fit.is_kept, wider.has_rows & ~fit.rank.has_rows
        for at in np.flatnonzero(wider.sizes > fit.rank.sizes).tolist():
            unknown[at] = x.coding.names(at, slopes[at], levels)
        affected = x.total(
            _is_out_of_span(fit) & (target > 1e-6 * x.of_stratum(x.total(target) / x.coding.sizes))
        )
    if fit.has_failed.any():
        certain = x.total((np.abs(fit.linear_predictor) > _CERTAIN) & (x.weights > 0))
    return ModelFaults(unknown, affected, certain * fit.has_failed, diagnose(fit))


def _is_out_of_span(fit: Fit) -> Mask:
    """The rows in which the kept columns do not give the dropped ones, as they do in the fit."""
    x, blend = fit.matrix, fit.matrix.coding.no_coefficients()
    is_dropped = x.coding.has_slope & ~fit.is_kept
    blend.slopes[:] = is_dropped * np.sqrt(np.arange(2, is_dropped.shape[1] + 2, dtype=np.int64))
    blend.intercepts[:] = ~fit.rank.has_rows
    dropped = x.with_bases({}).times(blend)
    given = Projection(x, fit.is_kept, x.weights, x.weights * dropped).fitted()
    is_apart: Mask = np.abs(dropped - given) > 1e-4
    return is_apart
