"""The logistic model behind `propensity`."""

from collections.abc import Mapping
from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np
import polars as pl

from dfmatch._backends.shapes import Report, report_table
from dfmatch._columns.field import Data
from dfmatch._engine.regression.fit import Fit
from dfmatch._engine.regression.inference import coefficient_table
from dfmatch._verbs.scope import Scope
from dfmatch._verbs.scoring.separation import warn_of_separation
from dfmatch._verbs.scoring.treatment_model import ModelFields, ModelRows, TreatmentModel

SCHEMA: Mapping[str, pl.DataType] = {
    "term": pl.String(),
    "estimate": pl.Float64(),
    "std_error": pl.Float64(),
}


@dataclass(kw_only=True)
class CoefficientTable:
    of: TreatmentModel

    def run(self, scope: Scope) -> Any:
        backend, fields = scope.local("coefficients"), self.of.fields(scope)
        return backend.report(Report(fields.fields, partial(_table, fields), SCHEMA, fields.keys))


def _table(fields: ModelFields, data: Data) -> pl.DataFrame:
    study = ModelRows(fields, data)
    tables: list[list[tuple[str, float, float]]] = [[] for _ in study.first_rows]
    is_separated = np.zeros(len(tables), bool)

    def use(fit: Fit, strata: slice, _: slice) -> None:
        tables[strata.start], is_separated[strata] = list(coefficient_table(fit)), fit.is_separated

    study.fit(use, apart=True)
    warn_of_separation(
        study, is_separated, "some coefficients are infinite, and their figures mean nothing"
    )
    rows = [row for table in tables for row in table]
    figures = np.array([row[1:] for row in rows], np.float64).reshape(-1, 2).T.copy()
    first_rows = study.first_rows.repeat([len(table) for table in tables]) if fields.keys else None
    return report_table(SCHEMA, [[row[0] for row in rows], *figures], first_rows)
