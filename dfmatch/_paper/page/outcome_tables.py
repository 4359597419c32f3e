"""A page's tables of each outcome: its events, its estimates and its subgroups."""

from collections.abc import Iterator
from itertools import groupby
from typing import Any

from dfmatch._analysis.figures import as_p_value, capitalised
from dfmatch._analysis.tables.table1 import shown_order
from dfmatch._paper.findings import Analysis, Findings, as_analysis, group_events
from dfmatch._paper.groups import EVERYONE
from dfmatch._paper.page.document import Heading, Paragraph, Part, PrintedTable, Row
from dfmatch._paper.words.limitations import limitation
from dfmatch._paper.words.methods import adjusted_for
from dfmatch._paper.words.phrasing import Phrasing


def outcome_tables(findings: Findings) -> Iterator[Part]:
    followed = {id(compared[0]): compared for compared in findings.followed}
    for column, measures in groupby(findings.measures, lambda compared: compared[0][1].plan.name):
        yield Heading(f"Outcome: {findings.names.of(column)}", is_minor=True)
        for compared in measures:
            if outcomes := followed.get(id(compared[0][1])):
                yield from _events(Phrasing(outcomes[0], findings.names), group_events(outcomes))
            for own, outcome in compared:
                yield from _estimates(own, Phrasing(outcome, own.names))
            for own, outcome in compared:
                yield from _subgroups(Phrasing(outcome, own.names))


def _events(words: Phrasing, events: list[tuple[Any, ...]]) -> Iterator[Part]:
    outcome, unit, groups = words.outcome, words.unit, words.names.groups
    if len(events) < len(groups):
        return
    titles = ["People", "Events", "Competing events", "Censored"]
    titles += [f"Person-{unit}s" if unit else "Person-time"]
    titles += [f"Median follow-up{f', {unit}s' * bool(unit)}"]
    figures = list(zip(*events, strict=True))[1:]
    rows = [
        Row([title, *map(_amount, values)])
        for title, values in zip(titles, figures, strict=True)
        if title != "Competing events" or outcome.sample.competing or any(values)
    ]
    header = ["", *(groups[at] for at in shown_order(len(groups)))]
    yield PrintedTable(f"Follow-up and events: {words.name}", header, rows)
    notes = [
        words.events,
        "The figures are unweighted, and cover the whole follow-up of the people who were "
        "analysed.",
        "A person counts once in each set." * outcome.spec.fields.kind.has_cases,
        "They are means over the imputed copies." * bool(outcome.spec.fields.imputations),
        "The median is that of the reverse Kaplan-Meier curve (Schemper and Smith 1996)."
        if outcome.sample.has_one_event_each
        else "A person could have several events, so no event ended a follow-up.",
    ]
    yield Paragraph(" ".join(filter(None, notes)), is_note=True)


def _amount(value: float | None) -> str:
    if value is None:
        return "not reached"
    return f"{value:,.0f}" if value >= 1000 else f"{value:.4g}"


def _estimates(findings: Findings, words: Phrasing) -> Iterator[Part]:
    outcome, spec = words.outcome, words.outcome.spec
    everyone = EVERYONE[findings.groups.description.estimand]
    titles = {"all": f"All the {everyone}", "complete": "Complete cases"}

    def title(analysis: Analysis) -> str:
        is_main = len(outcome.analyses) > 1 and analysis is outcome.main[0] and bool(outcome.others)
        name = titles.get(analysis.name, analysis.name.capitalize()) + " (the result)" * is_main
        return ", ".join(filter(None, [name, words.names.of_stratum(analysis.stratum)]))

    listed = *outcome.analyses, *(further.analysis for further in outcome.further)
    rows = [Row([title(own), *words.means(own), *words.figures(own)]) for own in listed]
    groups = words.names.groups[::-1] * bool(words.kind_of_mean)
    header = ["Analysis", *groups, "Estimate", f"{100 * spec.level:g}% interval", "p"]
    spans = [("", 1), *[(capitalised(words.kind_of_mean), 2)] * bool(groups), (_measure(words), 3)]
    yield PrintedTable(
        f"{capitalised(words.title)}: {words.name}{words.names.comparison}", header, rows, spans
    )
    notes = [_counts(findings, words), *_of_strata(findings, words)]
    for analysis, null_because, concerns in outcome.further:
        doubts = [f"the data cannot tell, since {null_because}."] * bool(null_because)
        for doubt in doubts + [limitation(concern, words.names) for concern in concerns]:
            notes.append(f"{title(analysis)}: {doubt}")
    yield Paragraph(" ".join(notes), is_note=True)


def _of_strata(findings: Findings, words: Phrasing) -> Iterator[str]:
    if not (strata := findings.strata):
        return
    each = f"each {words.names.listed(strata.columns)}"
    if words.outcome.lacks_weighted_analysis:
        yield f"Weighted: no such weights could be found within {each}."
    if (lost := findings.lost_with_strata) is not None:
        controls, treated = lost
        yield (
            f"The analyses by weighting compare people within {each}, and so leave out "
            f"{treated:,.0f} treated and {controls:,.0f} controls."
        )


def _measure(words: Phrasing) -> str:
    measure = "difference" if words.outcome.spec.measure.is_of_time else words.measure
    return capitalised(measure) + f", in {words.scale}" * bool(words.scale)


def _counts(findings: Findings, words: Phrasing) -> str:
    outcome, names = words.outcome, words.names
    sample, spec = outcome.sample, outcome.spec
    people, events = outcome.count(sample.people.counts), outcome.count(sample.events)
    by_then = "" if spec.horizon is None else " by then"
    groups = [
        f"{people[at]:,.0f} people"
        + (f" with {events[at]:,.0f} events{by_then}" if sample.has_events else "")
        + f" ({names.groups[at]})"
        for at in (1, 0)
    ]
    model = spec.covariates and f"adjusted for {adjusted_for(spec, findings.groups, names)}"
    model = f"{model}, and for the terms in the appendix" if outcome.curves else model
    average = ", on average over the imputed copies" if spec.fields.imputations else ""
    unseen = outcome.count(sample.unseen).sum()
    return (
        f"The {spec.fields.kind.participle} analysis has {' and '.join(groups)}{average}. "
        + (f"The outcome is missing for {unseen:,.0f} of them. " if unseen else "")
        + f"It is {model or 'not adjusted'}"
        + (", and allows for drop-out." if outcome.allows_for_dropout else ".")
    )


def _subgroups(words: Phrasing) -> Iterator[Part]:
    names, levels, rows = words.names, words.outcome.subgroups, list[Row]()
    if not levels:
        return
    for variable, members in groupby(levels, lambda row: row["variable"]):
        listed = list(members)
        rows.append(Row([names.of(variable), *[""] * 5, as_p_value(listed[0]["p_interaction"])]))
        for row in listed:
            value, interval, _ = words.figures(as_analysis("", row))
            figures = [value + "*" * row["is_unadjusted"], interval]
            smd = (
                "" if row["max_smd"] is None or row["estimate"] is None else f"{row['max_smd']:.2f}"
            )
            cells = [names.of_level(variable, row["level"]), f"{row['treated']:,}"]
            cells += [f"{row['controls']:,}", smd]
            cells += ["too few", ""] if row["estimate"] is None else figures
            rows.append(Row([*cells, ""], is_level=True))
    header = ["Subgroup", *names.groups[::-1], "Largest SMD", "Estimate"]
    header += [f"{100 * words.outcome.spec.level:g}% interval", "p for interaction"]
    spans = [("", 1), ("People", 2), ("", 1), (_measure(words), 3)]
    yield PrintedTable(
        f"{capitalised(words.title)} in subgroups: {words.name}{names.comparison}",
        header,
        rows,
        spans,
    )
    partners = ", where partners may differ" * (not words.outcome.spec.fields.kind.is_weighted)
    notes = [f"The largest SMD is among the covariates in that subgroup{partners}."]
    if any(row["is_unadjusted"] for row in levels):
        notes.append(
            "* Too small for the model, and so not adjusted. The test of that variable is of "
            "unadjusted estimates."
        )
    if any(row["estimate"] is None for row in levels):
        notes.append(
            "A subgroup with too few people, events or follow-up has no estimate, and no part in "
            "the test."
        )
    yield Paragraph(" ".join(notes), is_note=True)
