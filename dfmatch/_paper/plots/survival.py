"""Each group's survival or risk over time, with bands and the numbers at risk."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any, cast

import numpy as np

from dfmatch._analysis.comparison.group_names import group_names
from dfmatch._analysis.comparison.labels import LabelMap, check_label_map, given_labels
from dfmatch._analysis.effect.options import Effect
from dfmatch._analysis.effect.sample import EffectSample
from dfmatch._analysis.matched.imputations import count_copies
from dfmatch._analysis.risk_curves import Curves, curves_of_all_strata
from dfmatch._analysis.survival import curve_sample
from dfmatch._analysis.tables.events import people_at_risk
from dfmatch._arguments import check_choice, check_flag
from dfmatch._backends.scope import Scope
from dfmatch._columns.field import Field, is_time
from dfmatch._paper.plots.canvas import (
    BLUE,
    ORANGE,
    PLAIN_TEXT,
    axes,
    legend_above,
    require_matplotlib,
)
from dfmatch._types import Floats, MissingOutcomes

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_STYLES = {1: (BLUE, "-"), 0: (ORANGE, "--")}
_MOST_STEPS_IN_A_BAND = 2000
_LINE = 14  # In points.


@dataclass(kw_only=True)
class SurvivalPlot:
    effect: Effect
    labels: LabelMap
    risk: bool
    ax: "Axes | None"

    def __post_init__(self) -> None:
        if self.effect.dropout is None:  # Then there is no covariate to indicate.
            check_choice("missing", self.effect.missing, MissingOutcomes)
        check_flag("risk", self.risk)
        check_label_map(self.labels)

    def run(self, scope: Scope) -> "Axes":
        require_matplotlib()
        backend, spec = scope.local("plot.survival"), self.effect.spec(scope)
        sample = curve_sample(spec, backend.collect(spec.reading.fields))
        count_copies(spec.fields.imputations, sample.keys)  # It refuses a single one.
        groups = group_names(sample.rows.whole.frame)
        known = {str(spec.outcome.name), str(self.effect.time), *groups.keys}
        given = given_labels(self.labels, known, "the groups, the outcome and the time")
        return draw_survival(sample, groups.labelled(given), given, axes(self.ax), risk=self.risk)


def draw_survival(
    sample: EffectSample,
    names: list[str],
    given: Mapping[str, str],
    ax: "Axes",
    *,
    risk: bool,
    counts_people: bool = False,
) -> "Axes":
    """`names` are the controls' and the treated's."""
    spec, y, time = sample.spec, sample.observed, cast(Field, sample.spec.time)
    event = str(spec.outcome.name)
    shown = {g: names[g] for g in (1, 0) if (y.is_treated == g).any()}
    is_risk = risk or (y.is_competing is not None and bool(y.is_competing.any()))
    curves = curves_of_all_strata(sample)
    handles = [_draw_curve(ax, curves, group, is_risk) for group in shown]
    legend_above(ax, handles, list(shown.values()))
    if spec.status:
        code = spec.status.event
        event = given.get(event, code if isinstance(code, str) else f"{event}={code}")
    start = "Cumulative incidence of" if is_risk else "Share free of"
    ax.set_ylabel(f"{start} {given.get(event, event)}", **PLAIN_TEXT)
    unit = " (days)" if is_time(time.dtype) else ""
    ax.set_xlabel(given.get(str(time.name), f"{time.name}{unit}"), **PLAIN_TEXT)
    ax.set_xlim(0, curves.incidence.line.times.max(initial=0) or 1)
    low, high = ax.get_ylim()
    ax.set_ylim(0 if is_risk else max(low, -0.01), min(high, 1.01))
    ax.spines[["top", "right"]].set_visible(False)
    ticks = np.array([tick for tick in ax.get_xticks() if 0 <= tick <= ax.get_xlim()[1]])
    counts = {
        g: people_at_risk(sample, g, ticks) if counts_people else _at(curves, g, ticks)[0]
        for g in shown
    }
    title = (
        "Number at risk" if counts_people or (y.weights == 1).all() else "Weighted number at risk"
    )
    _write_numbers_at_risk(ax, title, ticks, [(shown[group], counts[group]) for group in shown])
    return ax


def _at(curves: Curves, group: int, times: Floats) -> Floats:
    return curves.pooled_at(range(len(curves.incidence.ends)), group, times)


def _draw_curve(ax: "Axes", curves: Curves, group: int, is_risk: bool) -> Any:
    incidence, (colour, style) = curves.incidence, _STYLES[group]
    end, steps = incidence.ends[:, group].min(), incidence.line.times[incidence.events[group] > 0]
    times = np.append(0, np.union1d(steps[steps < end], end))
    figures = np.pad(_at(curves, group, times[1:]), [(0, 0), (1, 0)])
    _, values, _, low, high = figures if is_risk else 1 - figures
    few = np.linspace(0, len(times) - 1, min(len(times), _MOST_STEPS_IN_A_BAND), dtype=np.int64)
    ax.fill_between(times[few], low[few], high[few], step="post", color=colour, alpha=0.18, lw=0)
    return ax.step(times, values, where="post", color=colour, linestyle=style)[0]


def _write_numbers_at_risk(
    ax: "Axes", title: str, ticks: Floats, groups: list[tuple[str, Floats]]
) -> None:
    def write(text: str, time: float, right: float, line: int, **style: Any) -> None:
        ax.annotate(
            text,
            (time, 0),
            (right, -36 - _LINE * line),
            xycoords=("data", "axes fraction"),
            textcoords="offset points",
            va="top",
            fontsize="small",
            **style | PLAIN_TEXT,
        )

    first = max((counts.max(initial=0) for _, counts in groups), default=0)
    margin = -12 - 2.5 * len(f"{first:,.0f}")
    write(title, 0, margin + 12, 0)
    for line, (name, counts) in enumerate(groups, 1):
        write(name, 0, margin, line, ha="right")
        for time, count in zip(ticks, counts, strict=True):
            write(f"{count:,.0f}", time, 0, line, ha="center")
