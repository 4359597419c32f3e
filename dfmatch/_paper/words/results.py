"""The sentences and figures that give the estimates."""

from collections.abc import Iterator
from textwrap import fill

from dfmatch._analysis.diagnostics.hidden_bias import (
    GAMMAS,
    NoBound,
    e_value_of_risks,
    survived_gammas,
)
from dfmatch._analysis.figures import (
    as_figure,
    as_p_equals,
    as_p_value,
    as_percent,
    capitalised,
    in_a_sentence,
    rounding_error,
)
from dfmatch._paper.findings import Analysis, Findings, OutcomeFindings
from dfmatch._paper.groups import TARGET_GROUPS, Groups
from dfmatch._paper.words.check import Check, verdict

EVERYONE = {"ATT": "treated", "ATC": "controls", "ATE": "people", "ATO": "people"}
_MOST_UNSEEN = 0.05  # If the match drops more, the result also gives the effect in everyone.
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
    "treatment and the outcome."
)


def summary(findings: Findings, checks: list[Check]) -> str:
    (before, after), names = findings.groups.counts, findings.names
    counts = [f"{after[at]:,.0f} of {before[at]:,.0f} ({names.groups[at]})" for at in (1, 0)]
    copies = findings.groups.copies
    average = f", on average over {copies} imputed copies" if copies > 1 else ""
    lines = [f"Matched {counts[0]} with {counts[1]}{average}.", *results(findings)]
    if findings.groups.description.kind.is_weighted:
        sizes = findings.groups.description.sizes[1].effective_sizes().sum(axis=0)
        lines[0] = (
            f"Weighted {after[1]:,.0f} ({names.groups[1]}) and {after[0]:,.0f} "
            f"({names.groups[0]}), with effective sizes of {sizes[1]:,.0f} and "
            f"{sizes[0]:,.0f}{average}."
        )
    lines += [f"{verdict(checks).capitalize()}."]
    lines += [f"- {check.title}: {check.text}" for check in checks if not check.passes]
    return "\n".join(fill(line, 96, subsequent_indent="  ") for line in lines)


def results(findings: Findings) -> Iterator[str]:
    controls, treated = findings.names.groups
    for outcome in findings.outcomes:
        name, title = findings.names.of(outcome.plan.name), outcome.effect.measure_title
        name += " (a negative control)" * outcome.plan.is_negative_control
        if outcome.within_sets:
            yield (
                f"Within the sets, each unit of {name} multiplies the odds of being a case by "
                f"{with_interval(outcome.within_sets, True, 0.95)}. That is by conditional "
                "logistic regression, with no other term, and is the estimate for a case-control "
                "study."
            )
        for analysis in outcome.main:
            start = f"{name}, in {analysis.stratum}:" if analysis.stratum else f"{name}:"
            if analysis.estimate is None:
                yield (
                    f"{start} there is no estimate of the {in_a_sentence(title)}. The checks say "
                    "why."
                )
                continue
            spec, means = outcome.spec, mean_figures(outcome, analysis)
            goes_on = spec.measure.is_of_time and outcome.sample.competing
            yield (
                f"{start} the {in_a_sentence(title)}, {treated} against {controls}, is "
                f"{with_interval(analysis, spec.measure.is_ratio, spec.level)}. The "
                f"{kind_of_mean(outcome)} is {means[0]} against {means[1]}"
                f"{', which counts the time after a competing event' if goes_on else ''}."
            )
        yield from _in_everyone(outcome, findings.groups)


def _in_everyone(outcome: OutcomeFindings, groups: Groups) -> Iterator[str]:
    targets, spec = TARGET_GROUPS[groups.description.estimand], outcome.spec
    total = (groups.counts - groups.unsampled)[0, targets].sum()
    if not (outcome.further and groups.dropped[targets].sum() > _MOST_UNSEEN * total):
        return
    analysis, null_because, concerns = outcome.further[0]
    everyone = f"all the {total:,.0f} {EVERYONE[groups.description.estimand]}"
    doubts = [capitalised(concern.finding) for concern in concerns]
    if analysis.estimate is None:
        start = f"The data cannot tell the effect in {everyone}"
        yield f"{start}: {null_because}." if null_because else " ".join([f"{start}.", *doubts])
    else:
        figures = with_interval(analysis, spec.measure.is_ratio, spec.level)
        yield " ".join(
            [f"That is in those matched. In {everyone}, by weighting, it is {figures}.", *doubts]
        )


def with_interval(analysis: Analysis, is_ratio: bool, level: float) -> str:
    value, interval, _ = estimate_figures(analysis, is_ratio)
    return f"{value} ({100 * level:g}% interval {interval}; {as_p_equals(analysis.p_value)})"


def estimate_figures(analysis: Analysis, is_ratio: bool) -> list[str]:
    error = rounding_error(analysis.estimate, analysis.std_error, is_ratio)
    low, high = as_figure(analysis.conf_low, error), as_figure(analysis.conf_high, error)
    interval = "none" if analysis.conf_low is None else f"{low} to {high}"
    return [as_figure(analysis.estimate, error), interval, as_p_value(analysis.p_value)]


def kind_of_mean(outcome: OutcomeFindings) -> str:
    measure = outcome.spec.measure
    if measure.is_of_rates or measure.is_of_time:
        return "rate" if measure.is_of_rates else outcome.effect.mean_time
    if measure.takes_time:
        return "share with an event"
    if not outcome.sample.has_events:
        return "mean"
    return "share" if outcome.within_sets else "risk"


def mean_figures(outcome: OutcomeFindings, analysis: Analysis) -> list[str]:
    means = analysis.mean_treated, analysis.mean_control
    if kind_of_mean(outcome) in ("risk", "share", "share with an event"):
        return ["none" if mean is None else as_percent(mean) for mean in means]
    error = None if outcome.spec.measure.is_ratio else analysis.std_error
    return [as_figure(mean, error) for mean in means]


def hidden_bias(outcome: OutcomeFindings) -> str:
    """How strong an unmeasured confounder would have to be."""
    main, measure = outcome.main[0], outcome.spec.measure
    if len(outcome.main) > 1:
        return "No bound is given for strata. Report without group_by for one."
    if main.estimate is None or main.conf_low is None or main.conf_high is None:
        return "There is no estimate to explain."
    if main.conf_low <= measure.is_ratio <= main.conf_high:
        return "The interval includes no effect even without hidden bias."
    if main.e_value is not None:
        return (
            f"The E-value is {main.e_value:.2f}. {_TO_EXPLAIN} To bring the interval to 1, it "
            f"would need {main.e_value_limit:.2f}."
        )
    survived = survived_gammas(outcome.effect, outcome.sample, is_positive=main.estimate > 0)
    if isinstance(survived, NoBound):
        risks = main.mean_treated or 0, main.mean_control or 0
        if outcome.sample.has_events and not measure.is_of_time and min(risks) > 0:
            e_value = e_value_of_risks(*risks)
            return f"The E-value of the ratio of the two risks is {e_value:.2f}. {_TO_EXPLAIN}"
        reason = _NO_BOUND[survived]
        return f"No bound is given: Rosenbaum's bounds {reason}, and an E-value needs a ratio."
    if not survived:
        return "The one-sided test of Rosenbaum is not significant at 5% even without hidden bias."
    lost = f", but not by {GAMMAS[survived]:g}" if survived < len(GAMMAS) else ""
    return (
        "By Rosenbaum's bounds, the one-sided p-value stays under 0.05 if a hidden trait "
        f"multiplies the odds of treatment by up to {GAMMAS[survived - 1]:g}{lost}."
    )
