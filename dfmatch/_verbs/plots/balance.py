"""The Love plot."""

from dataclasses import dataclass
from typing import TYPE_CHECKING

import numpy as np
import polars as pl

from dfmatch._progress import shown
from dfmatch._verbs.plots.canvas import (
    BLUE,
    GREY,
    ORANGE,
    PLAIN_TEXT,
    axes,
    legend_above,
    require_matplotlib,
)
from dfmatch._verbs.reports.balance import Balance
from dfmatch._verbs.scope import Scope

if TYPE_CHECKING:
    from matplotlib.axes import Axes

USUAL_LIMIT = 0.1


@dataclass(kw_only=True)
class BalancePlot:
    balance: Balance
    ax: "Axes | None"

    def run(self, scope: Scope) -> "Axes":
        require_matplotlib()
        backend, report = scope.local("plot.balance"), self.balance.report(scope, with_ks=False)
        with shown():
            table = report.compute(backend.report_data(report))
        return _draw(table, self.ax)


def _draw(table: pl.DataFrame, ax: "Axes | None") -> "Axes":
    strata = max(table["row"].n_unique(), 1) if "row" in table.columns else 1
    names = table["covariate"].head(table.height // strata).to_list()
    ax = axes(ax, height=max(2.5, 1.2 + 0.22 * len(names)))
    lines = np.tile(np.arange(len(names), dtype=np.int64), strata)
    handles = [
        ax.scatter(
            table[f"smd_{phase}"].to_numpy(),
            lines,
            label=f"{phase.capitalize()} matching" + ", by stratum" * (strata > 1),
            s=30 if strata == 1 else 14,
            alpha=1 if strata == 1 else 0.6,
            zorder=3,
            rasterized=table.height > 5000,
            marker=marker,
            color=colour,
        )
        for phase, marker, colour in (("before", "D", ORANGE), ("after", "o", BLUE))
        if table[f"smd_{phase}"].null_count() < table.height
    ]
    ax.axvline(0, color=GREY, linewidth=1)
    for limit in (-USUAL_LIMIT, USUAL_LIMIT):
        ax.axvline(limit, color=GREY, linewidth=0.8, linestyle="--")
    ax.set_yticks(range(len(names)), names, **PLAIN_TEXT)
    ax.set_ylim(max(len(names), 1) - 0.5, -0.5)
    ax.grid(axis="y", color="0.92")
    ax.set_axisbelow(True)
    ax.set_xlabel("Standardised mean difference (treated minus control)")
    legend_above(ax, handles)
    return ax
