"""Weighted Kaplan-Meier curves."""

from collections.abc import Hashable
from dataclasses import dataclass
from typing import TYPE_CHECKING, cast

from dfmatch._arguments import check_choice
from dfmatch._columns.field import Field, is_time
from dfmatch._columns.shards import whole_table
from dfmatch._columns.times import DAY
from dfmatch._statistics.follow_up import kaplan_meier
from dfmatch._types import Floats, MissingOutcomes
from dfmatch._verbs.matched.rows import MatchedFrame
from dfmatch._verbs.plots.canvas import (
    BLUE,
    ORANGE,
    PLAIN_TEXT,
    axes,
    legend_above,
    require_matplotlib,
)
from dfmatch._verbs.reports.effect.options import Effect
from dfmatch._verbs.reports.effect.sample import EffectSample
from dfmatch._verbs.scope import Scope

if TYPE_CHECKING:
    from matplotlib.axes import Axes


@dataclass(kw_only=True)
class SurvivalPlot:
    matched: MatchedFrame
    outcome: Hashable
    time: Hashable
    missing: MissingOutcomes
    ax: "Axes | None"

    def run(self, scope: Scope) -> "Axes":
        require_matplotlib()
        check_choice("missing", self.missing, MissingOutcomes)
        backend = scope.local("plot.survival")
        spec = Effect(
            matched=self.matched,
            outcome=self.outcome,
            measure="hazard_ratio",
            time=self.time,
            missing=self.missing,
            verb="plot.survival",
        ).spec(scope)
        table = whole_table(backend.collect(spec.reading.fields))
        y = EffectSample(spec, table).outcomes
        has_days = is_time(cast(Field, spec.time).dtype)
        ax, handles, times = axes(self.ax), [], cast(Floats, y.times) / (DAY if has_days else 1)
        for label, is_treated, colour, style in (
            ("Treated", True, BLUE, "-"),
            ("Controls", False, ORANGE, "--"),
        ):
            curve = kaplan_meier(times, y.values, y.weights * (y.is_treated == is_treated))
            handles += ax.step(*curve, where="post", label=label, color=colour, linestyle=style)
        ax.set_xlim(left=0)
        ax.set_xlabel(f"{self.time}{' (days)' * has_days}", **PLAIN_TEXT)
        ax.set_ylabel(f"Weighted share free of {self.outcome}", **PLAIN_TEXT)
        legend_above(ax, handles)
        return ax
