"""Reports from sums: executors take them with the code that Polars runs, and Spark adds them."""

from collections.abc import Callable, Iterable, Iterator, Sequence
from functools import partial, reduce

import polars as pl
import pyarrow as pa
from pyspark.sql import DataFrame, types
from pyspark.sql import functions as F

from dfmatch._backends.shapes import Pass, Totals
from dfmatch._backends.spark import shuffle
from dfmatch._backends.spark.parcels import gathered, unpacked
from dfmatch._backends.spark.table import (
    hash_of_set,
    only,
    plain_name,
    read_fields,
    result_fields,
    with_key_collation,
)
from dfmatch._backends.spark.table_checks import labels_checked
from dfmatch._columns.field import Field


def add_up(frame: DataFrame, totals: Totals) -> DataFrame:
    reading, figures = totals.whole.reading, [*totals.sums, *totals.maxima]

    def part(one_pass: Pass) -> DataFrame:
        source, fields, keys = frame, reading.fields, reading.keys
        if one_pass.together is None and reading.before:
            source, fields, keys = reading.before.frame, reading.before_fields, reading.before_keys
        table = only(source, fields)
        treatment = next(field for field in fields if field.name == totals.treatment.name)
        schema = types.StructType(
            [table.schema[plain_name(key.position)] for key in keys]
            + [types.StructField(name, types.DoubleType()) for name in figures]
        )
        checked = labels_checked(table, treatment, reading.treated)
        read: Callable[..., Iterator[pa.Table]] = gathered
        if one_pass.together:
            table, read = shuffle.shuffled(table, hash_of_set(keys, one_pass.together)), unpacked
        take = partial(
            _take, fields, one_pass, schema.names, partial(read, rows=shuffle.ROWS_IN_A_CALL)
        )
        return table.withColumn("checked", checked).mapInArrow(take, schema)

    keys = [plain_name(key.position) for key in reading.keys]
    added = (
        reduce(lambda first, second: first.union(second), map(part, totals.passes))
        .groupBy(*keys)
        .agg(
            *(F.coalesce(F.sum(name), F.lit(0.0)).alias(name) for name in totals.sums),
            *(F.max(name).alias(name) for name in totals.maxima),
        )
    )
    results = result_fields(totals.whole.schema)
    schema = types.StructType([*added.schema.fields[: len(keys)], *results])
    return (
        added.mapInArrow(partial(_finish, totals.finish, len(keys)), schema)
        .select(
            *map(with_key_collation, reading.keys, map(F.col, keys)),
            *(field.name for field in results),
        )
        .toDF(*(str(key.name) for key in reading.keys), *totals.whole.schema)
    )


def _take(
    fields: Sequence[Field],
    one_pass: Pass,
    names: list[str],
    read: Callable[[Iterable[pa.RecordBatch]], Iterator[pa.Table]],
    batches: Iterable[pa.RecordBatch],
) -> Iterator[pa.RecordBatch]:
    for table in read(batches):
        figures = one_pass.compute(read_fields(fields, table))
        columns = {
            name: table[name].take(figures["row"].to_numpy())
            for name in names
            if name in table.column_names
        }
        columns |= {name: figures[name].cast(pl.Float64).to_arrow() for name in figures.columns[1:]}
        nothing = pa.nulls(figures.height, pa.float64())
        yield from pa.table({name: columns.get(name, nothing) for name in names}).to_batches()


def _finish(
    finish: Callable[[pl.DataFrame], pl.DataFrame], keys: int, batches: Iterable[pa.RecordBatch]
) -> Iterator[pa.RecordBatch]:
    for batch in batches:
        report = finish(pl.DataFrame(batch.select(range(keys, batch.num_columns))))
        names = [*batch.schema.names[:keys], *(f"m{at}" for at in range(report.width))]
        yield pa.record_batch([*batch.columns[:keys], *(c.to_arrow() for c in report)], names)
