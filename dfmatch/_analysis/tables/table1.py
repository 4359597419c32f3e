"""The table of covariates that papers print."""

import math
from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np
import polars as pl

from dfmatch._analysis.comparison.covariate_balance import CovariateBalance
from dfmatch._analysis.comparison.description import Describer, Description
from dfmatch._analysis.comparison.labels import LabelMap, check_label_map, labelled
from dfmatch._analysis.comparison.quartiles import Medians, find_quartiles, median_names
from dfmatch._analysis.figures import as_percent
from dfmatch._analysis.tables.balance import Balance
from dfmatch._backends.scope import Scope
from dfmatch._backends.shapes import Schema, report_table
from dfmatch._columns.shards import Table
from dfmatch._errors import MatchError
from dfmatch._types import Arms, Floats

Row = list[str | float | None]


@dataclass(kw_only=True)
class Table1:
    balance: Balance
    labels: LabelMap
    median: Medians

    def __post_init__(self) -> None:
        check_label_map(self.labels)
        self._medians = median_names(self.median)

    def run(self, scope: Scope) -> Any:
        describer = self.balance.describer(scope)
        if self._medians:
            scope.backend.require_whole_table("median=")
        schema = _schema(describer.fields.arms)
        return scope.backend.summed(describer.reading, partial(self._table, describer), schema)

    def _table(self, describer: Describer, table: Table) -> pl.DataFrame:
        description = describer.describe(table)
        names = labelled(description.covariates, self.labels)
        medians = find_quartiles(description, self._medians)
        strata = table_rows(description, names, medians, is_matched=bool(describer.fields.match))
        rows = [row for stratum in strata for row in stratum]
        first_rows = description.first_rows.repeat([len(stratum) for stratum in strata])
        schema = _schema(describer.fields.arms)
        columns = [[row[at] for row in rows] for at in range(len(schema))]
        return report_table(schema, columns, first_rows if describer.fields.report_keys else None)


def _schema(arms: Arms) -> Schema:
    if "smd" in arms:
        raise MatchError("an arm named 'smd' would clash with Table 1's own columns. Rename it.")
    return {
        "covariate": pl.String(),
        **{
            f"{name}_{phase}": pl.Float64() if name == "smd" else pl.String()
            for phase in ("before", "after")
            for name in (*(arms or ("treated", "control")), "smd")
        },
    }


def shown_order(width: int) -> list[int]:
    """Of the groups in a table: the treated first, or the arms as they were named."""
    return [1, 0] if width == 2 else list(range(width))


def table_rows(
    description: Description, names: list[str], medians: dict[str, Floats], *, is_matched: bool
) -> list[list[Row]]:
    """For each stratum."""
    phases, shows = description.sizes, (description.has_before, is_matched)
    order = shown_order(phases[0].counts.shape[1])
    sizes = {
        "n": np.array([phase.counts for phase in phases]),
        "effective n": np.array([phase.effective_sizes() for phase in phases]),
    }
    named = [
        (name, covariate, _cell_maker(covariate, medians))
        for name, covariate in zip(names, description.covariates, strict=True)
        if not covariate.is_implied
    ]

    def row(name: str, cell: Any, smds: Floats, stratum: int) -> Row:
        cells: Row = [name]
        for phase, is_shown in enumerate(shows):
            cells += [cell((phase, stratum, group)) if is_shown else None for group in order]
            cells.append(None if np.isnan(smds[phase]) else float(smds[phase]))
        return cells

    return [
        [
            row(name, partial(_size, figures), np.full(2, np.nan), at)
            for name, figures in sizes.items()
        ]
        + [row(name, cell, covariate.smds[:, at], at) for name, covariate, cell in named]
        for at in range(len(description.first_rows))
    ]


def _cell_maker(covariate: CovariateBalance, medians: dict[str, Floats]) -> Any:
    if covariate.name in medians:
        return partial(_median_cell, medians[covariate.name], _decimals(covariate))
    return partial(_cell, covariate, _decimals(covariate))


def _median_cell(quartiles: Floats, decimals: int, at: tuple[int, int, int]) -> str | None:
    low, median, high = (f"{value:z.{decimals}f}" for value in quartiles[at])
    return None if np.isnan(quartiles[at]).any() else f"{median} [{low}, {high}]"


def _size(sizes: Floats, at: tuple[int, int, int]) -> str:
    return _count(sizes[at])


def _count(count: float) -> str:
    return f"{count:.1f}".removesuffix(".0")


def _decimals(covariate: CovariateBalance) -> int:
    """Enough for three figures of the SD."""
    spreads = np.sqrt(
        np.nan_to_num(np.zeros(1) if covariate.variances is None else covariate.variances, posinf=0)
    )
    largest = (
        float(spreads.max(initial=0))
        or float(np.abs(np.nan_to_num(covariate.means)).max(initial=0))
        or 1
    )
    return max(2 - math.floor(math.log10(largest)), 1)


def _cell(covariate: CovariateBalance, decimals: int, at: tuple[int, int, int]) -> str | None:
    mean = covariate.means[at]
    if np.isnan(mean):
        return None
    if covariate.variances is None:
        return f"{_count(mean * covariate.counts[at])} ({as_percent(mean)})"
    spread = math.sqrt(covariate.variances[at]) if covariate.variances[at] >= 0 else math.inf
    return f"{mean:z.{decimals}f}" + (f" ({spread:.{decimals}f})" if math.isfinite(spread) else "")
