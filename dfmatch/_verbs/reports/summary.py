"""Counts and distances of a matched frame."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np
import polars as pl

from dfmatch._backends.shapes import Pass, Report, Totals, report_table
from dfmatch._columns.field import Data
from dfmatch._types import Floats, Ints, Mask
from dfmatch._verbs.reports.matched_rows import MatchedFields, MatchedFrame, MatchedRows
from dfmatch._verbs.scope import Scope

SCHEMA: Mapping[str, pl.DataType] = {
    "treated": pl.Int64(),
    "controls": pl.Int64(),
    "pairs": pl.Int64(),
    "unmatched_treated": pl.Int64(),
    "unmatched_controls": pl.Int64(),
    "mean_distance": pl.Float64(),
    "weighted_mean_distance": pl.Float64(),
    "max_distance": pl.Float64(),
    "control_ess": pl.Float64(),
}


_SUMS = [*list(SCHEMA)[:5], "pair_distances", "treated_distances", "weights", "squared_weights"]

Figures = dict[str, Any]  # Each has a value for each stratum.


@dataclass(kw_only=True)
class Summary:
    matched: MatchedFrame

    def run(self, scope: Scope) -> Any:
        fields = self.matched.fields(scope, distances=True)
        whole = Report(fields.fields, partial(_summarise, fields), SCHEMA, fields.keys)
        if "row" in fields.match:
            parts = {"id": [_of_sets], "row": [_of_controls]}
        else:
            parts = {"id": [_of_sets, _of_controls]}
        passes = [
            Pass(fields.match[by], partial(_add_up, fields, own)) for by, own in parts.items()
        ]
        return scope.backend.totals(
            Totals(
                whole, fields.treatment, fields.treated, passes, _SUMS, ["max_distance"], _finish
            )
        )


def _summarise(fields: MatchedFields, data: Data) -> pl.DataFrame:
    figures = _add_up(fields, [_of_sets, _of_controls], data)
    table = _finish(figures)
    return table.insert_column(0, figures["row"]) if fields.keys else table


def _add_up(
    fields: MatchedFields, parts: Sequence[Callable[[MatchedRows], Figures]], data: Data
) -> pl.DataFrame:
    rows = MatchedRows(fields, data)
    figures = {name: values for part in parts for name, values in part(rows).items()}
    return pl.DataFrame({"row": rows.strata[1], **figures}, nan_to_null=True)


def _total(rows: MatchedRows, among: Mask | Ints, values: Floats | None = None) -> Any:
    return np.bincount(rows.strata[0][among], values, len(rows.strata[1]))


def _of_sets(rows: MatchedRows) -> Figures:
    distances = rows.amounts("distance")
    leaves, _ = rows.leaves()
    treated = rows.is_treated & rows.is_matched
    largest = np.full(len(rows.strata[1]), -np.inf)
    np.maximum.at(largest, rows.strata[0][leaves], distances[leaves])
    return {
        "treated": _total(rows, treated),
        "pairs": _total(rows, leaves),
        "unmatched_treated": _total(rows, rows.is_treated & ~rows.is_matched),
        "unmatched_controls": _total(rows, rows.is_control & ~rows.is_matched),
        "pair_distances": _total(rows, leaves, distances[leaves]),
        "treated_distances": _total(rows, treated, distances[treated]),
        "max_distance": np.where(largest < 0, np.nan, largest),
    }


def _of_controls(rows: MatchedRows) -> Figures:
    units, weights = rows.unit_weights()
    is_used = (rows.is_control & rows.is_matched)[units]
    controls, weights = units[is_used], weights[is_used]
    return {
        "controls": _total(rows, controls),
        "weights": _total(rows, controls, weights),
        "squared_weights": _total(rows, controls, weights**2),
    }


def _finish(figures: pl.DataFrame) -> pl.DataFrame:
    own = {column.name: column.to_numpy() for column in figures}
    squares = own["squared_weights"]
    with np.errstate(invalid="ignore", over="ignore"):
        own["mean_distance"] = own["pair_distances"] / own["pairs"]
        own["weighted_mean_distance"] = own["treated_distances"] / own["treated"]
        own["control_ess"] = np.where(squares > 0, own["weights"] ** 2 / squares, 0.0)
    return report_table(SCHEMA, [own[name] for name in SCHEMA])
