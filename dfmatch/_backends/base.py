"""What the verbs need from a back end."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Hashable, Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import polars as pl

from dfmatch._columns.field import Data, Field, check_distinct, find_column
from dfmatch._errors import MatchError
from dfmatch._job import Job
from dfmatch._types import Ints


@dataclass(frozen=True)
class Report:
    """A table computed from a few columns.

    With `keys`, its first column is "row": the position of a row that holds the stratum's keys,
    counting on through `before_keys`. The back end swaps that column for the keys.
    """

    fields: Sequence[Field]
    compute: Callable[[Data], pl.DataFrame]
    schema: Mapping[str, pl.DataType]
    keys: Sequence[Field] = ()
    before: "Backend | None" = None
    before_fields: Sequence[Field] = ()
    before_keys: Sequence[Field] = ()

    def __post_init__(self) -> None:
        check_key_names(self.keys, self.schema)


def check_key_names(keys: Sequence[Field], schema: Mapping[str, pl.DataType]) -> None:
    names = [*(key.name for key in keys), *schema]
    check_distinct(names, "is both a stratum key and a column of this report. Rename the key.")


def report_table(
    schema: Mapping[str, pl.DataType], columns: Sequence[Any], rows: Ints | None = None
) -> pl.DataFrame:
    """The table that a `Report` computes. An undefined figure is null, never NaN."""
    table = [
        pl.Series(name, values, nan_to_null=True).cast(dtype)
        for (name, dtype), values in zip(schema.items(), columns, strict=True)
    ]
    return pl.DataFrame(table if rows is None else [pl.Series("row", rows), *table])


@dataclass(frozen=True)
class Pairing:
    """`compute` gives the columns `schema`, after "treated" and "control", which are positions."""

    fields: Sequence[Field]
    compute: Callable[[Data], pl.DataFrame]
    schema: Mapping[str, pl.DataType]
    # The position of each other column, and its names for the treated row and for the control.
    sides: Mapping[int, tuple[str, str]]


class Matcher(ABC):
    """A back end that can run matching verbs."""

    frame: Any
    library = "Polars"

    @property
    @abstractmethod
    def names(self) -> Sequence[Hashable]: ...

    @abstractmethod
    def field(self, name: object, role: str) -> Field: ...

    @abstractmethod
    def match(self, job: Job) -> Any: ...

    def check_name(self, name: object, role: str) -> None:
        find_column(self.names, name, role)

    def check_verb(self, verb: str) -> None:
        """Raises if this back end lacks the matching verb."""
        return

    def not_offered(self, verb: str) -> MatchError:
        return MatchError(f"{verb} is not offered here. Call it on a Polars or pandas frame.")


class Backend(Matcher):
    """A back end that can run every verb."""

    @abstractmethod
    def with_scores(
        self, name: str, fields: Sequence[Field], compute: Callable[[Data], pl.Series]
    ) -> Any: ...

    @abstractmethod
    def report(self, report: Report) -> Any: ...

    @abstractmethod
    def pairs(self, pairing: Pairing) -> Any: ...

    def collect(self, fields: Sequence[Field]) -> Data:
        return {field: field.values for field in fields if field.values is not None}

    def report_data(self, report: Report) -> Data:
        before = report.before.collect(report.before_fields) if report.before else {}
        return {**self.collect(report.fields), **before}


def unused_name(taken: Sequence[Hashable]) -> str:
    """A name that no taken name starts with."""
    name = "dfmatch"
    while any(str(other).startswith(name) for other in taken):
        name += "_"
    return name
