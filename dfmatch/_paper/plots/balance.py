"""The Love plot."""

from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

import numpy as np

from dfmatch._analysis.comparison.description import Description
from dfmatch._analysis.comparison.labels import LabelMap, check_label_map, labelled
from dfmatch._analysis.tables.balance import Balance
from dfmatch._arguments import check_flag
from dfmatch._backends.scope import Scope
from dfmatch._columns.shards import whole_table
from dfmatch._paper.plots.canvas import (
    BLUE,
    GREY,
    ORANGE,
    PLAIN_TEXT,
    axes,
    fit_to_labels,
    legend_above,
    require_matplotlib,
    widest,
)
from dfmatch._progress import shown
from dfmatch._types import Floats

if TYPE_CHECKING:
    from matplotlib.axes import Axes

USUAL_LIMIT = 0.1
_COLOURS = (BLUE, ORANGE, "#009E73", "#D55E00", "#CC79A7", "#000000")
_MARKERS = "os^Dv<>"


@dataclass(kw_only=True)
class BalancePlot:
    balance: Balance
    sort: bool
    absolute: bool
    labels: LabelMap
    ax: "Axes | None"

    def __post_init__(self) -> None:
        check_flag("sort", self.sort)
        check_flag("absolute", self.absolute)
        check_label_map(self.labels)

    def run(self, scope: Scope) -> "Axes":
        require_matplotlib()
        backend, describer = scope.local("plot.balance"), self.balance.describer(scope)
        with shown():
            description = describer.describe(whole_table(describer.collect(backend)))
        names = labelled(description.covariates, self.labels)
        return draw_love(
            description,
            names,
            axes(self.ax),
            self.ax is None,
            sort=self.sort,
            absolute=self.absolute,
        )


def draw_love(
    description: Description,
    names: list[str],
    ax: "Axes",
    may_resize: bool,
    *,
    sort: bool = False,
    absolute: bool = False,
) -> "Axes":
    strata = description.stratum_names(description.first_rows)
    smds = np.array([covariate.smds for covariate in description.covariates]).reshape(
        len(names), 2, len(strata)
    )
    is_unbounded = np.isinf(smds)  # These go to the edge, and their names say so.
    edge = 1.2 * np.abs(smds[np.isfinite(smds)]).max(initial=1)
    smds = np.where(is_unbounded, np.sign(smds) * edge, smds)
    names = [
        name + (" (infinite)" if rows.any() else "")
        for name, rows in zip(names, is_unbounded, strict=True)
    ]
    if sort:
        sizes = np.nan_to_num(np.abs(smds[:, 0 if description.has_before else 1]), nan=-1)
        order = np.argsort(-sizes.max(axis=1, initial=-1), kind="stable")
        smds, names = smds[order], [names[at] for at in order]
    smds = (np.abs(smds) if absolute else smds).transpose(
        1, 2, 0
    )  # By phase, stratum and covariate.
    is_keyed, beside = 1 < len(strata) <= len(_COLOURS) * len(_MARKERS), 0.0
    step = description.kind.step
    phases = [f"Before {step}", f"After {step}"]
    if is_keyed:
        beside = _mark_strata(ax, smds, strata, phases)
    else:
        _mark_phases(ax, smds, phases)
    if len(strata) > 1:
        ax.margins(x=0.12)
        _name_the_worst(ax, smds[0 if np.isnan(smds[1]).all() else 1], strata, is_keyed)
    ax.axvline(0, color=GREY, linewidth=1)
    for limit in (USUAL_LIMIT,) if absolute else (-USUAL_LIMIT, USUAL_LIMIT):
        ax.axvline(limit, color=GREY, linewidth=0.8, linestyle="--")
    ax.set_yticks(range(len(names)), names, **PLAIN_TEXT)
    ax.set_ylim(max(len(names), 1) - 0.5, -0.5)
    ax.grid(axis="y", color="0.92")
    ax.set_axisbelow(True)
    ax.set_xlabel(
        "Absolute standardised mean difference"
        if absolute
        else "Standardised mean difference (case minus control)"
        if description.kind.has_cases
        else "Standardised mean difference (treated minus control)"
    )
    if may_resize:
        height = 1.2 + len(names) * (0.22 if len(strata) == 1 else 0.5)
        fit_to_labels(ax, min(max(height, is_keyed * (1.5 + 0.19 * len(strata))), 300), beside)
    return ax


def _mark_phases(ax: "Axes", smds: Floats, phases: list[str]) -> None:
    _, strata, count = smds.shape
    handles = [
        ax.scatter(
            values.ravel(),
            np.tile(np.arange(count, dtype=np.int64), strata),
            label=label + (", by stratum" if strata > 1 else ""),
            s=30 if strata == 1 else 14,
            alpha=1 if strata == 1 else 0.6,
            zorder=3,
            rasterized=values.size > 5000,
            marker=marker,
            color=colour,
        )
        for values, label, marker, colour in zip(smds, phases, "Do", (ORANGE, BLUE), strict=True)
        if not np.isnan(values).all()
    ]
    legend_above(ax, handles)


def _offset(stratum: Any, count: int) -> Any:
    return 0.7 * ((stratum + 0.5) / count - 0.5)


def _mark_strata(ax: "Axes", smds: Floats, strata: list[str], phases: list[str]) -> float:
    """Each has its own mark, and its own height in a row. Returns the legend's width."""
    from matplotlib.lines import Line2D

    shown_phases = [at for at, values in enumerate(smds) if not np.isnan(values).all()]
    keys = []
    for at in range(len(strata)):
        marker, colour = _MARKERS[at // len(_COLOURS)], _COLOURS[at % len(_COLOURS)]
        heights = np.arange(smds.shape[2], dtype=np.int64) + _offset(at, len(strata))
        for phase in shown_phases:
            style: dict[str, Any] = {
                "facecolors": colour if phase else "none",
                "alpha": 1 if phase else 0.45,
            }
            ax.scatter(
                smds[phase, at],
                heights,
                s=16,
                marker=marker,
                edgecolors=colour,
                zorder=3 + phase,
                **style,
            )
        keys.append(Line2D([], [], linestyle="", marker=marker, color=colour))
    keys += [
        Line2D([], [], linestyle="", marker="o", color=GREY, fillstyle="full" if phase else "none")
        for phase in shown_phases
    ]
    legend = ax.legend(
        keys,
        [""] * len(keys),
        loc="upper left",
        bbox_to_anchor=(1, 1),
        frameon=False,
        fontsize="small",
    )
    # Set afterwards, as a legend leaves out names that start with an underscore.
    for text, name in zip(
        legend.get_texts(), [*strata, *(phases[phase] for phase in shown_phases)], strict=True
    ):
        text.set(text=name, **PLAIN_TEXT)
    return 0.7 + widest(legend.get_texts())


def _name_the_worst(ax: "Axes", smds: Floats, strata: list[str], is_offset: bool) -> None:
    sizes = np.nan_to_num(np.abs(smds))
    for covariate, at in enumerate(sizes.argmax(axis=0)):
        if sizes[at, covariate] > USUAL_LIMIT:
            name = ax.annotate(
                strata[at],
                (smds[at, covariate], covariate + is_offset * _offset(at, len(strata))),
                xytext=(0, 4),
                textcoords="offset points",
                ha="center",
                fontsize="x-small",
                zorder=6,
                bbox={"color": "white", "alpha": 0.7, "pad": 0},
                **PLAIN_TEXT,
            )
            name.set_in_layout(False)
