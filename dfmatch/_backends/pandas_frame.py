"""pandas DataFrames. Only the columns that a call uses are converted; results go by position."""

from collections.abc import Callable, Hashable, Mapping, Sequence
from typing import Any

import numpy as np
import pandas as pd
import polars as pl

from dfmatch._backends.base import LocalBackend
from dfmatch._backends.pandas_columns import native_type, to_polars
from dfmatch._backends.shapes import Adder, Matching, Pairing, Report, Schema, Stacking
from dfmatch._columns.field import Data, Field, find_column
from dfmatch._types import Mask

_COPIES_ON_WRITE = int(pd.__version__.split(".")[0]) >= 3


class PandasFrame(LocalBackend):
    library = "pandas"

    def __init__(self, frame: pd.DataFrame) -> None:
        self.frame: pd.DataFrame = frame

    @property
    def names(self) -> list[Hashable]:
        labels: list[Any] = list(self.frame.columns)
        if self.frame.columns.nlevels == 1:
            return labels
        # pandas pads a plain name with empty levels, and still finds the column by that name.
        return [label[0] if set(label[1:]) == {""} else label for label in labels]

    def field(self, name: object, role: str) -> Field:
        names = self.names
        position = find_column(names, name, role)
        return self._field(names[position], role, position)

    def number_fields(self) -> list[Field]:
        return [
            self._field(name, "other", position)
            for position, (name, dtype) in enumerate(
                zip(self.names, self.frame.dtypes, strict=True)
            )
            if dtype.kind in "iuf" and getattr(dtype, "itemsize", 16) <= 8
        ]

    def _field(self, name: Hashable, role: str, position: int) -> Field:
        column = self._column(position)
        values = to_polars(column, role)
        return Field(name, role, position, values.dtype, values, native_type(column))

    def match(self, job: Matching) -> pd.DataFrame:
        matched = job.run(self.collect(job.inputs.fields), job.keep)
        columns: list[Any] = [
            column
            for column in (matched.ids, matched.distances, matched.weights())
            if column is not None
        ]
        if job.keep == "all":
            unmatched = ~matched.mask()
            columns[0] = pd.arrays.IntegerArray(matched.ids, unmatched)
            if matched.distances is not None:
                matched.distances[unmatched] = np.nan
        if job.repeats_rows:
            columns.append(matched.rows())
        if job.time and matched.roles:
            times, rows = self._column(job.time.position).array, matched.roles.case_rows
            columns += [matched.roles.is_case, times.take(rows, allow_fill=True)]
        is_whole = len(matched.ids) == len(self.frame) and not job.repeats_rows
        frame = self._copy() if is_whole else self.frame.take(matched.rows())
        return _with_columns(frame, dict(zip(job.schema, columns, strict=True)))

    def with_columns(self, schema: Schema, fields: Sequence[Field], compute: Adder) -> pd.DataFrame:
        columns = map(_to_array, compute(self.collect(fields)))
        return _with_columns(self._copy(), dict(zip(schema, columns, strict=True)))

    def filtered(self, fields: Sequence[Field], compute: Callable[[Data], Mask]) -> pd.DataFrame:
        return self.frame.take(np.flatnonzero(compute(self.collect(fields))))

    def report(self, report: Report) -> pd.DataFrame:
        found, reading = report.compute(self.read(report.reading)), report.reading
        table = pd.DataFrame({column.name: column.to_pandas() for column in found})
        rows = table.pop("row").to_numpy() if reading.keys else np.empty(0, np.int64)
        for at, key in enumerate(reading.keys):
            values = self._column(key.position)
            if reading.before and (rows >= len(values)).any():
                others = reading.before.frame.iloc[:, reading.before_keys[at].position]
                values = pd.concat([values, others]) if len(values) else others
            table.insert(at, key.name, values.array.take(rows))
        return table

    def pairs(self, pairing: Pairing) -> pd.DataFrame:
        table = pairing.compute(self.collect(pairing.fields))
        columns = {name: table[name].to_pandas() for name in pairing.schema}
        for position, names in pairing.sides.items():
            for side, name in zip(("treated", "control"), names, strict=True):
                taken = self._column(position).take(table[side].to_numpy())
                columns[name] = taken.reset_index(drop=True)
        return pd.DataFrame(columns)

    def stacked(self, job: Stacking) -> pd.DataFrame:
        sources, height = job.compute(self.collect(job.fields)), len(self.frame)
        stack: Any = self.frame.take(job.rows(height))
        for field, rows in sources.items():
            values = self._column(field.position).take(rows)
            stack.isetitem(field.position, values.set_axis(stack.index))
        return _with_columns(stack, {job.name: job.numbers(height)})

    def _column(self, position: int) -> "pd.Series[Any]":
        return self.frame.iloc[:, position]

    def _copy(self) -> pd.DataFrame:
        return self.frame.copy(deep=not _COPIES_ON_WRITE)


def _to_array(values: pl.Series) -> Any:
    if values.dtype == pl.Boolean and values.null_count():
        return pd.arrays.BooleanArray(
            values.fill_null(False).to_numpy(), values.is_null().to_numpy()
        )
    return values.to_numpy(writable=True)


def _with_columns(frame: pd.DataFrame, columns: Mapping[str, Any]) -> pd.DataFrame:
    padding = ("",) * (frame.columns.nlevels - 1)
    for name, values in columns.items():
        frame[(name, *padding) if padding else name] = pd.Series(
            values, index=frame.index, copy=False
        )
    return frame
