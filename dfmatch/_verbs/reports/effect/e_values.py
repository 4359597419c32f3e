"""E-values (VanderWeele and Ding 2017): the confounding that it would take to explain a ratio."""

import numpy as np

from dfmatch._types import Floats, Measure

RARE = 0.15  # Below this risk, an odds or hazard ratio is read as a risk ratio.


def e_values(
    measure: Measure, ratio: Floats, low: Floats, high: Floats, risk: Floats
) -> list[Floats]:
    """For the estimate, and for the limit nearer to 1. That is 1 if the interval holds 1."""
    if measure == "difference":
        return [np.full(len(ratio), np.nan)] * 2
    nearer = np.minimum(np.maximum(low, 1), high)
    return [_e_value(_as_risk_ratio(measure, own, risk)) for own in (ratio, nearer)]


def _as_risk_ratio(measure: Measure, ratio: Floats, risk: Floats) -> Floats:
    root = np.sqrt(ratio)
    common = {"odds_ratio": root, "hazard_ratio": (1 - 0.5**root) / (1 - 0.5 ** (1 / root))}
    return np.where(risk < RARE, ratio, common.get(measure, ratio))


def _e_value(ratio: Floats) -> Floats:
    away = np.maximum(ratio, 1 / ratio)
    value: Floats = away + np.sqrt(away * (away - 1))
    return value
