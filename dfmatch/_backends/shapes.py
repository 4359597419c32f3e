"""The shapes of work that verbs ask of a back end."""

from collections.abc import Callable, Hashable, Iterable, Mapping, Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple, Protocol

import numpy as np
import polars as pl

from dfmatch._columns.field import Data, Field, check_distinct
from dfmatch._columns.inputs import Inputs, Whole
from dfmatch._columns.match_columns import CLASS_COLUMNS, MATCH_COLUMNS, Matched
from dfmatch._columns.shards import Shards, Table
from dfmatch._types import Ints, Keep

Schema = Mapping[str, pl.DataType]
TableOf = Callable[[Table], pl.DataFrame]
ColumnsOf = Callable[[Table], Shards[list[pl.Series]]]
Adder = Callable[[Data], list[pl.Series]]


class Source(Protocol):
    """A second frame that a report reads."""

    frame: Any

    def collect(self, fields: Sequence[Field]) -> Data: ...


class Partition(NamedTuple):
    """A matching that parts its rows itself. Rows of a set agree on all of this."""

    fields: Sequence[Field]
    codes: Callable[[Data, Whole], Ints]  # Each row's depends on no other row.
    tally: Callable[[Data, Whole], Any]  # Of whole strata.
    advise: Callable[[Any], None]  # From the sum of the tallies, where the user can hear it.


class Needs(NamedTuple):
    """What a matching needs beyond the rows of one stratum. Text is the argument, for errors."""

    deviation: bool = False
    row_order: str | None = None
    positions: str | None = None
    whole_table: str | None = None
    overview: Callable[[Shards[Data]], object] | None = None  # Figures to add up first.
    exact: Sequence[Field] = ()  # As in `Reading`.
    partition: Partition | None = None
    person: Field | None = None  # One's rows are read together, whatever their strata.


@dataclass(frozen=True)
class Matching:
    """Adds the match columns to a frame, whose rows it may drop or repeat."""

    inputs: Inputs
    compute: Callable[[Data, Keep, Whole], Matched]
    keep: Keep
    prefix: str
    needs: Needs
    repeats_rows: bool
    weighs_one: bool  # Whether every matched row does.
    makes_classes: bool = False
    time: Field | None = None  # Of risk sets.

    @property
    def schema(self) -> dict[str, pl.DataType]:
        columns = dict(CLASS_COLUMNS if self.makes_classes else MATCH_COLUMNS)
        if not self.repeats_rows:
            columns.pop("row", None)
        if self.time:
            columns |= {"case": pl.Boolean(), "time": self.time.dtype}
        return {self.prefix + name: dtype for name, dtype in columns.items()}

    def run(self, data: Data, keep: Keep) -> Matched:
        """On all of a table's rows."""
        return self.compute(data, keep, Whole())

    def series(self, matched: Matched) -> list[pl.Series]:
        return list(map(pl.Series, self.schema, matched.arrow_columns()))


@dataclass(frozen=True)
class Reading:
    """The columns that some work reads: of its frame, and of the frame `before` matching."""

    fields: Sequence[Field]
    treated: object = None
    keys: Sequence[Field] = ()
    # Each field that `add_up` will keep rows together by. The first holds unless it names another.
    together: Sequence[Field] = ()
    before: Source | None = None
    before_fields: Sequence[Field] = ()
    before_keys: Sequence[Field] = ()
    exact: Sequence[Field] = ()  # Covariates that are only compared, and so need no levels.
    is_read_again: bool = False  # By a later step, which must then find the same rows.

    @property
    def all_fields(self) -> list[Field]:
        return [*self.fields, *self.before_fields]


@dataclass(frozen=True)
class Report:
    """A table computed from a few columns.

    With `keys`, its first column is "row": the position of a row that holds the stratum's keys,
    counting on through `before_keys`. The back end swaps that column for the keys.
    """

    reading: Reading
    compute: Callable[[Data], pl.DataFrame]
    schema: Schema

    def __post_init__(self) -> None:
        check_key_names([*(key.name for key in self.reading.keys), *self.schema])


def check_key_names(names: Iterable[Hashable]) -> None:
    check_distinct(names, "is both a stratum key and a column of this report. Rename the key.")


def report_table(schema: Schema, columns: Sequence[Any], rows: Ints | None = None) -> pl.DataFrame:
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
    schema: Schema
    # The position of each other column, and its names for the treated row and for the control.
    sides: Mapping[int, tuple[str, str]]


class Stacking(NamedTuple):
    """Copies of a frame, one after the other, numbered from 1 in the column `name`."""

    fields: Sequence[Field]
    filled: Sequence[Field]
    copies: int
    name: str
    # For some of `filled`: the row of the frame that gives each row of the stack its value.
    compute: Callable[[Data], Mapping[Field, Ints]]

    def rows(self, height: int) -> Ints:
        return np.tile(np.arange(height, dtype=np.int64), self.copies)

    def numbers(self, height: int) -> Ints:
        return np.arange(1, self.copies + 1, dtype=np.int64).repeat(height)


class Pass(NamedTuple):
    """Figures of some of a table's rows: "row", as in a `Report`, then some of the `Totals`'."""

    # Rows of one stratum that share a value here are seen at once. None: it reads `before`.
    together: Field | None
    compute: Callable[[Data], pl.DataFrame]


@dataclass(frozen=True)
class Totals:
    """A report that needs only sums and maxima, so that no stratum has to fit on one machine."""

    whole: Report  # The same, from all the rows at once.
    treatment: Field  # Its labels are checked over the whole table.
    passes: Sequence[Pass]
    sums: Sequence[str]
    maxima: Sequence[str]
    finish: Callable[[pl.DataFrame], pl.DataFrame]  # From a row of figures to a row of the report.
