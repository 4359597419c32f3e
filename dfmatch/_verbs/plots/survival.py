"""Weighted Kaplan-Meier curves."""

from collections.abc import Hashable
from dataclasses import dataclass
from typing import TYPE_CHECKING, cast

import numpy as np

from dfmatch._columns.field import Field, is_time
from dfmatch._columns.shards import whole_table
from dfmatch._columns.times import DAY
from dfmatch._engine.sorting import sort_rows
from dfmatch._types import Floats, MissingOutcomes
from dfmatch._verbs.plots.canvas import (
    BLUE,
    ORANGE,
    PLAIN_TEXT,
    axes,
    legend_above,
    require_matplotlib,
)
from dfmatch._verbs.reports.effect.options import Effect
from dfmatch._verbs.reports.effect.study import EffectStudy
from dfmatch._verbs.reports.matched_rows import MatchedFrame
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
        backend = scope.local("plot.survival")
        question = Effect(
            matched=self.matched,
            outcome=self.outcome,
            measure="hazard_ratio",
            adjust=None,
            time=self.time,
            cluster=None,
            estimand=None,
            details=False,
            level=0.95,
            missing=self.missing,
        ).question(scope)
        table = whole_table(backend.collect(question.reading.fields))
        study = EffectStudy(question, table).rows.whole
        events, times, groups = study.outcomes, cast(Floats, study.follow_up), study.groups
        has_days = is_time(cast(Field, question.time).dtype)
        ax, handles = axes(self.ax), []
        for label, is_treated, colour, style in (
            ("Treated", True, BLUE, "-"),
            ("Controls", False, ORANGE, "--"),
        ):
            own = groups.is_treated == is_treated
            rows = groups.rows[own]
            curve = _curve(
                times[rows] / (DAY if has_days else 1), events[rows], groups.weights[own]
            )
            handles += ax.step(*curve, where="post", label=label, color=colour, linestyle=style)
        ax.set_xlim(left=0)
        ax.set_xlabel(f"{self.time}{' (days)' * has_days}", **PLAIN_TEXT)
        ax.set_ylabel(f"Weighted share free of {self.outcome}", **PLAIN_TEXT)
        legend_above(ax, handles)
        return ax


def _curve(times: Floats, events: Floats, weights: Floats) -> tuple[Floats, Floats]:
    """From time 0, with a point for each time of an event, and for the end of follow-up."""
    counted = weights > 0
    times, events, weights = times[counted], events[counted], weights[counted]
    if not len(times):
        return times, times
    ordered = sort_rows(times)
    firsts, weights = np.flatnonzero(ordered.tie_starts()), weights[ordered.rows]
    at_risk = np.cumsum(weights[::-1], dtype=np.float64)[::-1][firsts]
    failing = np.add.reduceat(weights * events[ordered.rows], firsts)
    is_step = np.append(failing[:-1] > 0, True)
    shares = np.cumprod(np.maximum(1 - failing / at_risk, 0))
    return np.append(0, ordered.values[firsts[is_step]]), np.append(1, shares[is_step])
