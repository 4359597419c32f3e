"""The groups' mean outcomes, and the effects that compare them."""

import numpy as np

from dfmatch._statistics.estimate import Estimate, Outcomes
from dfmatch._types import Floats


def weighted_means(y: Outcomes, means: Floats, totals: Floats, *, with_leverage: bool) -> Estimate:
    """m = sum(w y) / sum(w) in each group, (S, 2). A row's influence is w (y - m) / sum(w).

    That is weighted least squares on the treatment alone, in which a row's leverage is w / sum(w).
    """
    share = y.weights / y.of_group(totals)
    influence = share * (y.values - y.of_group(means))
    # The mean of one row has no standard error.
    leverage = np.where(share < 1, share, np.nan) if with_leverage else None
    parameters = np.full(y.stratum_count, 2, np.int64)
    return Estimate(means, influence, parameters, leverage, coefficients=share)


def contrast(y: Outcomes, means: Estimate, link: Floats, slope: Floats) -> Estimate:
    """g(m1) - g(m0), (S,), from g(m) and g'(m), (S, 2), by the delta method.

    A treated row's influence on m1 is multiplied by g'(m1), and a control's on m0 by -g'(m0).
    """
    value = link[:, 1] - link[:, 0]
    signed = slope * [-1, 1]
    if fits := means.through_fits:
        fits = fits._replace(influence=fits.influence * signed.take(fits.groups))
    return means._replace(
        through_fits=fits,
        value=np.where(np.isfinite(value), value, np.nan),
        influence=means.influence * y.of_group(signed),
        sampling=tuple(part * y.of_stratum(signed[:, g]) for g, part in enumerate(means.sampling)),
    )


def difference(y: Outcomes, means: Estimate) -> Estimate:
    """m1 - m0."""
    return contrast(y, means, means.value, np.ones_like(means.value))


def log_risk_ratio(y: Outcomes, means: Estimate) -> Estimate:
    """log(m1 / m0)."""
    return contrast(y, means, np.log(means.value), 1 / means.value)


def log_odds_ratio(y: Outcomes, means: Estimate) -> Estimate:
    """logit(m1) - logit(m0)."""
    risk = means.value
    return contrast(y, means, np.log(risk / (1 - risk)), 1 / (risk * (1 - risk)))
