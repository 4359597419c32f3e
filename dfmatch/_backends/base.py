"""What the verbs need from a back end."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Hashable, Sequence
from typing import Any

import polars as pl

from dfmatch._backends.shapes import (
    Adder,
    ColumnsOf,
    Matching,
    Pairing,
    Reading,
    Report,
    Schema,
    Stacking,
    TableOf,
    Totals,
)
from dfmatch._columns.field import Data, Field, find_column
from dfmatch._columns.shards import whole_table
from dfmatch._errors import MatchError
from dfmatch._forks import polars_threads_are_lost
from dfmatch._types import Mask


class Backend(ABC):
    frame: Any
    library = "Polars"
    runs_later = False  # If so, work may also run more than once, and must give the same each time.

    @property
    @abstractmethod
    def names(self) -> Sequence[Hashable]: ...

    @abstractmethod
    def field(self, name: object, role: str) -> Field: ...

    @abstractmethod
    def match(self, job: Matching) -> Any: ...

    def collect(self, fields: Sequence[Field]) -> Data:
        return {field: field.values for field in fields if field.values is not None}

    def number_fields(self) -> list[Field]:
        """Every column of numbers, where they can be read at little cost."""
        return []

    def fold(self, name: Hashable) -> Hashable:
        """Two names clash if they fold to the same."""
        return name

    def check_name(self, name: object, role: str) -> None:
        find_column(self.names, name, role)

    def totals(self, totals: Totals) -> Any:
        raise self.not_offered("a report")

    def summed(self, reading: Reading, compute: TableOf, schema: Schema) -> Any:
        """A report. `compute` gives a `Report`'s table, and a "row" of -1 is left out."""
        raise self.not_offered("a report")

    def with_fitted(self, names: Sequence[str], reading: Reading, compute: ColumnsOf) -> Any:
        """Adds columns of floats."""
        raise self.not_offered("a score")

    def require_whole_table(self, what: str, remedy: str = "") -> None:
        """Raises if this back end works on a table in parts."""
        return

    def not_offered(self, verb: str) -> MatchError:
        return MatchError(f"{verb} is not offered here. Call it on a Polars or pandas frame.")


class LocalBackend(Backend):
    """A back end that can hold all its rows at once, and so do any shape of work."""

    @abstractmethod
    def with_columns(self, schema: Schema, fields: Sequence[Field], compute: Adder) -> Any: ...

    @abstractmethod
    def filtered(self, fields: Sequence[Field], compute: Callable[[Data], Mask]) -> Any: ...

    @abstractmethod
    def report(self, report: Report) -> Any: ...

    @abstractmethod
    def pairs(self, pairing: Pairing) -> Any: ...

    @abstractmethod
    def stacked(self, job: Stacking) -> Any: ...

    def totals(self, totals: Totals) -> Any:
        return self.report(totals.whole)

    def summed(self, reading: Reading, compute: TableOf, schema: Schema) -> Any:
        return self.report(Report(reading, lambda data: compute(whole_table(data)), schema))

    def with_fitted(self, names: Sequence[str], reading: Reading, compute: ColumnsOf) -> Any:
        schema = dict.fromkeys(names, pl.Float64())
        return self.with_columns(schema, reading.fields, lambda d: compute(whole_table(d)).whole)

    def read(self, reading: Reading) -> Data:
        before = reading.before.collect(reading.before_fields) if reading.before else {}
        return {**self.collect(reading.fields), **before}


def require_polars_threads() -> None:
    if polars_threads_are_lost():
        raise MatchError(
            "this process was forked after Polars had started its threads, so a Polars query "
            "would hang. Start processes with multiprocessing.get_context('spawn'), or call "
            "df.match on a pandas or eager Polars frame."
        )


def unused_name(taken: Sequence[Hashable]) -> str:
    """A name that no taken name starts with."""
    name = "dfmatch"
    while any(str(other).startswith(name) for other in taken):
        name += "_"
    return name
