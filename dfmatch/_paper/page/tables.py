"""A page's Table 1, and its table of the terms that the data chose."""

from collections.abc import Iterator
from itertools import groupby

import numpy as np

from dfmatch._analysis.comparison.covariate_balance import CovariateBalance
from dfmatch._analysis.tables.table1 import table_rows
from dfmatch._paper.findings import Findings
from dfmatch._paper.names import Names, in_words
from dfmatch._paper.page.document import Heading, Paragraph, Part, PrintedTable, Row


def table1(findings: Findings) -> Iterator[Part]:
    shown = findings.groups.shown
    step = findings.groups.description.kind.step
    names = [*findings.names.groups[::-1], "SMD"]
    strata = table_rows(shown, [""] * len(shown.covariates), findings.medians, is_matched=True)
    for stratum, lines in zip(findings.groups.strata, strata, strict=True):
        sizes, figures = (
            [[_text(cell) for cell in line] for line in part] for part in (lines[:2], lines[2:])
        )
        rows = [*map(Row, sizes), *_nested(findings.names, shown.covariates, figures)]
        spans = [("", 1), (f"Before {step}", 3), (f"After {step}", 3)]
        caption = f"The groups before and after {step}" + (
            f", in {findings.names.of_stratum(stratum)}" if stratum else ""
        )
        yield PrintedTable(caption, ["Covariate", *names, *names], rows, spans)
    everyone = np.array([phase.counts for phase in shown.sizes])
    gapped = dict.fromkeys(
        findings.names.of(c.column) for c in shown.covariates if (c.counts < everyone).any()
    )
    yield Paragraph(
        f"Cells are the mean (SD){', the median [Q1, Q3]' * bool(findings.medians)} or n (%), and "
        f"after {step} they are weighted. SMD is the standardised mean difference."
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


def _text(cell: str | float | None) -> str:
    return "" if cell is None else cell if isinstance(cell, str) else f"{cell:z.3f}"


def _nested(names: Names, rows: list[CovariateBalance], cells: list[list[str]]) -> Iterator[Row]:
    """A covariate's levels go under its name."""
    for column, members in groupby(zip(rows, cells, strict=True), lambda pair: pair[0].column):
        (first, figures), *others = listed = list(members)
        if first.level is None or not others:
            yield Row([names.of_row(first), *figures[1:]])
        else:
            yield Row([names.of(column), *[""] * 6])
            others = listed
        for row, figures in others:
            yield Row([names.given.get(row.name, str(row.level)), *figures[1:]], is_level=True)


def chosen_terms(findings: Findings) -> Iterator[Part]:
    if terms := findings.terms:
        names = findings.names
        yield Heading("Appendix: the terms that the data chose")
        rows = [Row(["Score" if y is None else names.of(y), names.of_term(t)]) for y, t in terms]
        yield PrintedTable(
            "The terms that each model gained", ["Model", "Term"], rows, is_text=True
        )
