"""The order of a page's parts, which is that of a paper."""

from collections.abc import Iterator
from itertools import chain

from dfmatch._paper.findings import Findings
from dfmatch._paper.page import drawings, outcome_tables, tables
from dfmatch._paper.page.document import Checks, Heading, Paragraph, Part
from dfmatch._paper.page.flow import flow
from dfmatch._paper.page.page import Page
from dfmatch._paper.plan import Plan
from dfmatch._paper.words.check import Check, verdict
from dfmatch._paper.words.hidden_bias import hidden_bias
from dfmatch._paper.words.methods import methods
from dfmatch._paper.words.phrasing import Phrasing
from dfmatch._paper.words.references import references
from dfmatch._paper.words.results import results, who


def lay_out(plan: Plan, findings: Findings, checks: list[Check]) -> Page:
    limitations = list(dict.fromkeys(check.limitation for check in checks if not check.passes))
    pointer = ["Read this with the limitations below."] * bool(limitations)
    parts: list[Part] = [
        Heading("Result"),
        *map(Paragraph, [*results(findings), " ".join([who(findings), *pointer])]),
        Heading("Methods"),
        *map(Paragraph, methods(plan, findings)),
        Heading("Flow of people"),
        flow(findings, plan.empty_rows),
        Heading("Tables"),
        *tables.table1(findings),
        *outcome_tables.outcome_tables(findings),
        Heading("Figures"),
        *drawings.drawings(findings),
        Heading("Limitations"),
        *map(Paragraph, [*limitations, *_hidden_biases(findings)]),
    ]
    if cited := references(" ".join(part.text for part in parts if isinstance(part, Paragraph))):
        parts += [Heading("References"), *(Paragraph(work, is_note=True) for work in cited)]
    parts += [*tables.chosen_terms(findings), *_for_the_analyst(findings, checks)]
    return Page(plan.title, parts, verdict(checks))


def _hidden_biases(findings: Findings) -> Iterator[str]:
    yield (
        "The groups were made alike only in what was measured. No check can show that a confounder "
        "is missing from the covariates."
    )
    for own, outcome in chain(*findings.measures):
        if not (outcome.within_sets or outcome.plan.is_negative_control):
            words = Phrasing(outcome, own.names)
            yield (
                f"Hidden bias in the {words.title} for {words.name}{own.names.comparison}: "
                f"{hidden_bias(outcome)}"
            )


def _for_the_analyst(findings: Findings, checks: list[Check]) -> Iterator[Part]:
    groups = findings.groups
    yield Heading(f"Appendix for the analyst: {verdict(checks)}")
    yield Checks(checks)
    if groups.scores is not None and not (groups.has_scores_before or groups.has_arms):
        step = groups.description.kind.step
        remedy = f"To see and check the overlap before {step}, pass the scored frame as before=."
        yield Paragraph(remedy, is_note=True)
