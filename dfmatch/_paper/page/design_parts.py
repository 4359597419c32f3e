"""The parts of a page that show the design: who was kept, PrintedTable 1 and the plots."""

from collections.abc import Iterator
from functools import partial
from itertools import groupby
from textwrap import fill
from typing import TYPE_CHECKING

import numpy as np

from dfmatch._analysis.comparison.covariate_balance import CovariateBalance
from dfmatch._analysis.tables.table1 import table_rows
from dfmatch._paper.page.design import Design
from dfmatch._paper.page.document import Drawing, Heading, Paragraph, Part, PrintedTable, Row
from dfmatch._paper.plots.balance import draw_love
from dfmatch._paper.plots.canvas import GREY, PLAIN_TEXT
from dfmatch._paper.plots.distributions import draw_histograms

if TYPE_CHECKING:
    from matplotlib.axes import Axes


def step_of(design: Design) -> str:
    return "weighting" if design.found.is_weighted else "matching"


def who_was_kept(design: Design, empty_rows: int) -> Iterator[Part]:
    yield Heading("Who was kept")
    yield Drawing(
        f"The people before and after {step_of(design)}", partial(_flow, design, empty_rows)
    )


def _flow(design: Design, empty_rows: int, ax: "Axes") -> None:
    from matplotlib.text import Text

    phases, kept = design.found.phases, design.describer.fields.participle
    before, after = (phase.counts.sum(axis=0) for phase in phases[:2])
    sizes, dropped = phases.after.sizes.effective_sizes().sum(axis=0), phases.dropped.sum(axis=0)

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
        empty = (f"\n({empty_rows:,} empty rows were left out)") if (empty_rows) else ""
        top = box(0.5, 0.9, f"{before.sum():,.0f} in the study{empty}")
    for group, x in ((1, 0.22), (0, 0.78)):
        name, source = fill(design.groups[group], 30), None
        text = f"{after[group]:,.0f} {kept}"
        if phases.has_before:
            source = box(x, 0.55, f"{name}\n{before[group]:,.0f}", top)
            text += f"\n{dropped[group]:,.0f} not {kept}"
        if round(sizes[group]) != after[group]:
            text += f"\nEffective size {sizes[group]:,.0f}"
        box(x, 0.14 if source else 0.5, text if source else f"{name}\n{text}", source)
    ax.set_axis_off()
    if figure := ax.get_figure(root=True):
        figure.set_size_inches(6, 3 if phases.has_before else 1.2)


def table1(design: Design) -> Iterator[Part]:
    found, step, names = design.shown, step_of(design), [*design.groups[::-1], "SMD"]
    yield Heading("The groups")
    strata = table_rows(found, [""] * len(found.covariates), design.medians, is_matched=True)
    for stratum, lines in zip(design.strata, strata, strict=True):
        sizes, figures = (
            [[_text(cell) for cell in line] for line in part] for part in (lines[:2], lines[2:])
        )
        rows = [*map(Row, sizes), *_nested(design, found.covariates, figures)]
        spans = [("", 1), (f"Before {step}", 3), (f"After {step}", 3)]
        caption = f"The groups before and after {step}" + ((f", in {stratum}") if (stratum) else "")
        yield PrintedTable(caption, ["Covariate", *names, *names], rows, spans)
    everyone = np.array([phase.counts for phase in found.sizes])
    gapped = dict.fromkeys(
        design.label(c.column) for c in found.covariates if (c.counts < everyone).any()
    )
    yield Paragraph(
        f"Cells are the mean (SD){', the median [Q1, Q3]' * bool(design.medians)} or n (%), and "
        f"after {step} they are weighted. SMD is the standardised mean difference."
        + (
            (
                f" For {', '.join(gapped)}, they describe the people who have a value, and the row "
                '"missing" is a share of everyone.'
            )
            if (gapped)
            else ""
        ),
        is_note=True,
    )


def _text(cell: str | float | None) -> str:
    return "" if cell is None else cell if isinstance(cell, str) else f"{cell:z.3f}"


def _nested(design: Design, rows: list[CovariateBalance], cells: list[list[str]]) -> Iterator[Row]:
    """A covariate's levels go under its name."""
    for column, members in groupby(zip(rows, cells, strict=True), lambda pair: pair[0].column):
        (first, figures), *others = listed = list(members)
        if first.level is None or not others:
            yield Row([design.name_of(first), *figures[1:]])
        else:
            yield Row([design.label(column), *[""] * 6])
            others = listed
        for row, figures in others:
            yield Row([design.given.get(row.name, str(row.level)), *figures[1:]], is_level=True)


def plots(design: Design) -> Iterator[Part]:
    found, step, scores = design.shown, step_of(design), design.scores
    yield Heading("Balance and overlap")
    yield Drawing(
        f"Standardised mean differences before and after {step}. The dashed lines are at 0.1.",
        lambda ax: draw_love(found, list(map(design.name_of, found.covariates)), ax, True),
    )
    if scores is not None:
        phases = found.phases._replace(has_before=design.has_scores_before)
        yield Drawing(
            f"The score in each group: {design.groups[1]} above the line, and {design.groups[0]} "
            "below it",
            lambda ax: draw_histograms(
                scores, phases, design.score_name, 40, True, ax, design.groups
            ),
        )
        if not design.has_scores_before:
            remedy = (
                f"To see and check the overlap before {step}, pass the scored frame as before=."
            )
            yield Paragraph(remedy, is_note=True)
