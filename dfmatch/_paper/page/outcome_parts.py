"""The parts of a page that show the outcomes."""

from collections.abc import Iterator
from functools import partial

from dfmatch._analysis.figures import in_a_sentence
from dfmatch._paper.findings import Findings, OutcomeFindings
from dfmatch._paper.names import in_words
from dfmatch._paper.page.document import Drawing, Heading, Paragraph, Part, PrintedTable, Row
from dfmatch._paper.plots.forest import draw_forest
from dfmatch._paper.plots.survival import draw_survival
from dfmatch._paper.words.methods import adjusted_for
from dfmatch._paper.words.results import estimate_figures, hidden_bias, kind_of_mean, mean_figures


def details(findings: Findings) -> Iterator[Part]:
    names = findings.names
    for outcome in findings.outcomes:
        spec, name, title = outcome.spec, names.of(outcome.plan.name), outcome.effect.measure_title
        yield Heading(f"Outcome: {name}")
        rows = [
            Row(
                [
                    ", ".join(filter(None, [analysis.name.capitalize(), analysis.stratum])),
                    *mean_figures(outcome, analysis),
                    *estimate_figures(analysis, spec.measure.is_ratio),
                ]
            )
            for analysis in outcome.analyses
        ]
        level = f"{100 * spec.level:g}%"
        header = ["Analysis", *names.groups[::-1], "Estimate", f"{level} interval", "p"]
        spans = [("", 1), (kind_of_mean(outcome).capitalize(), 2), (title, 3)]
        yield PrintedTable(f"{title}: {name}", header, rows, spans)
        yield Paragraph(_counts(findings, outcome), is_note=True)
        if spec.time and outcome.sample.has_one_event_each:
            yield Drawing(
                f"The risk of {name} in the {spec.fields.kind.participle} groups, with {level} "
                f"bands{', allowing for drop-out' if outcome.allows_for_dropout else ''}",
                partial(draw_survival, outcome.sample, names.groups, names.given, risk=True),
            )


def _counts(findings: Findings, outcome: OutcomeFindings) -> str:
    sample, spec, names = outcome.sample, outcome.spec, findings.names
    people, events = outcome.count(sample.people.counts), outcome.count(sample.events)
    by_then = "" if spec.horizon is None else " by then"
    groups = [
        f"{people[at]:,.0f} people"
        + (f" with {events[at]:,.0f} events{by_then}" if sample.has_events else "")
        + f" ({names.groups[at]})"
        for at in (1, 0)
    ]
    model = spec.covariates and f"adjusted for {adjusted_for(spec, findings.groups, names)}"
    if outcome.curves:
        model = f"{model}, and for terms that the data chose: {in_words(outcome.curves)}"
    average = ", on average over the imputed copies" if spec.fields.imputations else ""
    unseen = outcome.count(sample.unseen).sum()
    return (
        f"The {spec.fields.kind.participle} analysis has {' and '.join(groups)}{average}. "
        + (f"The outcome is missing for {unseen:,.0f} of them. " if unseen else "")
        + f"It is {model or 'not adjusted'}"
        + (", and allows for drop-out." if outcome.allows_for_dropout else ".")
    )


def subgroups(findings: Findings) -> Iterator[Part]:
    if listed := [outcome for outcome in findings.outcomes if outcome.subgroups]:
        yield Heading("Subgroups")
    for outcome in listed:
        rows, given = outcome.subgroups, findings.names.given
        yield Drawing(
            f"The effect on {findings.names.of(outcome.plan.name)} in each subgroup",
            partial(draw_forest, rows, outcome.effect, given, may_resize=True),
        )


def hidden_biases(findings: Findings) -> Iterator[Part]:
    if listed := [outcome for outcome in findings.outcomes if not outcome.within_sets]:
        yield Heading("Hidden bias")
    for outcome in listed:
        name = findings.names.of(outcome.plan.name)
        yield Paragraph(f"{name}: {in_a_sentence(hidden_bias(outcome))}")
