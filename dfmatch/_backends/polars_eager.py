"""Polars DataFrames."""

from collections.abc import Callable, Sequence

import numpy as np
import polars as pl

from dfmatch._backends.base import LocalBackend
from dfmatch._backends.keys import keyed_table
from dfmatch._backends.shapes import Adder, Matching, Pairing, Report, Schema, Stacking
from dfmatch._columns.field import Data, Field, find_column, nameless
from dfmatch._forks import polars_threads_are_lost
from dfmatch._types import Ints, Mask

_ROWS_WORTH_A_QUERY = 10_000  # `filter` is quicker by the row than indexing, but slow to start.


class PolarsEager(LocalBackend):
    def __init__(self, frame: pl.DataFrame) -> None:
        self.frame: pl.DataFrame = frame

    @property
    def names(self) -> list[str]:
        return self.frame.columns

    def field(self, name: object, role: str) -> Field:
        position = find_column(self.names, name, role)
        values = self.frame.to_series(position)
        return Field(values.name, role, position, values.dtype, nameless(values))

    def number_fields(self) -> list[Field]:
        return [
            Field(values.name, "other", position, values.dtype, nameless(values))
            for position, values in enumerate(self.frame)
            if values.dtype.is_float() or values.dtype.is_integer()
        ]

    def match(self, job: Matching) -> pl.DataFrame:
        matched = job.run(self.collect(job.inputs.fields), job.keep)
        frame = self.frame
        if polars_threads_are_lost() or job.repeats_rows or frame.height < _ROWS_WORTH_A_QUERY:
            frame = self._take(matched.rows())
        elif len(matched.ids) < frame.height:
            frame = frame.filter(pl.Series(matched.arrow_mask()))
        if not job.schema.keys().isdisjoint(self.names):
            return pl.DataFrame({column.name: column for column in (*frame, *job.series(matched))})
        return frame.hstack(job.series(matched))

    def with_columns(self, schema: Schema, fields: Sequence[Field], compute: Adder) -> pl.DataFrame:
        return self.frame.hstack(list(map(pl.Series.alias, compute(self.collect(fields)), schema)))

    def filtered(self, fields: Sequence[Field], compute: Callable[[Data], Mask]) -> pl.DataFrame:
        return self._take(np.flatnonzero(compute(self.collect(fields))))

    def _take(self, rows: Ints) -> pl.DataFrame:
        if polars_threads_are_lost():
            return pl.DataFrame(
                {column.name: nameless(column).gather(rows) for column in self.frame}
            )
        return self.frame[rows]

    def report(self, report: Report) -> pl.DataFrame:
        return keyed_table(report, self.read(report.reading))

    def pairs(self, pairing: Pairing) -> pl.DataFrame:
        treated, control, *of_pair = pairing.compute(self.collect(pairing.fields))
        columns = {column.name: column for column in of_pair}
        for position, names in pairing.sides.items():
            values = nameless(self.frame.to_series(position))
            columns.update(zip(names, map(values.gather, (treated, control)), strict=True))
        return pl.DataFrame(columns)

    def stacked(self, job: Stacking) -> pl.DataFrame:
        sources = {f.position: rows for f, rows in job.compute(self.collect(job.fields)).items()}
        rows = pl.Series(job.rows(self.frame.height)).cast(pl.get_index_type())
        columns = {
            column.name: nameless(column).gather(sources.get(position, rows))
            for position, column in enumerate(self.frame)
        }
        return pl.DataFrame(columns | {job.name: pl.Series(job.numbers(self.frame.height))})
