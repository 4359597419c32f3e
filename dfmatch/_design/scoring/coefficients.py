"""The logistic model behind `propensity`."""

from collections.abc import Mapping
from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np
import polars as pl

from dfmatch._backends.scope import Scope
from dfmatch._backends.shapes import report_table
from dfmatch._columns.shards import Table
from dfmatch._design.scoring.curves import curved, tables_with_curves
from dfmatch._design.scoring.model_sample import ModelSample
from dfmatch._design.scoring.separation import warn_of_fit
from dfmatch._design.scoring.treatment_model import ModelFields, TreatmentModel
from dfmatch._statistics.regression.diagnosis import Diagnosis, diagnose
from dfmatch._statistics.regression.fit import Fit
from dfmatch._statistics.regression.inference import Row, coefficient_tables

SCHEMA: Mapping[str, pl.DataType] = {
    "term": pl.String(),
    "estimate": pl.Float64(),
    "std_error": pl.Float64(),
}


@dataclass(kw_only=True)
class CoefficientTable:
    regression: TreatmentModel

    def run(self, scope: Scope) -> Any:
        fields = self.regression.fields(scope)
        return scope.backend.summed(fields.reading, partial(_table, fields), SCHEMA)


def _table(fields: ModelFields, table: Table) -> pl.DataFrame:
    sample = ModelSample(fields, table)
    tables: list[list[Row]] = []
    if len(sample.first_rows):
        tables, diagnosis = sample.fit(partial(_tables, fields))
        effect = "some coefficients are infinite, and their figures mean nothing"
        warn_of_fit(sample, diagnosis, effect)
    rows = [row for stratum in tables for row in stratum]
    figures = np.array([row[1:] for row in rows], np.float64).reshape(-1, 2).T.copy()
    first_rows = (
        sample.first_rows.repeat([len(stratum) for stratum in tables]) if fields.keys else None
    )
    return report_table(SCHEMA, [[row[0] for row in rows], *figures], first_rows)


def _tables(fields: ModelFields, fit: Fit) -> tuple[list[list[Row]], Diagnosis]:
    is_weighted, diagnosis = fields.sampling is not None, diagnose(fit)
    if not fields.curves:
        return coefficient_tables(fit, is_weighted=is_weighted), diagnosis
    selected = curved(fit)
    tables = tables_with_curves(fit, selected, is_weighted=is_weighted)
    return tables, diagnosis._replace(has_failed=selected.fit.has_failed)
