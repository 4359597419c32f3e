"""Covariate balance before and after matching, by MatchIt's formulas."""

from collections.abc import Hashable, Iterable, Mapping
from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np
import polars as pl

from dfmatch._analysis.comparison.covariate_balance import STATISTICS
from dfmatch._analysis.comparison.description import Describer
from dfmatch._analysis.comparison.phases import before_frame
from dfmatch._analysis.matched.rows import MatchedFrame
from dfmatch._analysis.matched.set_checks import USUAL_ESTIMAND
from dfmatch._arguments import check_choice
from dfmatch._backends.scope import Scope
from dfmatch._backends.shapes import report_table
from dfmatch._columns.shards import Table
from dfmatch._types import MissingCovariates, WeightEstimand

SCHEMA: Mapping[str, pl.DataType] = {
    "covariate": pl.String(),
    **{f"{name}_{phase}": pl.Float64() for name in STATISTICS for phase in ("before", "after")},
}


@dataclass(kw_only=True)
class Balance:
    matched: MatchedFrame
    covariates: Iterable[Hashable] | str
    before: object
    estimand: WeightEstimand | None  # None is the one that the weights are for.
    missing: MissingCovariates

    def __post_init__(self) -> None:
        if self.estimand is not None:
            check_choice("estimand", self.estimand, WeightEstimand)
        check_choice("missing", self.missing, MissingCovariates)

    def run(self, scope: Scope) -> Any:
        describer = self.describer(scope)
        return scope.backend.summed(describer.reading, partial(_table, describer), SCHEMA)

    def describer(self, scope: Scope) -> Describer:
        find = self.matched.fields_if_matched if self.before is None else self.matched.fields
        fields = find(scope)
        fields.check_estimand(self.estimand)
        estimand = (
            None if fields.kind.is_weighted and self.estimand is USUAL_ESTIMAND else self.estimand
        )
        selection = scope.selection(self.covariates)
        covariates = scope.covariates(selection)
        earlier = before_frame(
            scope, fields, self.before, lambda other: other.covariates(selection)
        )
        return Describer(fields, covariates, selection.formula, earlier, estimand, self.missing)


def _table(describer: Describer, table: Table) -> pl.DataFrame:
    description = describer.describe(table, with_ks=True)
    first_rows = description.first_rows
    names = [covariate.name for covariate in description.covariates]
    figures = np.array([covariate.figures for covariate in description.covariates])
    figures = figures.reshape(len(names), len(SCHEMA) - 1, len(first_rows)).transpose(1, 2, 0)
    return report_table(
        SCHEMA,
        [names * len(first_rows), *(figure.flatten() for figure in figures)],
        first_rows.repeat(len(names)) if describer.fields.report_keys else None,
    )
