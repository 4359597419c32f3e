"""What a page knows of one outcome."""

from dataclasses import dataclass, field
from typing import Any, NamedTuple

import numpy as np

from dfmatch._analysis.effect.options import Effect
from dfmatch._analysis.effect.sample import EffectSample
from dfmatch._analysis.effect.spec import EffectSpec
from dfmatch._analysis.sensitivity import Sensitivity
from dfmatch._columns.field import Data
from dfmatch._columns.shards import whole_table
from dfmatch._errors import MatchError, holding_warnings
from dfmatch._statistics.e_values import e_value

Figures = dict[str, Any]  # A row of a verb's table.
GAMMAS = (1, 1.05, 1.1, 1.2, 1.3, 1.4, 1.5, 1.75, 2, 2.5, 3, 4, 5)
_SIGNIFICANT = 0.05


class Analysis(NamedTuple):
    name: str  # "crude", "matched" or "weighted".
    figures: Figures  # With the details.
    stratum: str = ""


@dataclass
class Outcome:
    """`sample` is that of the main analysis, which is first for each of its strata."""

    effect: Effect
    sample: EffectSample
    main: list[Analysis]
    others: list[Analysis] = field(default_factory=list)
    subgroups: list[Figures] = field(default_factory=list)
    within_sets: Figures | None = None  # The conditional odds ratio of a case-control study.

    @property
    def spec(self) -> EffectSpec:
        return self.sample.spec


def quiet_sample(spec: EffectSpec, data: Data) -> EffectSample:
    """For a frame whose estimate gives the warnings."""
    with holding_warnings():
        return EffectSample(spec, whole_table(data))


def hidden_bias(outcome: Outcome) -> str:
    """How strong an unmeasured confounder would have to be, in words."""
    figures, null = outcome.main[0].figures, float(bool(outcome.spec.measure.as_risk_ratio))
    if len(outcome.main) > 1:
        return "No bound is given for strata. Report without group_by for one."
    if figures["std_error"] is None:
        return "There is no estimate to explain."
    if figures["conf_low"] <= null <= figures["conf_high"]:
        return "The interval includes no effect even without hidden bias."
    if figures["e_value"] is not None:
        return (
            f"The E-value is {figures['e_value']:.2f}. To explain the estimate away, a confounder "
            "would need a risk ratio that large with both the treatment and the outcome. To bring "
            f"the interval to 1, it would need {figures['e_value_limit']:.2f}."
        )
    p_values = _rosenbaum_bounds(outcome, is_positive=figures["estimate"] > 0)
    risks = sorted([figures["mean_treated"], figures["mean_control"]])
    is_of_risks = outcome.sample.has_events and not outcome.spec.measure.is_of_time
    if p_values is None and is_of_risks and risks[0] > 0:
        return (
            f"The E-value of the ratio of the two risks is {e_value(risks[1] / risks[0]):.2f}. To "
            "explain the estimate away, a confounder would need a risk ratio that large with both "
            "the treatment and the outcome."
        )
    if p_values is None:
        return (
            "No bound is given: Rosenbaum's needs separate sets with one treated person each and "
            "no follow-up time, and an E-value needs a ratio."
        )
    survived = int(np.count_nonzero(p_values < _SIGNIFICANT))
    if not survived:
        return "The one-sided test of Rosenbaum is not significant at 5% even without hidden bias."
    lost = f", but not by {GAMMAS[survived]:g}" if survived < len(GAMMAS) else ""
    return (
        "By Rosenbaum's bounds, the one-sided p-value stays under 0.05 if a hidden trait "
        f"multiplies the odds of treatment by up to {GAMMAS[survived - 1]:g}{lost}."
    )


def _rosenbaum_bounds(outcome: Outcome, *, is_positive: bool) -> Any:
    spec = outcome.spec
    if spec.time or spec.fields.has_classes or spec.fields.sampling:
        return None
    options = Sensitivity(
        matched=outcome.effect.matched,
        outcome=spec.outcome.name,
        gammas=GAMMAS,
        alternative="greater" if is_positive else "less",
        missing="skip_sets",
    )
    try:
        with holding_warnings() as warnings:
            bounds = options.bounds(spec.fields, spec.outcome, outcome.sample.rows.whole.frame.data)
    except MatchError:  # The sets are not of that kind.
        return None
    is_too_few = any("too few" in message for message in warnings)
    return None if is_too_few else bounds["p_value"].to_numpy()
