"""The forest plot of subgroups."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from itertools import groupby
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np

from dfmatch._analysis.comparison.labels import LabelMap, check_label_map, given_labels
from dfmatch._analysis.effect.measures import MEASURES
from dfmatch._analysis.effect.options import Effect
from dfmatch._analysis.figures import as_figure, as_p_value, rounding_error
from dfmatch._analysis.subgroups import Subgroups
from dfmatch._backends.scope import Scope
from dfmatch._columns.strata import describe_stratum
from dfmatch._paper.plots.canvas import BLUE, GREY, PLAIN_TEXT, axes, require_matplotlib, widest
from dfmatch._progress import shown

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_LARGEST_SQUARE = 70  # In square points.
_GAP = 14  # Between columns of text, in points.


class Line(NamedTuple):
    name: str
    cells: list[str]
    row: dict[str, Any] | None = None  # None for a heading.


@dataclass(kw_only=True)
class ForestPlot:
    subgroups: Subgroups
    labels: LabelMap
    ax: "Axes | None"

    def __post_init__(self) -> None:
        check_label_map(self.labels)

    def run(self, scope: Scope) -> "Axes":
        require_matplotlib()
        backend, report = scope.local("plot.forest"), self.subgroups.report(scope)
        with shown():
            data = backend.read(report.reading)
            rows = report.compute(data).to_dicts()
        known = {str(self.subgroups.effect.outcome), *label_keys(rows)}
        given = given_labels(self.labels, known, "the subgroups and the outcome")
        for row in rows:
            row["place"] = describe_stratum(report.reading.keys, data, row.get("row", 0))
        return draw_forest(rows, self.subgroups.effect, given, axes(self.ax), self.ax is None)


def label_keys(rows: Sequence[dict[str, Any]]) -> set[str]:
    return {name for row in rows for name in (row["variable"], _key(row))}


def draw_forest(
    rows: Sequence[dict[str, Any]],
    effect: Effect,
    given: Mapping[str, str],
    ax: "Axes",
    may_resize: bool,
) -> "Axes":
    outcome, is_ratio = str(effect.outcome), MEASURES[effect.measure].is_ratio
    titles = ["Treated", "Controls", f"Estimate ({100 * effect.level:g}% CI)", "P, interaction"]
    lines = [Line("", titles), *_lines(rows, given, is_ratio)]
    draw_intervals(ax, lines, is_ratio)
    ax.set_xlabel(f"{effect.measure_title}: {given.get(outcome, outcome)}", **PLAIN_TEXT)
    width, figure = _write_columns(ax, lines), ax.get_figure(root=True)
    if may_resize and figure:
        figure.set_size_inches(3.6 + width, min(0.9 + 0.27 * len(lines), 300))
    return ax


def _key(row: dict[str, Any]) -> str:
    return f"{row['variable']}={row['level']}"


def _lines(rows: Sequence[dict[str, Any]], given: Mapping[str, str], is_ratio: bool) -> list[Line]:
    errors = [rounding_error(row["estimate"], row["std_error"], is_ratio) for row in rows]
    beside, lines = float(np.median([error for error in errors if error] or [0])), []
    for (variable, place), members in groupby(
        rows, lambda row: (row["variable"], row.get("place", ""))
    ):
        levels = list(members)
        p_value = as_p_value(levels[0]["p_interaction"])
        lines.append(Line(given.get(variable, variable) + place, ["", "", "", p_value]))
        for row in levels:
            value, low, high = (
                as_figure(row[name], beside) for name in ("estimate", "conf_low", "conf_high")
            )
            text = value if row["std_error"] is None else f"{value} ({low} to {high})"
            cells = [f"{row['treated']:,}", f"{row['controls']:,}", text, ""]
            lines.append(Line(f"   {given.get(_key(row), row['level'])}", cells, row))
    return lines


def draw_intervals(ax: "Axes", lines: list[Line], is_ratio: bool) -> None:
    from matplotlib.ticker import LogLocator, MaxNLocator, NullLocator

    rows = {at: line.row for at, line in enumerate(lines) if line.row}
    values, lows, highs = (
        np.array([row[name] for row in rows.values()], float)
        for name in ("estimate", "conf_low", "conf_high")
    )
    ax.hlines(list(rows), lows, highs, color=BLUE)
    ax.plot(values, list(rows), "|", color=BLUE)
    people = np.array([row["treated"] + row["controls"] for row in rows.values()], float)
    ax.scatter(
        values, list(rows), _LARGEST_SQUARE * people / people.max(initial=1), BLUE, marker="s"
    )
    ax.axvline(float(is_ratio), color=GREY, linewidth=0.8, linestyle="--")
    if is_ratio:
        ax.set_xscale("log")
        spread = np.divide(*ax.get_xlim()[::-1])
        steps = (1, 2, 5) if spread < 200 else (1,)
        ax.xaxis.set_major_locator(MaxNLocator(5) if spread < 6 else LogLocator(subs=steps))
        ax.xaxis.set_minor_locator(NullLocator())
        ax.xaxis.set_major_formatter("{x:g}")
    ax.set_ylim(len(lines) - 0.4, 0.4)
    ax.set_yticks([])
    ax.spines[["top", "right", "left"]].set_visible(False)


def _write_columns(ax: "Axes", lines: list[Line]) -> float:
    """The names go to the left of the intervals, and the figures to the right. Returns inches."""
    widths = []
    for column in range(-1, len(lines[0].cells)):
        texts = [
            ax.annotate(
                line.name if column < 0 else line.cells[column],
                (int(column >= 0), at),
                (0, 0),
                xycoords=("axes fraction", "data"),
                textcoords="offset points",
                annotation_clip=False,
                ha="left" if column < 0 else "right",
                va="center",
                fontweight="bold" if not at or (column < 0 and not line.row) else "normal",
                **PLAIN_TEXT,
            )
            for at, line in enumerate(lines)
        ]
        width = 72 * widest(texts) + _GAP
        widths.append(width)
        for text in texts:
            text.set_x(-width if column < 0 else sum(widths[1:]))
    return sum(widths) / 72
