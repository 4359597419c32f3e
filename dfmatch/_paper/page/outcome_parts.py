"""The parts of a page that show the outcomes."""

from collections.abc import Iterator
from functools import partial

from dfmatch._analysis.figures import (
    as_figure,
    as_p_value,
    as_percent,
    in_a_sentence,
    rounding_error,
)
from dfmatch._paper.page.design import Design
from dfmatch._paper.page.document import Drawing, Heading, Paragraph, Part, PrintedTable, Row
from dfmatch._paper.page.outcome import Analysis, Figures, Outcome, hidden_bias
from dfmatch._paper.plots.forest import draw_forest
from dfmatch._paper.plots.survival import draw_survival


def result(design: Design, outcomes: list[Outcome]) -> Iterator[Part]:
    if outcomes:
        yield Heading("Result")
    for outcome in outcomes:
        if figures := outcome.within_sets:
            value, interval, p_value = _estimate(figures, is_ratio=True)
            yield Paragraph(
                f"Within the sets, each unit of {design.label(outcome.spec.outcome.name)} "
                f"multiplies the odds of being a case by {value} (95% interval {interval}; "
                f"{_p_is(p_value)}). That is by conditional logistic regression, with no other "
                "term, and is the estimate for a case-control study."
            )
        for analysis in outcome.main:
            yield Paragraph(_sentence(design, outcome, analysis))


def _sentence(design: Design, outcome: Outcome, analysis: Analysis) -> str:
    figures, (controls, treated) = analysis.figures, design.groups
    value, interval, p_value = _estimate(figures, bool(outcome.spec.measure.as_risk_ratio))
    means, title = _means(outcome, figures), in_a_sentence(outcome.effect.measure_title)
    place = (f", in {analysis.stratum}") if (analysis.stratum) else ""
    start = f"{design.label(outcome.spec.outcome.name)}{place}:"
    if figures["estimate"] is None:
        return f"{start} there is no estimate of the {title}. The checks say why."
    return (
        f"{start} the {title}, {treated} against {controls}, is {value} "
        f"({100 * outcome.spec.level:g}% interval {interval}; {_p_is(p_value)}). The "
        f"{_kind_of_mean(outcome)} is {means[0]} against {means[1]}."
    )


def _p_is(text: str) -> str:
    return f"p < {text[1:]}" if text.startswith("<") else f"p = {text}"


def _estimate(figures: Figures, is_ratio: bool) -> list[str]:
    error = rounding_error(figures["estimate"], figures["std_error"], is_ratio)
    value, low, high = (as_figure(figures[k], error) for k in ("estimate", "conf_low", "conf_high"))
    return [value, f"{low} to {high}", as_p_value(figures["p_value"])]


def _kind_of_mean(outcome: Outcome) -> str:
    measure = outcome.spec.measure
    if measure.is_of_rates or measure.is_of_time:
        return "rate" if measure.is_of_rates else "mean event-free time"
    if measure.takes_time:
        return "share with an event"
    if outcome.within_sets and outcome.sample.has_events:
        return "share"
    return "risk" if outcome.sample.has_events else "mean"


def _means(outcome: Outcome, figures: Figures) -> list[str]:
    means, kind = [figures["mean_treated"], figures["mean_control"]], _kind_of_mean(outcome)
    if kind in ("risk", "share", "share with an event"):
        return ["none" if mean is None else as_percent(mean) for mean in means]
    error = None if outcome.spec.measure.as_risk_ratio else figures["std_error"]
    return [as_figure(mean, error) for mean in means]


def details(design: Design, outcomes: list[Outcome]) -> Iterator[Part]:
    for outcome in outcomes:
        spec, name = outcome.spec, design.label(outcome.spec.outcome.name)
        yield Heading(f"Outcome: {name}")
        analyses = sorted([*outcome.main, *outcome.others], key=lambda analysis: analysis.name)
        rows = [
            Row(
                [
                    analysis.name.capitalize()
                    + ((f", {analysis.stratum}") if (analysis.stratum) else ""),
                    *_means(outcome, analysis.figures),
                    *_estimate(analysis.figures, bool(spec.measure.as_risk_ratio)),
                ]
            )
            for analysis in analyses
        ]
        header = [
            "Analysis",
            *design.groups[::-1],
            "Estimate",
            f"{100 * spec.level:g}% interval",
            "p",
        ]
        spans = [
            ("", 1),
            (_kind_of_mean(outcome).capitalize(), 2),
            (outcome.effect.measure_title, 3),
        ]
        yield PrintedTable(f"{outcome.effect.measure_title}: {name}", header, rows, spans)
        yield Paragraph(_counts(design, outcome), is_note=True)
        if spec.time and outcome.sample.has_one_event_each:
            yield Drawing(
                f"The risk of {name} in the {spec.fields.participle} groups, with "
                f"{100 * spec.level:g}% bands",
                partial(draw_survival, outcome.sample, design.groups, design.given, risk=True),
            )


def _counts(design: Design, outcome: Outcome) -> str:
    sample, spec = outcome.sample, outcome.spec
    people, events = sample.people.counts.sum(axis=0), sample.events.sum(axis=0)
    by_then = (" by then") if (spec.horizon is not None) else ""
    groups = [
        f"{people[at]:,.0f} people"
        + ((f" with {events[at]:,.0f} events{by_then}") if (sample.has_events) else "")
        + f" ({design.groups[at]})"
        for at in (1, 0)
    ]
    adjusted = "adjusted for the covariates" if spec.covariates else "not adjusted"
    return f"The {spec.fields.participle} analysis has {' and '.join(groups)}. It is {adjusted}."


def subgroups(design: Design, outcomes: list[Outcome]) -> Iterator[Part]:
    if listed := [outcome for outcome in outcomes if outcome.subgroups]:
        yield Heading("Subgroups")
    for outcome in listed:
        yield Drawing(
            f"The effect on {design.label(outcome.spec.outcome.name)} in each subgroup",
            partial(draw_forest, outcome.subgroups, outcome.effect, design.given, may_resize=True),
        )


def hidden_biases(design: Design, outcomes: list[Outcome]) -> Iterator[Part]:
    if listed := [outcome for outcome in outcomes if not outcome.within_sets]:
        yield Heading("Hidden bias")
    for outcome in listed:
        yield Paragraph(
            f"{design.label(outcome.spec.outcome.name)}: {in_a_sentence(hidden_bias(outcome))}"
        )
