"""E-values (VanderWeele and Ding 2017): the confounding that it would take to explain a ratio."""

from collections.abc import Callable

import numpy as np

from dfmatch._types import Floats

RARE = 0.15  # Below this risk, an odds or hazard ratio is read as a risk ratio.


def e_values(
    as_risk_ratio: Callable[[Floats], Floats],
    ratio: Floats,
    low: Floats,
    high: Floats,
    risk: Floats,
) -> Floats:
    """R + sqrt(R (R - 1)), for a risk ratio R above 1, (2, S).

    The first is for the estimate, and the second for the limit nearer to 1, or 1 if that is inside.
    """
    ratios = np.array([ratio, np.minimum(np.maximum(low, 1), high)])
    ratios = np.where(risk < RARE, ratios, as_risk_ratio(ratios))
    return e_value(ratios)


def e_value(ratios: Floats) -> Floats:
    """Of risk ratios on either side of 1."""
    away: Floats = np.maximum(ratios, 1 / ratios)
    return away + np.sqrt(away * (away - 1))


def from_hazard_ratio(ratio: Floats) -> Floats:
    """(1 - 0.5^sqrt(HR)) / (1 - 0.5^sqrt(1 / HR)): about the risk ratio of a common outcome."""
    return (1 - 0.5 ** np.sqrt(ratio)) / (1 - 0.5 ** np.sqrt(1 / ratio))
