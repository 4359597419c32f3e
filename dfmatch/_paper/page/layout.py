"""The order of a page's parts."""

from dfmatch._paper.page import design_parts, outcome_parts
from dfmatch._paper.page.checks import Check, verdict
from dfmatch._paper.page.design import Design
from dfmatch._paper.page.document import Checks, Heading, Paragraph
from dfmatch._paper.page.outcome import Outcome
from dfmatch._paper.page.page import Page


def lay_out(
    title: str,
    design: Design,
    outcomes: list[Outcome],
    checks: list[Check],
    methods: str,
    empty_rows: int = 0,
) -> Page:
    parts = [
        *outcome_parts.result(design, outcomes),
        Heading(f"Checks: {verdict(checks)}"),
        Checks(checks),
        Paragraph("No check can show that a confounder is missing from the covariates.", True),
        Heading("Methods"),
        Paragraph(methods),
        *design_parts.who_was_kept(design, empty_rows),
        *design_parts.table1(design),
        *design_parts.plots(design),
        *outcome_parts.details(design, outcomes),
        *outcome_parts.subgroups(design, outcomes),
        *outcome_parts.hidden_biases(design, outcomes),
    ]
    return Page(title, parts, verdict(checks))
