"""The order of a page's parts."""

from dfmatch._paper.findings import Findings
from dfmatch._paper.page import design_parts, outcome_parts
from dfmatch._paper.page.document import Checks, Heading, Paragraph, Part
from dfmatch._paper.page.page import Page
from dfmatch._paper.plan import Plan
from dfmatch._paper.words.check import Check, verdict
from dfmatch._paper.words.methods import methods
from dfmatch._paper.words.results import results


def lay_out(plan: Plan, findings: Findings, checks: list[Check]) -> Page:
    parts: list[Part] = [Heading("Result")] if findings.outcomes else []
    parts += [
        *map(Paragraph, results(findings)),
        Heading(f"Checks: {verdict(checks)}"),
        Checks(checks),
        Paragraph("No check can show that a confounder is missing from the covariates.", True),
        Heading("Methods"),
        Paragraph(methods(plan, findings)),
        *design_parts.who_was_kept(findings, plan.empty_rows),
        *design_parts.table1(findings),
        *design_parts.plots(findings),
        *outcome_parts.details(findings),
        *outcome_parts.subgroups(findings),
        *outcome_parts.hidden_biases(findings),
        *outcome_parts.chosen_terms(findings),
    ]
    return Page(plan.title, parts, verdict(checks))
