"""Counts and distances of a matched frame."""

from collections.abc import Mapping
from functools import partial
from typing import Any

import numpy as np
import polars as pl

from dfmatch._backends.base import Report, report_table
from dfmatch._columns.field import Data
from dfmatch._reports.matched_rows import MatchedFields, MatchedRows, matched_fields
from dfmatch._scope import Scope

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


def summary(scope: Scope, treatment: object, treated: object, prefix: str) -> Any:
    fields = matched_fields(scope, treatment, treated, prefix, distances=True)
    if scope.matcher.library == "Spark":
        from dfmatch._spark.summary import summarise

        return summarise(scope.matcher.frame, fields)
    report = Report(fields.fields, partial(_summarise, fields), SCHEMA, fields.keys)
    return scope.backend("summary").report(report)


def _summarise(fields: MatchedFields, data: Data) -> pl.DataFrame:
    rows = MatchedRows(fields, data)
    stratum, first_rows = rows.strata
    distances = rows.amounts("distance")
    leaves, _ = rows.leaves()

    def total(among: Any, values: Any = None) -> Any:
        return np.bincount(stratum[among], values, len(first_rows))

    treated = rows.is_treated & rows.is_matched
    is_control = (
        ~rows.is_treated if rows.unlabelled is None else ~(rows.is_treated | rows.unlabelled)
    )
    units, weights = rows.unit_weights()
    is_used = (is_control & rows.is_matched)[units]
    controls, weights = units[is_used], weights[is_used]
    largest = np.full(len(first_rows), -np.inf)
    np.maximum.at(largest, stratum[leaves], distances[leaves])
    squares = total(controls, weights**2)
    with np.errstate(invalid="ignore", over="ignore"):
        columns = [
            total(treated),
            total(controls),
            total(leaves),
            total(rows.is_treated & ~rows.is_matched),
            total(is_control & ~rows.is_matched),
            total(leaves, distances[leaves]) / total(leaves),
            total(treated, distances[treated]) / total(treated),
            np.where(largest < 0, np.nan, largest),
            np.where(squares > 0, total(controls, weights) ** 2 / squares, 0.0),
        ]
    return report_table(SCHEMA, columns, first_rows if fields.keys else None)
