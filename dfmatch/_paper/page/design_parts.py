"""The parts of a page that show the design: who was kept, PrintedTable 1 and the plots."""

from collections.abc import Iterator
from functools import partial
from itertools import groupby
from textwrap import fill
from typing import TYPE_CHECKING

import numpy as np

from dfmatch._analysis.comparison.covariate_balance import CovariateBalance
from dfmatch._analysis.tables.table1 import table_rows
from dfmatch._paper.findings import Findings
from dfmatch._paper.names import Names
from dfmatch._paper.page.document import Drawing, Heading, Paragraph, Part, PrintedTable, Row
from dfmatch._paper.plots.balance import draw_love
from dfmatch._paper.plots.canvas import GREY, PLAIN_TEXT
from dfmatch._paper.plots.distributions import draw_histograms

if TYPE_CHECKING:
    from matplotlib.axes import Axes


def who_was_kept(findings: Findings, empty_rows: int) -> Iterator[Part]:
    yield Heading("Who was kept")
    yield Drawing(
        f"The people before and after {findings.groups.description.kind.step}"
        + (", on average over the imputed copies" if findings.groups.copies > 1 else ""),
        partial(_flow, findings, empty_rows),
    )


def _flow(findings: Findings, empty_rows: int, ax: "Axes") -> None:
    from matplotlib.text import Text

    description, (before, after) = findings.groups.description, findings.groups.counts
    phases, kept = description.phases, description.kind.participle
    sizes = description.sizes[1].effective_sizes().sum(axis=0)
    dropped = phases.dropped.sum(axis=0) / findings.groups.copies

    def box(x: float, y: float, text: str, source: object = None) -> object:
        frame = {"boxstyle": "square,pad=0.6", "facecolor": "white", "edgecolor": GREY}
        drawn = ax.text(x, y, text, ha="center", va="center", bbox=frame, **PLAIN_TEXT)
        if isinstance(source, Text):
            line = {"arrowstyle": "->", "color": GREY, "patchA": source, "patchB": drawn}
            line |= {"shrinkA": 9, "shrinkB": 9}
            ax.annotate("", (x, y), source.get_position(), arrowprops=line, zorder=1)
        return drawn

    top = None
    if phases.has_before:
        empty = f"\n({empty_rows:,} empty rows were left out)" if empty_rows else ""
        top = box(0.5, 0.9, f"{before.sum():,.0f} in the study{empty}")
    for group, x in ((1, 0.22), (0, 0.78)):
        name, source = fill(findings.names.groups[group], 30), None
        text = f"{after[group]:,.0f} {kept}"
        if phases.has_before:
            source = box(x, 0.55, f"{name}\n{before[group]:,.0f}", top)
            text += f"\n{dropped[group]:,.0f} not {kept}"
        if round(sizes[group]) != round(after[group]):
            text += f"\nEffective size {sizes[group]:,.0f}"
        box(x, 0.14 if source else 0.5, text if source else f"{name}\n{text}", source)
    ax.set_axis_off()
    if figure := ax.get_figure(root=True):
        figure.set_size_inches(6, 3 if phases.has_before else 1.2)


def table1(findings: Findings) -> Iterator[Part]:
    shown = findings.groups.shown
    step = findings.groups.description.kind.step
    names = [*findings.names.groups[::-1], "SMD"]
    yield Heading("The groups")
    strata = table_rows(shown, [""] * len(shown.covariates), findings.medians, is_matched=True)
    for stratum, lines in zip(findings.groups.strata, strata, strict=True):
        sizes, figures = (
            [[_text(cell) for cell in line] for line in part] for part in (lines[:2], lines[2:])
        )
        rows = [*map(Row, sizes), *_nested(findings.names, shown.covariates, figures)]
        spans = [("", 1), (f"Before {step}", 3), (f"After {step}", 3)]
        caption = f"The groups before and after {step}" + (f", in {stratum}" if stratum else "")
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
                f" For {', '.join(gapped)}, they describe the people who have a value, and the row "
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


def plots(findings: Findings) -> Iterator[Part]:
    shown = findings.groups.shown
    step = findings.groups.description.kind.step
    scores = findings.groups.scores
    yield Heading("Balance and overlap")
    yield Drawing(
        f"Standardised mean differences before and after {step}. The dashed lines are at 0.1.",
        lambda ax: draw_love(shown, list(map(findings.names.of_row, shown.covariates)), ax, True),
    )
    if scores is not None:
        phases = shown.phases._replace(has_before=findings.groups.has_scores_before)
        yield Drawing(
            f"The score in each group: {findings.names.groups[1]} above the line, and "
            f"{findings.names.groups[0]} below it",
            lambda ax: draw_histograms(
                scores, phases, findings.groups.score_name, 40, True, ax, findings.names.groups
            ),
        )
        if not findings.groups.has_scores_before:
            remedy = (
                f"To see and check the overlap before {step}, pass the scored frame as before=."
            )
            yield Paragraph(remedy, is_note=True)
