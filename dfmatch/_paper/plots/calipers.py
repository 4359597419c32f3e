"""The caliper curve."""

from collections.abc import Hashable
from dataclasses import dataclass, replace
from typing import TYPE_CHECKING

import polars as pl

from dfmatch._backends.scope import Scope
from dfmatch._design.calipers.caliper_curve import CaliperCurve
from dfmatch._errors import MatchError
from dfmatch._paper.plots.canvas import BLUE, ORANGE, axes, legend_above, require_matplotlib
from dfmatch._progress import shown

if TYPE_CHECKING:
    from matplotlib.axes import Axes


@dataclass(kw_only=True)
class CaliperPlot:
    curve: CaliperCurve
    imputations: Hashable | None
    ax: "Axes | None"

    def run(self, scope: Scope) -> "Axes":
        require_matplotlib()
        if self.imputations is not None:  # No pair may cross two copies.
            scope = replace(scope, key_names=(*scope.key_names, self.imputations))
        backend, report = scope.local("plot.calipers"), self.curve.report(scope)
        units = "logits" if self.curve.scores.scale == "logit" else "score units"
        with shown():
            curve = report.compute(backend.read(report.reading))
        return _draw(curve, units, self.ax)


def _draw(curve: pl.DataFrame, units: str, ax: "Axes | None") -> "Axes":
    curve = curve.sort("caliper")
    widths = curve["caliper"].to_numpy()
    if not curve["caliper"].is_finite().all():
        raise MatchError("an unlimited caliper has no place on the axis. Pass finite calipers=.")
    ax = axes(ax)
    right = ax.twinx()
    shares, distances = curve["treated_share"].to_numpy(), curve["mean_distance"].to_numpy()
    handles = [
        *ax.plot(widths, shares, "o-", color=BLUE, label="Treated matched (left)"),
        *right.plot(widths, distances, "D--", color=ORANGE, label="Mean distance (right)"),
    ]
    if len(widths) and widths[-1] > 50 * widths[0] > 0:
        ax.set_xscale("log")
    ax.set(xlabel=f"Caliper ({units})", ylabel="Share of treated rows matched", ylim=(0, 1.03))
    right.set_ylabel(f"Mean distance in a pair ({units})")
    right.set_ylim(bottom=0)
    legend_above(ax, handles)
    return ax
