"""Each group's survival or risk over time, with bands and the numbers at risk."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any, NamedTuple, cast

import numpy as np

from dfmatch._analysis.comparison.group_names import group_names
from dfmatch._analysis.comparison.labels import LabelMap, check_label_map, given_labels
from dfmatch._analysis.effect.options import Effect
from dfmatch._analysis.effect.sample import EffectSample
from dfmatch._analysis.matched.imputations import count_copies
from dfmatch._analysis.risk_curves import Curves, curves_of_all_strata
from dfmatch._analysis.survival import curve_sample
from dfmatch._analysis.tables.events import people_at_risk
from dfmatch._analysis.tables.table1 import shown_order
from dfmatch._arguments import check_choice, check_flag
from dfmatch._backends.scope import Scope
from dfmatch._columns.field import Field, is_time
from dfmatch._paper.plots.canvas import (
    BLUE,
    GREY,
    ORANGE,
    PLAIN_TEXT,
    axes,
    legend_above,
    require_matplotlib,
)
from dfmatch._types import Floats, MissingOutcomes

if TYPE_CHECKING:
    from matplotlib.axes import Axes

# The controls' or the reference's come first.
_COLOURS = ORANGE, BLUE, "#009E73", "#D55E00", "#CC79A7", "#000000", "#56B4E9", GREY
_DASHES = "--", "-", "-.", ":"
_MOST_STEPS_IN_A_BAND = 2000
_LINE = 14  # In points.


class _Curve(NamedTuple):
    sample: EffectSample
    curves: Curves
    group: int  # In that sample.
    place: int  # Among all the groups.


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
        return draw_survival([sample], groups.labelled(given), given, axes(self.ax), risk=self.risk)


def draw_survival(
    samples: Sequence[EffectSample],
    names: list[str],
    given: Mapping[str, str],
    ax: "Axes",
    *,
    risk: bool,
    counts_people: bool = False,
) -> "Axes":
    """`names` are the controls', and then those of each sample's treated."""
    spec, time = samples[0].spec, cast(Field, samples[0].spec.time)
    event, all_curves = str(spec.outcome.name), list(map(curves_of_all_strata, samples))
    places = [(max(at - 1, 0), min(at, 1), at) for at in shown_order(len(names))]
    shown = [
        _Curve(samples[k], all_curves[k], group, at)
        for k, group, at in places
        if (samples[k].observed.is_treated == group).any()
    ]
    rivals = (sample.observed.is_competing for sample in samples)
    is_risk = risk or any(own is not None and own.any() for own in rivals)
    handles = [_draw_curve(ax, own, is_risk, len(names)) for own in shown]
    legend_above(ax, handles, [names[own.place] for own in shown], 2 + (len(names) > 2))
    if spec.status:
        code = spec.status.event
        event = given.get(event, code if isinstance(code, str) else f"{event}={code}")
    start = "Cumulative incidence of" if is_risk else "Share free of"
    ax.set_ylabel(f"{start} {given.get(event, event)}", **PLAIN_TEXT)
    unit = " (days)" if is_time(time.dtype) else ""
    ax.set_xlabel(given.get(str(time.name), f"{time.name}{unit}"), **PLAIN_TEXT)
    ax.set_xlim(0, max(own.incidence.line.times.max(initial=0) for own in all_curves) or 1)
    low, high = ax.get_ylim()
    ax.set_ylim(0 if is_risk else max(low, -0.01), min(high, 1.01))
    ax.spines[["top", "right"]].set_visible(False)
    ticks = np.array([tick for tick in ax.get_xticks() if 0 <= tick <= ax.get_xlim()[1]])
    counts = [
        people_at_risk(sample, group, ticks) if counts_people else _at(curves, group, ticks)[0]
        for sample, curves, group, _ in shown
    ]
    is_plain = counts_people or all((sample.observed.weights == 1).all() for sample in samples)
    rows = [(names[own.place], at_risk) for own, at_risk in zip(shown, counts, strict=True)]
    title = "Number at risk" if is_plain else "Weighted number at risk"
    _write_numbers_at_risk(ax, title, ticks, rows)
    return ax


def _at(curves: Curves, group: int, times: Floats) -> Floats:
    return curves.pooled_at(range(len(curves.incidence.ends)), group, times)


def _draw_curve(ax: "Axes", curve: _Curve, is_risk: bool, count: int) -> Any:
    _, curves, group, place = curve
    incidence, colour, style = curves.incidence, _COLOURS[place], _DASHES[place % len(_DASHES)]
    end, steps = incidence.ends[:, group].min(), incidence.line.times[incidence.events[group] > 0]
    times = np.append(0, np.union1d(steps[steps < end], end))
    figures = np.pad(_at(curves, group, times[1:]), [(0, 0), (1, 0)])
    _, values, _, low, high = figures if is_risk else 1 - figures
    few = np.linspace(0, len(times) - 1, min(len(times), _MOST_STEPS_IN_A_BAND), dtype=np.int64)
    ax.fill_between(
        times[few], low[few], high[few], step="post", color=colour, alpha=0.36 / count, lw=0
    )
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
