"""The parts of a page that show the outcomes."""

from collections.abc import Iterator
from functools import partial
from itertools import groupby

from dfmatch._analysis.figures import in_a_sentence
from dfmatch._paper.findings import Findings, OutcomeFindings
from dfmatch._paper.names import in_words
from dfmatch._paper.page.document import Drawing, Heading, Paragraph, Part, PrintedTable, Row
from dfmatch._paper.plots.forest import draw_forest
from dfmatch._paper.plots.survival import draw_survival
from dfmatch._paper.words.methods import adjusted_for
from dfmatch._paper.words.results import (
    EVERYONE,
    estimate_figures,
    hidden_bias,
    kind_of_mean,
    mean_figures,
)


def details(findings: Findings) -> Iterator[Part]:
    names, drawn = findings.names, set[object]()
    for column, measures in groupby(findings.outcomes, lambda outcome: outcome.plan.name):
        yield Heading(f"Outcome: {names.of(column)}")
        for outcome in measures:
            yield from _estimates(findings, outcome)
            spec = outcome.spec
            if spec.time and outcome.sample.has_one_event_each and outcome.timing not in drawn:
                drawn.add(outcome.timing)
                dropout = ", allowing for drop-out" * outcome.allows_for_dropout
                yield Drawing(
                    f"The risk of {names.of(column)} in the {spec.fields.kind.participle} groups, "
                    f"with {100 * spec.level:g}% bands{dropout}",
                    partial(draw_survival, outcome.sample, names.groups, names.given, risk=True),
                )


def _estimates(findings: Findings, outcome: OutcomeFindings) -> Iterator[Part]:
    names, spec, title = findings.names, outcome.spec, outcome.effect.measure_title
    titles = {
        "all": f"All the {EVERYONE[findings.groups.description.estimand]}",
        "complete": "Complete cases",
    }
    rows = [
        Row(
            [
                ", ".join(filter(None, [titles.get(own.name, own.name.capitalize()), own.stratum])),
                *mean_figures(outcome, own),
                *estimate_figures(own, spec.measure.is_ratio),
            ]
        )
        for own in (*outcome.analyses, *(further.analysis for further in outcome.further))
    ]
    header = ["Analysis", *names.groups[::-1], "Estimate", f"{100 * spec.level:g}% interval", "p"]
    spans = [("", 1), (kind_of_mean(outcome).capitalize(), 2), (title, 3)]
    yield PrintedTable(f"{title}: {names.of(outcome.plan.name)}", header, rows, spans)
    notes = [_counts(findings, outcome)]
    for (name, *_), null_because, concerns in outcome.further:
        doubts = [f"the data cannot tell, since {null_because}."] if null_because else []
        if doubts := doubts + [concern.finding for concern in concerns]:
            notes.append(f"{titles.get(name, name.capitalize())}: {' '.join(doubts)}")
    yield Paragraph(" ".join(notes), is_note=True)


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
    if listed := [
        outcome
        for outcome in findings.outcomes
        if not outcome.within_sets and not outcome.plan.is_negative_control
    ]:
        yield Heading("Hidden bias")
    for outcome in listed:
        name = findings.names.of(outcome.plan.name)
        yield Paragraph(f"{name}: {in_a_sentence(hidden_bias(outcome))}")


def chosen_terms(findings: Findings) -> Iterator[Part]:
    if terms := findings.terms:
        yield Heading("Appendix: the terms that the data chose")
        rows = [Row(["Score" if y is None else findings.names.of(y), term]) for y, term in terms]
        yield PrintedTable("The terms that each model gained", ["Model", "Term"], rows)
