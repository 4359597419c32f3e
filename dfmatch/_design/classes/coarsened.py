"""Classes of rows that agree on every covariate, after binning."""

import datetime as dt
from collections.abc import Callable, Hashable, Iterable, Mapping
from dataclasses import dataclass, replace
from functools import partial
from typing import Any

import numpy as np
import pandas as pd
import polars as pl

from dfmatch._arguments import as_count, is_number
from dfmatch._backends.scope import Scope
from dfmatch._backends.shapes import Needs, Partition
from dfmatch._columns.covariates import as_array, read_covariate, warn_of_numbers_as_categories
from dfmatch._columns.field import Data, Field, is_text, is_time
from dfmatch._columns.inputs import Inputs, Whole
from dfmatch._columns.merging import Span, span_of
from dfmatch._columns.missing import missing_rows
from dfmatch._columns.numbers import as_held, check_numeric
from dfmatch._columns.selection import select_covariates
from dfmatch._columns.shards import Held, Shards
from dfmatch._columns.strata import number_strata
from dfmatch._design.classes.cuts import as_cuts, bins_of, check_bin_count, plain_number
from dfmatch._design.classes.method import Cells, ClassMethod, Losses
from dfmatch._design.classes.rows import UsableRows
from dfmatch._errors import MatchError
from dfmatch._types import Floats, Ints, Numbers

Bins = Mapping[Any, Any] | str | None
# Text if there is no binning. Else a count, cut points, or None for the usual count.
Rule = str | int | Floats | None


@dataclass(kw_only=True)
class Coarsened(ClassMethod):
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
        self._rules: dict[Field, Rule] = {}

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
        fields = [scope.backend.field(name, "covariate") for name in names]
        self._rules = {field: _checked_rule(field, given.get(field.name)) for field in fields}
        return replace(inputs, unchecked=tuple(self._rules))

    def needs(self, usable: Callable[[Data], UsableRows]) -> Needs:
        def overview(shards: Shards[Data]) -> list[Floats | None]:
            return self._cuts(shards.map(lambda data: self._columns(usable(data))))

        def bin_codes(data: Data, whole: Whole) -> Ints:
            rows = usable(data)
            columns = self._columns(rows)
            codes = np.zeros(len(rows.is_treated), np.int64)
            for values, cuts in zip(columns, whole.overview, strict=True):
                if cuts is not None:  # An overflow only puts two cells on one machine.
                    codes = codes * (len(cuts) + 1) + bins_of(values, cuts[None])
            return rows.spread(codes, 0)

        def losses(data: Data, whole: Whole) -> Losses:
            return self.losses(usable(data), whole)

        alike = {field: rule for field, rule in self._rules.items() if isinstance(rule, str)}
        exact = [field for field, rule in alike.items() if rule == "exact"]
        partition = Partition(list(alike), bin_codes, losses, self.warn_of_lost_rows)
        return Needs(overview=overview, exact=exact, partition=partition)

    def cells(self, rows: UsableRows, whole: Whole) -> Cells:
        columns = self._columns(rows)
        codes = [rows.strata[0]] if rows.inputs.keys else []
        for values, cuts in zip(columns, whole.overview or self._cuts(Held(columns)), strict=True):
            codes.append(values if cuts is None else bins_of(values, cuts[None]))
        numbered = number_strata([pl.Series(column) for column in codes], len(rows.is_treated))
        return Cells(*numbered, of_score=False)

    def _columns(self, rows: UsableRows) -> list[Numbers]:
        columns = [_read(field, rule, rows) for field, rule in self._rules.items()]
        return list(map(rows.pick, columns))

    def _cuts(self, columns: Shards[list[Numbers]]) -> list[Floats | None]:
        """For each column, or None where it is not binned."""
        rules = list(self._rules.values())
        counts = {at: rule for at, rule in enumerate(rules) if isinstance(rule, int | None)}
        spans = columns.add_up(
            lambda shard: {at: (len(shard[at]), span_of(shard[at])) for at in counts}
        )
        cuts = [rule if isinstance(rule, np.ndarray) else None for rule in rules]
        for at, (rows, span) in spans.items():
            cuts[at] = _equal_cuts(rows, span, counts[at])
        return cuts


def _checked_rule(field: Field, rule: object) -> Rule:
    name = f"bins[{field.name!r}]"
    if isinstance(rule, str) and rule == "exact":
        return rule
    if is_text(field.dtype) or field.dtype == pl.Boolean:
        if rule is not None:
            raise MatchError(
                f"{field} is {field.dtype}, so {name} can only be 'exact'. To merge its levels, "
                "recode it."
            )
        warn_of_numbers_as_categories(field)
        return "levels"
    if not is_time(field.dtype):
        check_numeric(field)
    if rule is None:
        return None
    if is_number(rule):
        check_bin_count(name, as_count(name, rule))
        return as_count(name, rule)
    if is_time(field.dtype):
        return as_cuts(name, rule, partial(_microseconds, field.dtype))
    return as_held(field, as_cuts(name, rule, plain_number))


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


def _equal_cuts(rows: int, span: Span, count: int | None) -> Floats:
    if not rows:
        return np.empty(0)
    count = count or (rows - 1).bit_length() + 1  # Sturges' ceil(log2(n) + 1).
    low, high = float(span.low) / 2, float(span.high) / 2  # Halves cannot overflow.
    return 2 * (low + np.arange(1, count, dtype=np.int64) * ((high - low) / count))
