"""Mirrored histograms of the score."""

from collections.abc import Hashable
from typing import TYPE_CHECKING

import numpy as np
import polars as pl

from dfmatch._columns.field import Field
from dfmatch._columns.numbers import read_finite, to_logit
from dfmatch._job import Inputs
from dfmatch._plots.canvas import BLUE, GREY, ORANGE, PLAIN_TEXT, axes, legend_above
from dfmatch._reports.comparison import Comparison, Phases, before_frame
from dfmatch._reports.matched_rows import MatchedFields, matched_fields
from dfmatch._scope import Scope
from dfmatch._types import Floats, Missing, Scale

if TYPE_CHECKING:
    from matplotlib.axes import Axes


def read_scores(
    scope: Scope,
    treatment: Hashable,
    score: Hashable,
    before: object,
    treated: object,
    scale: Scale,
    missing: Missing,
    prefix: str,
) -> tuple[Floats, Phases]:
    backend = scope.backend("plot.scores")
    inputs = scope.inputs(treatment, score, treated, scale, missing)
    field = inputs.score
    if prefix == "match_" and before is None and "match_id" not in backend.names:
        fields, data = _as_unmatched(scope, inputs)
    else:
        fields = matched_fields(scope, treatment, treated, prefix)
        data = dict(backend.collect([*fields.fields, field]))
    earlier = before_frame(scope, fields, before, lambda other: [other.numeric(score, "score")])
    if earlier:
        data |= earlier.backend.collect(earlier.fields)
    comparison = Comparison(fields, earlier, missing, data)
    scores = np.concatenate(comparison.read(field, read_finite))
    phases = comparison.phases()
    drawn = np.zeros(len(scores), bool)
    drawn[phases.before.rows] = drawn[phases.after.rows] = True
    shown = np.full(len(scores), np.nan)
    shown[drawn] = to_logit(field, scores[drawn]) if scale == "logit" else scores[drawn]
    return shown, phases


def _as_unmatched(scope: Scope, inputs: Inputs) -> tuple[MatchedFields, dict[Field, pl.Series]]:
    """A frame before any match is one in which no row is matched."""
    data = dict(scope.backend("plot.scores").collect(inputs.fields))
    match = {name: Field(name, "match", -1, pl.Null()) for name in ("id", "weight")}
    data |= dict.fromkeys(match.values(), data[inputs.score].clear(len(data[inputs.score])))
    return MatchedFields(inputs.treatment, inputs.treated, inputs.keys, match), data


def draw_scores(scores: Floats, phases: Phases, label: str, bins: int, ax: "Axes | None") -> "Axes":
    ax = axes(ax)
    edges = np.histogram_bin_edges(scores[~np.isnan(scores)], bins)
    handles = []
    for group, sign, colour in (("Treated", 1, BLUE), ("Controls", -1, ORANGE)):
        for name, phase in (("before", phases.before), ("after (weighted)", phases.after)):
            is_after = phase is phases.after
            if not (len(phase.rows) if is_after else phases.has_before):
                continue
            own = phase.groups.is_treated == (sign > 0)
            counts, _ = np.histogram(
                scores[phase.rows[own]], edges, weights=phase.groups.weights[own]
            )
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
