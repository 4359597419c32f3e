"""How strong an unmeasured confounder would have to be."""

from enum import Enum, auto

import numpy as np

from dfmatch._analysis.effect.options import Effect
from dfmatch._analysis.effect.sample import EffectSample
from dfmatch._analysis.sensitivity import Sensitivity
from dfmatch._errors import MatchError, holding_warnings
from dfmatch._statistics.e_values import e_value

GAMMAS = (1, 1.05, 1.1, 1.2, 1.3, 1.4, 1.5, 1.75, 2, 2.5, 3, 4, 5)
_SIGNIFICANT = 0.05


class NoBound(Enum):
    """Why Rosenbaum's bounds cannot be had."""

    FOLLOW_UP = auto()
    SAMPLING_WEIGHTS = auto()
    IMPUTATIONS = auto()
    DROPOUT = auto()
    NO_SEPARATE_SETS = auto()
    FEW_SETS = auto()


def survived_gammas(effect: Effect, sample: EffectSample, *, is_positive: bool) -> int | NoBound:
    """At how many of `GAMMAS` the one-sided p-value stays under 0.05."""
    spec = sample.spec
    if spec.time or spec.fields.sampling:
        return NoBound.FOLLOW_UP if spec.time else NoBound.SAMPLING_WEIGHTS
    if spec.fields.imputations or sample.unseen.any():
        return NoBound.IMPUTATIONS if spec.fields.imputations else NoBound.DROPOUT
    if not spec.fields.kind.has_sets:
        return NoBound.NO_SEPARATE_SETS
    options = Sensitivity(
        matched=effect.matched,
        outcome=spec.outcome.name,
        gammas=GAMMAS,
        alternative="greater" if is_positive else "less",
        missing="skip_sets",
    )
    try:
        with holding_warnings() as concerns:
            bounds = options.bounds(spec.fields, spec.outcome, sample.rows.whole.frame.data)
    except MatchError:
        return NoBound.NO_SEPARATE_SETS
    if any(concern.kind == "few events" for concern in concerns):
        return NoBound.FEW_SETS
    return int(np.count_nonzero(bounds["p_value"].to_numpy() < _SIGNIFICANT))


def e_values_of_risks(first: float, second: float, share: float) -> list[float]:
    """Of their ratio R, and of R^s, for the share s of their difference that its nearer limit is.

    That is the test-based limit of Miettinen (1976).
    """
    return [float(e_value(np.array((first / second) ** power))) for power in (1, share)]
