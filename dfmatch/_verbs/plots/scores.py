"""Mirrored histograms of the score."""

from collections.abc import Hashable
from dataclasses import dataclass
from typing import TYPE_CHECKING, cast

import numpy as np
import polars as pl
import pyarrow as pa

from dfmatch._arguments import as_count
from dfmatch._columns.field import Field
from dfmatch._columns.inputs import Inputs
from dfmatch._columns.numbers import read_finite, to_logit
from dfmatch._types import Floats
from dfmatch._verbs.matching.method import Scores
from dfmatch._verbs.plots.canvas import (
    BLUE,
    GREY,
    ORANGE,
    PLAIN_TEXT,
    axes,
    legend_above,
    require_matplotlib,
)
from dfmatch._verbs.reports.comparison import Comparison, Phases, before_frame
from dfmatch._verbs.reports.matched_rows import MatchedFields, MatchedFrame
from dfmatch._verbs.scope import Scope

if TYPE_CHECKING:
    from matplotlib.axes import Axes


@dataclass(kw_only=True)
class ScorePlot:
    scores: Scores
    before: object
    bins: int
    sampling_weights: Hashable | None
    prefix: str
    ax: "Axes | None"

    def __post_init__(self) -> None:
        self.bins = as_count("bins", self.bins)

    def run(self, scope: Scope) -> "Axes":
        require_matplotlib()
        name = self.scores.score
        label = f"logit of {name}" if self.scores.scale == "logit" else str(name)
        return _draw(*self._read(scope), label, self.bins, self.ax)

    def _read(self, scope: Scope) -> tuple[Floats, Phases]:
        backend, inputs = scope.local("plot.scores"), self.scores.inputs(scope)
        field = cast(Field, inputs.score)
        if (
            self.prefix == "match_"
            and self.before is None
            and {"match_id", "match_class"}.isdisjoint(backend.names)
        ):
            fields, data = _as_unmatched(
                scope, inputs, scope.sampling_weights(self.sampling_weights)
            )
        else:
            fields = MatchedFrame(
                self.scores.treatment, inputs.treated, self.prefix, self.sampling_weights
            ).fields(scope)
            data = dict(backend.collect([*fields.fields, field]))
        earlier = before_frame(
            scope, fields, self.before, lambda other: [other.numeric(field.name, "score")]
        )
        if earlier:
            data |= earlier.backend.collect(earlier.fields)
        comparison = Comparison(fields, earlier, inputs.missing, data)
        scores = np.concatenate(comparison.read(field, read_finite))
        phases = comparison.phases()
        drawn = np.zeros(len(scores), bool)
        drawn[phases.before.rows] = drawn[phases.after.rows] = True
        values = np.full(len(scores), np.nan)
        values[drawn] = to_logit(field, scores[drawn]) if inputs.scale == "logit" else scores[drawn]
        return values, phases


def _as_unmatched(
    scope: Scope, inputs: Inputs, sampling: Field | None
) -> tuple[MatchedFields, dict[Field, pl.Series]]:
    """A frame before any match is one in which no row is matched."""
    data = dict(scope.local("plot.scores").collect([*inputs.fields, *filter(None, [sampling])]))
    match = {name: Field(name, "match", -1, pl.Null()) for name in ("id", "weight")}
    data |= dict.fromkeys(
        match.values(), pl.Series(pa.nulls(len(data[inputs.treatment]), pa.float64()))
    )
    return MatchedFields(inputs.treatment, inputs.treated, inputs.keys, match, sampling), data


def _draw(scores: Floats, phases: Phases, label: str, bins: int, ax: "Axes | None") -> "Axes":
    ax = axes(ax)
    edges = np.histogram_bin_edges(scores[~np.isnan(scores)], bins)
    handles = []
    for group, sign, colour in (("Treated", 1, BLUE), ("Controls", -1, ORANGE)):
        for name, phase in (("before", phases.before), ("after (weighted)", phases.after)):
            is_after = phase is phases.after
            if not (len(phase.rows) if is_after else phases.has_before):
                continue
            own = phase.is_treated == (sign > 0)
            counts, _ = np.histogram(scores[phase.rows[own]], edges, weights=phase.weights[own])
            handles.append(
                ax.stairs(
                    sign * counts,
                    edges,
                    label=f"{group} {name}",
                    color=colour,
                    fill=is_after,
                    alpha=0.55 if is_after else 1,
                    linewidth=0 if is_after else 1.3,
                )
            )
    ax.axhline(0, color=GREY, linewidth=0.8)
    ax.yaxis.set_major_formatter(lambda value, _: f"{abs(value):,.10g}")
    ax.set_xlabel(label, **PLAIN_TEXT)
    ax.set_ylabel("Rows (treated up, controls down)")
    legend_above(ax, handles)
    return ax
