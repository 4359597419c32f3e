"""Polars LazyFrames.

Each verb is one `map_batches` over just the columns that it needs. Polars pushes no filter or
slice through such an expression, and still prunes the columns that nothing uses.
"""

from collections.abc import Callable, Iterable, Sequence
from functools import cached_property, partial

import numpy as np
import polars as pl
import pyarrow as pa

from dfmatch._backends.base import LocalBackend, require_polars_threads, unused_name
from dfmatch._backends.keys import keyed_schema, keyed_table
from dfmatch._backends.shapes import Adder, Matching, Pairing, Report, Schema, Stacking
from dfmatch._columns.field import Data, Field, as_data, find_column
from dfmatch._errors import MatchError
from dfmatch._progress import shown
from dfmatch._types import Mask


class PolarsLazy(LocalBackend):
    runs_later = True

    def __init__(self, frame: pl.LazyFrame) -> None:
        require_polars_threads()
        self.frame: pl.LazyFrame = frame

    @cached_property
    def _schema(self) -> pl.Schema:
        return self.frame.collect_schema()

    @property
    def names(self) -> list[str]:
        return self._schema.names()

    def field(self, name: object, role: str) -> Field:
        position = find_column(self.names, name, role)
        return Field(self.names[position], role, position, self._schema[self.names[position]])

    def number_fields(self) -> list[Field]:
        return [
            Field(name, "other", position, dtype)
            for position, (name, dtype) in enumerate(self._schema.items())
            if dtype.is_float() or dtype.is_integer()
        ]

    def collect(self, fields: Sequence[Field]) -> Data:
        return as_data(fields, self.frame.select(_numbered(fields)).collect())

    def match(self, job: Matching) -> pl.LazyFrame:
        packed = unused_name([*self.names, *job.schema])
        # A set's time travels as a position, as Polars 1.33 cannot explode most types in a struct.
        dtypes = list(job.schema.values())
        dtype = _plain_struct([*dtypes[:-1], pl.Int64()] if job.time else dtypes)
        if job.weighs_one and job.keep == "matched":  # A column less to write, and to filter.
            return self._plain_pairs(job, packed)
        if job.repeats_rows:
            copies = _call(job.inputs.fields, partial(_copies_of_each_row, job), pl.List(dtype))
            frame = self.frame.with_columns(copies.alias(packed)).explode(packed)
        else:
            columns = _call(job.inputs.fields, partial(_match_columns, job), dtype)
            frame = self.frame.with_columns(columns.alias(packed))
        added = _unpacked(packed, job.schema)
        if job.time:
            added[-1] = pl.nth(job.time.position).gather(added[-1]).alias(job.prefix + "time")
        frame = frame.with_columns(added).drop(packed)
        if job.keep == "all":
            return frame
        names = list(dict.fromkeys([*self.names, *job.schema]))
        return frame.filter(pl.nth(names.index(next(iter(job.schema)))).is_not_null())

    def _plain_pairs(self, job: Matching, packed: str) -> pl.LazyFrame:
        *names, weight = job.schema

        def ids_and_distances(data: Data) -> pl.Series:
            return _pack([pl.Series(array) for array in job.run(data, "all").ids_and_distances()])

        columns = _call(
            job.inputs.fields, ids_and_distances, _plain_struct([pl.Int64(), pl.Float64()])
        )
        frame = self.frame.with_columns(columns.alias(packed))
        frame = frame.with_columns(_unpacked(packed, names)).drop(packed)
        return frame.filter(pl.nth(len(self.names)).is_not_null()).with_columns(
            pl.lit(1.0).alias(weight)
        )

    def with_columns(self, schema: Schema, fields: Sequence[Field], compute: Adder) -> pl.LazyFrame:
        packed, dtype = unused_name([*self.names, *schema]), _plain_struct(schema.values())
        columns = _call(fields, lambda data: _pack(compute(data)), dtype).alias(packed)
        return self.frame.with_columns(columns).with_columns(_unpacked(packed, schema)).drop(packed)

    def filtered(self, fields: Sequence[Field], compute: Callable[[Data], Mask]) -> pl.LazyFrame:
        name = unused_name(self.names)
        is_kept = _call(fields, lambda data: pl.Series(compute(data)), pl.Boolean())
        return self.frame.with_columns(is_kept.alias(name)).filter(name).drop(name)

    def report(self, report: Report) -> pl.LazyFrame:
        schema, reading = keyed_schema(report), report.reading
        for key in (*reading.keys, *reading.before_keys):
            if key.dtype == pl.Object:
                raise MatchError(
                    f"{key} holds Python objects, which a lazy report cannot carry. Collect the "
                    "frame first, or convert the key to text."
                )
        dtype = _plain_struct(schema.values())
        if reading.before is None:
            source = self.frame
            table = _call(reading.fields, lambda data: _pack(keyed_table(report, data)), dtype)
        else:
            # The frames differ in length, so each travels as one row of lists.
            fields = reading.all_fields
            lists = [
                frame.lazy().select(column.implode() for column in _numbered(its_fields, start))
                for frame, its_fields, start in (
                    (self.frame, reading.fields, 0),
                    (reading.before.frame, reading.before_fields, len(reading.fields)),
                )
            ]
            source = lists[0].join(lists[1], how="cross")

            def from_lists(rows: Sequence[pl.Series]) -> pl.Series:
                with shown():
                    return _pack(keyed_table(report, as_data(fields, (row[0] for row in rows))))

            table = pl.map_batches([str(at) for at in range(len(fields))], from_lists, dtype)
        return source.select(table.alias("table")).select(_unpacked("table", schema))

    def pairs(self, pairing: Pairing) -> pl.LazyFrame:
        # One pass over the frame, not a join with itself: its row order may differ between runs.
        packed = unused_name(self.names)
        dtype = _plain_struct([pl.Int64(), pl.Int64(), *pairing.schema.values()])
        found = _call(pairing.fields, partial(_padded_pairs, pairing), dtype)
        treated, control, *of_pair = _unpacked(packed, ["treated", "control", *pairing.schema])
        outputs = dict(zip(pairing.schema, of_pair, strict=True))
        for position, names in pairing.sides.items():
            outputs.update(
                zip(names, map(pl.nth(position).gather, (treated, control)), strict=True)
            )
        # Polars prunes unused gathers from with_columns, but not from select.
        interim = {f"{packed}{at}": name for at, name in enumerate(outputs)}
        return (
            self.frame.with_columns(found.alias(packed))
            .with_columns(outputs[name].alias(key) for key, name in interim.items())
            .filter(treated.is_not_null())
            .select(pl.col(key).alias(name) for key, name in interim.items())
        )

    def stacked(self, job: Stacking) -> pl.LazyFrame:
        packed = unused_name([*self.names, job.name])
        dtype = pl.List(_plain_struct([pl.Int64()] * (2 + len(job.filled))))
        found = _call(job.fields, partial(_stacked_rows, job), dtype).alias(packed)
        numbers, rows, *sources = _unpacked(packed, [job.name] * (2 + len(job.filled)))
        of_column = dict(zip((field.position for field in job.filled), sources, strict=True))
        columns = [pl.nth(at).gather(of_column.get(at, rows)) for at in range(len(self.names))]
        frame = self.frame.with_columns(found).explode(packed)
        return frame.with_columns(*columns, numbers).drop(packed)


def _numbered(fields: Sequence[Field], start: int = 0) -> list[pl.Expr]:
    return [pl.nth(field.position).alias(str(at)) for at, field in enumerate(fields, start)]


def _call(
    fields: Sequence[Field], compute: Callable[[Data], pl.Series], dtype: pl.DataType
) -> pl.Expr:
    def on_columns(columns: Sequence[pl.Series]) -> pl.Series:
        with shown():
            return compute(as_data(fields, columns))

    return pl.map_batches([pl.nth(field.position) for field in fields], on_columns, dtype)


# Struct fields are named by number, because `struct.field` reads some names as patterns.
def _plain_struct(dtypes: Iterable[pl.DataType]) -> pl.Struct:
    return pl.Struct({str(at): dtype for at, dtype in enumerate(dtypes)})


def _pack(columns: pl.DataFrame | Sequence[pl.Series]) -> pl.Series:
    return pl.DataFrame([column.alias(str(at)) for at, column in enumerate(columns)]).to_struct()


def _unpacked(packed: str, names: Iterable[str]) -> list[pl.Expr]:
    return [pl.col(packed).struct.field(str(at)).alias(name) for at, name in enumerate(names)]


def _match_columns(job: Matching, data: Data) -> pl.Series:
    return _pack(job.series(job.run(data, "all")))


def _copies_of_each_row(job: Matching, data: Data) -> pl.Series:
    matched = job.run(data, "all")
    columns = matched.arrow_columns()
    offsets = np.cumsum(np.append(0, np.bincount(matched.rows())), dtype=np.int64)
    if roles := matched.roles:
        columns[-1] = pa.array(offsets[roles.case_rows], mask=roles.case_rows < 0)
    copies = pa.StructArray.from_arrays(columns, [str(at) for at in range(len(columns))])
    return pl.Series(pa.LargeListArray.from_arrays(offsets, copies))


def _stacked_rows(job: Stacking, data: Data) -> pl.Series:
    """Exploding repeats each row `copies` times, so row r is then at r times that."""
    sources, height = job.compute(data), len(data[job.fields[0]])
    rows = job.rows(height) * job.copies
    filled = (sources[field] * job.copies if field in sources else rows for field in job.filled)
    columns = [job.numbers(height), rows, *filled]
    stack = pa.StructArray.from_arrays(columns, [str(at) for at in range(len(columns))])
    offsets = np.arange(height + 1, dtype=np.int64) * job.copies
    return pl.Series(pa.LargeListArray.from_arrays(offsets, stack))


def _padded_pairs(pairing: Pairing, data: Data) -> pl.Series:
    """There are fewer pairs than rows, and a new column must be as long as the frame."""
    pairs = pairing.compute(data)
    return _pack(pairs.vstack(pairs.clear(len(data[pairing.fields[0]]) - pairs.height)))
