"""How strong an unmeasured confounder would have to be, in words."""

from dfmatch._analysis.diagnostics.hidden_bias import (
    GAMMAS,
    NoBound,
    e_values_of_risks,
    survived_gammas,
)
from dfmatch._paper.findings import OutcomeFindings

_NO_BOUND = {
    NoBound.FOLLOW_UP: "do not apply to an outcome in time",
    NoBound.SAMPLING_WEIGHTS: "do not allow for sampling weights",
    NoBound.IMPUTATIONS: "do not pool imputed copies",
    NoBound.DROPOUT: "do not allow for drop-out",
    NoBound.NO_SEPARATE_SETS: "need separate sets with one treated person each",
    NoBound.FEW_SETS: "need more sets whose outcomes differ",
}
_TO_EXPLAIN = (
    "To explain the estimate away, a confounder would need a risk ratio that large with both the "
    "treatment and the outcome (VanderWeele and Ding 2017). To bring the interval to no effect, it "
    "would need"
)


def hidden_bias(outcome: OutcomeFindings) -> str:
    """What follows the outcome's name and a colon."""
    main, measure = outcome.main[0], outcome.spec.measure
    if len(outcome.main) > 1:
        return "no bound is given for strata."
    if main.estimate is None or main.conf_low is None or main.conf_high is None:
        return "there is no estimate to explain."
    if main.conf_low <= measure.is_ratio <= main.conf_high:
        return "the interval includes no effect even without hidden bias."
    if main.e_value is not None:
        return f"the E-value is {main.e_value:.2f}. {_TO_EXPLAIN} {main.e_value_limit:.2f}."
    survived = survived_gammas(outcome.effect, outcome.sample, is_positive=main.estimate > 0)
    if isinstance(survived, NoBound):
        risks = main.mean_treated or 0, main.mean_control or 0
        if outcome.sample.has_events and not measure.is_of_time and min(risks) > 0:
            nearer = min(main.conf_low, main.conf_high, key=abs)
            value, limit = e_values_of_risks(*risks, nearer / main.estimate)
            return (
                f"the E-value of the ratio of the two risks is {value:.2f}. {_TO_EXPLAIN} about "
                f"{limit:.2f}."
            )
        reason = _NO_BOUND[survived]
        return f"no bound is given. Rosenbaum's bounds {reason}, and an E-value needs a ratio."
    if not survived:
        return "the one-sided test of Rosenbaum (2007) is not significant at 5% even without it."
    lost = f", but not by {GAMMAS[survived]:g}" if survived < len(GAMMAS) else ""
    return (
        "by the bounds of Rosenbaum (2007), the one-sided p-value stays under 0.05 if a hidden "
        f"trait multiplies the odds of treatment by up to {GAMMAS[survived - 1]:g}{lost}."
    )
