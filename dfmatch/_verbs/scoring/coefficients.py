"""The logistic model behind `propensity`."""

from collections.abc import Mapping
from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np
import polars as pl

from dfmatch._backends.shapes import report_table
from dfmatch._columns.shards import Table
from dfmatch._engine.regression.inference import coefficient_tables
from dfmatch._verbs.scope import Scope
from dfmatch._verbs.scoring.model_study import ModelStudy
from dfmatch._verbs.scoring.separation import warn_of_separation
from dfmatch._verbs.scoring.treatment_model import ModelFields, TreatmentModel

SCHEMA: Mapping[str, pl.DataType] = {
    "term": pl.String(),
    "estimate": pl.Float64(),
    "std_error": pl.Float64(),
}


@dataclass(kw_only=True)
class CoefficientTable:
    of: TreatmentModel

    def run(self, scope: Scope) -> Any:
        fields = self.of.fields(scope)
        return scope.backend.summed(fields.reading, partial(_table, fields), SCHEMA)


def _table(fields: ModelFields, table: Table) -> pl.DataFrame:
    study, is_weighted = ModelStudy(fields, table), fields.sampling is not None
    fits = study.fit(
        lambda fit: (coefficient_tables(fit, is_weighted=is_weighted), fit.is_separated)
    )
    warn_of_separation(
        study,
        [is_separated for _, is_separated in fits],
        "some coefficients are infinite, and their figures mean nothing",
    )
    tables = [own for batch, _ in fits for own in batch]
    rows = [row for own in tables for row in own]
    figures = np.array([row[1:] for row in rows], np.float64).reshape(-1, 2).T.copy()
    first_rows = study.first_rows.repeat([len(own) for own in tables]) if fields.keys else None
    return report_table(SCHEMA, [[row[0] for row in rows], *figures], first_rows)
