"""A page's Table 1, and its table of the terms that the data chose."""

from collections.abc import Iterator
from itertools import chain, groupby

import numpy as np

from dfmatch._analysis.comparison.covariate_balance import CovariateBalance
from dfmatch._analysis.tables.table1 import table_rows
from dfmatch._paper.findings import Findings
from dfmatch._paper.names import Names, in_words
from dfmatch._paper.page.document import Heading, Paragraph, Part, PrintedTable, Row


def table1(findings: Findings) -> Iterator[Part]:
    shown = findings.groups.shown
    step = findings.groups.description.kind.step
    strata = table_rows(shown, [""] * len(shown.covariates), findings.medians, is_matched=True)
    for stratum, lines in zip(findings.groups.strata, strata, strict=True):
        caption = f"The {'arms' if findings.pairs else 'groups'} before and after {step}" + (
            f", in {findings.names.of_stratum(stratum)}" if stratum else ""
        )
        texts = [[_text(cell) for cell in line] for line in lines]
        rows = [*map(Row, texts[:2]), *_nested(findings.names, shown.covariates, texts[2:])]
        phases = [f"Before {step}", f"After {step}"]
        if findings.pairs:
            yield _stacked(caption, ["Covariate", *findings.names.groups, "SMD"], phases, rows)
        else:
            names, spans = [*findings.names.groups[::-1], "SMD"], [(own, 3) for own in phases]
            yield PrintedTable(caption, ["Covariate", *names, *names], rows, [("", 1), *spans])
    everyone = np.array([phase.counts for phase in shown.sizes])
    gapped = dict.fromkeys(
        findings.names.of(c.column) for c in shown.covariates if (c.counts < everyone).any()
    )
    yield Paragraph(
        f"Cells are the mean (SD){', the median [Q1, Q3]' * bool(findings.medians)} or n (%), and "
        f"after {step} they are weighted. SMD is the "
        + ("largest absolute " if findings.pairs else "")
        + f"standardised mean difference{' between any two arms' * bool(findings.pairs)}."
        + (" Each figure is a mean over the imputed copies." if findings.groups.copies > 1 else "")
        + (
            (
                f" For {in_words(gapped)}, they describe the people who have a value, and the row "
                '"missing" is a share of everyone.'
            )
            if gapped
            else ""
        ),
        is_note=True,
    )


def _stacked(caption: str, header: list[str], phases: list[str], rows: list[Row]) -> PrintedTable:
    """One phase above the other, since so many columns would not fit side by side."""
    width, stacked = len(header) - 1, list[Row]()
    for at, phase in enumerate(phases):
        stacked.append(Row([phase.upper(), *[""] * width]))
        own = slice(1 + at * width, 1 + (at + 1) * width)
        stacked += [row._replace(cells=[row.cells[0], *row.cells[own]]) for row in rows]
    return PrintedTable(caption, header, stacked)


def _text(cell: str | float | None) -> str:
    return "" if cell is None else cell if isinstance(cell, str) else f"{cell:z.3f}"


def _nested(names: Names, rows: list[CovariateBalance], cells: list[list[str]]) -> Iterator[Row]:
    """A covariate's levels go under its name."""
    for column, members in groupby(zip(rows, cells, strict=True), lambda pair: pair[0].column):
        (first, figures), *others = listed = list(members)
        if first.level is None or not others:
            yield Row([names.of_row(first), *figures[1:]])
        else:
            yield Row([names.of(column), *[""] * (len(figures) - 1)])
            others = listed
        for row, figures in others:
            yield Row([names.given.get(row.name, str(row.level)), *figures[1:]], is_level=True)


def chosen_terms(findings: Findings) -> Iterator[Part]:
    if findings.terms:
        names = findings.names
        yield Heading("Appendix: the terms that the data chose")
        chosen = [("Score", term) for term in findings.score_curves] + [
            (names.of(outcome.plan.name) + own.names.comparison, term)
            for own, outcome in chain(*findings.measures)
            for term in outcome.curves
        ]
        rows = [Row([model, names.of_term(term)]) for model, term in dict.fromkeys(chosen)]
        yield PrintedTable(
            "The terms that each model gained", ["Model", "Term"], rows, is_text=True
        )
