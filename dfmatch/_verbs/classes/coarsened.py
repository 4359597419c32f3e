"""Classes of rows that agree on every covariate, after binning."""

import datetime as dt
from collections.abc import Hashable, Iterable, Mapping
from dataclasses import dataclass, replace
from functools import partial
from typing import Any

import numpy as np
import pandas as pd
import polars as pl

from dfmatch._arguments import as_count, is_number
from dfmatch._columns.covariates import as_array, read_covariate
from dfmatch._columns.field import Field, is_text, is_time
from dfmatch._columns.inputs import Inputs
from dfmatch._columns.missing import missing_rows
from dfmatch._columns.numbers import check_numeric
from dfmatch._columns.selection import select_covariates
from dfmatch._columns.strata import number_strata
from dfmatch._errors import MatchError
from dfmatch._types import Floats, Numbers
from dfmatch._verbs.classes.cuts import as_cuts, bins_of, check_bin_count, plain_number
from dfmatch._verbs.classes.method import Cells, ClassMethod
from dfmatch._verbs.classes.rows import UsableRows
from dfmatch._verbs.scope import Scope

Bins = Mapping[Any, Any] | str | None


@dataclass(kw_only=True)
class Coarsened(ClassMethod):
    name = "coarsened"
    remedy = "Pass fewer bins=, or fewer covariates."

    covariates: Iterable[Hashable] | str
    bins: Bins

    def __post_init__(self) -> None:
        super().__post_init__()
        if not (
            isinstance(self.bins, Mapping | None)
            or (isinstance(self.bins, str) and self.bins == "exact")
        ):
            raise MatchError(
                "bins must be 'exact', or map columns to a count, a list of cut points or 'exact', "
                f"as {{'age': 5}}, not {self.bins!r}."
            )
        self._rules: dict[Field, object] = {}

    def inputs(self, scope: Scope) -> Inputs:
        inputs = self.scores.inputs(scope, may_lack_score=True)
        listed = [self.covariates] if isinstance(self.covariates, str) else self.covariates
        names = select_covariates(listed, scope.backend.names).columns
        if inputs.treatment.name in names:
            raise MatchError(f"{inputs.treatment} is among the covariates. Leave it out of them.")
        given = (
            dict(self.bins) if isinstance(self.bins, Mapping) else dict.fromkeys(names, self.bins)
        )
        for name in given.keys() - names.keys():
            raise MatchError(
                f"bins names {name!r}, which is not among the covariates. List it there too, or "
                "mend its spelling."
            )
        self._rules = {scope.backend.field(name, "covariate"): given.get(name) for name in names}
        for field, rule in self._rules.items():
            _checked_rule(field, rule)
        return replace(inputs, unchecked=tuple(self._rules))

    def cells(self, rows: UsableRows) -> Cells:
        rules = {field: _checked_rule(field, rule) for field, rule in self._rules.items()}
        columns = {field: _read(field, rule, rows) for field, rule in rules.items()}
        height = len(rows.is_treated)
        codes = [rows.strata[0]] if rows.inputs.keys else []
        for field, rule in rules.items():
            values = rows.pick(columns[field])
            codes.append(
                values
                if isinstance(rule, str) or not height
                else bins_of(values, _cuts(values, rule)[None])
            )
        return Cells(*number_strata([pl.Series(own) for own in codes], height), of_score=False)


def _checked_rule(field: Field, rule: object) -> str | int | Floats | None:
    """Text if there is no binning. Else a count, cut points, or None for the usual count."""
    name = f"bins[{field.name!r}]"
    if isinstance(rule, str) and rule == "exact":
        return rule
    if is_text(field.dtype) or field.dtype == pl.Boolean:
        if rule is not None:
            raise MatchError(
                f"{field} is {field.dtype}, so {name} can only be 'exact'. To merge its levels, "
                "recode it."
            )
        return "levels"
    if not is_time(field.dtype):
        check_numeric(field)
    if rule is None:
        return None
    if is_number(rule):
        check_bin_count(name, as_count(name, rule))
        return as_count(name, rule)
    return as_cuts(
        name, rule, partial(_microseconds, field.dtype) if is_time(field.dtype) else plain_number
    )


def _microseconds(dtype: pl.DataType, cut: Any) -> float | None:
    """A time with a zone suits only a column with one."""
    if dtype == pl.Duration:
        return (
            pd.Timedelta(cut) / pd.Timedelta(1, "us")
            if isinstance(cut, dt.timedelta | np.timedelta64)
            else None
        )
    if not isinstance(cut, dt.date | np.datetime64):
        return None
    moment = pd.Timestamp(cut)
    if bool(moment.tz) != bool(getattr(dtype, "time_zone", None)):
        return None
    return float(moment.as_unit("us").asm8.astype(np.int64))


def _read(field: Field, rule: object, rows: UsableRows) -> Numbers:
    values = rows.data[field]
    if isinstance(rule, str) and rule == "exact":
        rows.gaps.add(field, missing_rows(values))
        return number_strata([values], len(values))[0]
    return as_array(read_covariate(field, values, rows.gaps, is_declared=False))


def _cuts(values: Numbers, rule: int | Floats | None) -> Floats:
    if isinstance(rule, np.ndarray):
        return rule
    count = rule or (len(values) - 1).bit_length() + 1  # Sturges' ceil(log2(n) + 1).
    low, high = float(values.min()), float(values.max())
    return 2 * (
        low / 2 + np.arange(1, count, dtype=np.int64) * ((high / 2 - low / 2) / count)
    )  # Halves cannot overflow.
