"""Reports from sums: executors take them with the code that Polars runs, and Spark adds them."""

from collections.abc import Callable, Iterable, Iterator, Sequence
from functools import partial, reduce

import polars as pl
import pyarrow as pa
from pyspark.sql import DataFrame, types
from pyspark.sql import functions as F

from dfmatch._backends.shapes import Pass, Totals
from dfmatch._backends.spark.survey import with_labels_checked
from dfmatch._backends.spark.table import column, plain_name, result_fields, with_plain_names
from dfmatch._backends.spark.task import read_fields, whole_strata
from dfmatch._columns.field import Field


def add_up(frame: DataFrame, totals: Totals) -> DataFrame:
    report, figures = totals.whole, [*totals.sums, *totals.maxima]
    table = with_plain_names(frame).select(*sorted({plain_name(f.position) for f in report.fields}))
    table = with_labels_checked(table, totals.treatment, totals.treated)
    keys = [table.schema[plain_name(key.position)] for key in report.keys]
    schema = types.StructType(keys + [types.StructField(n, types.DoubleType()) for n in figures])
    parts = [
        _gathered(table, report.keys, own.together).mapInArrow(
            partial(_take, report.fields, own, schema.names), schema
        )
        for own in totals.passes
    ]
    return (
        reduce(lambda first, second: first.union(second), parts)
        .groupBy(*map(column, report.keys))
        .agg(
            *(F.coalesce(F.sum(name), F.lit(0.0)).alias(name) for name in totals.sums),
            *(F.max(name).alias(name) for name in totals.maxima),
        )
        .mapInArrow(
            partial(_finish, totals.finish, len(keys)),
            types.StructType(keys + result_fields(report.schema)),
        )
        .toDF(*(str(key.name) for key in report.keys), *report.schema)
    )


def _gathered(table: DataFrame, keys: Sequence[Field], together: Field) -> DataFrame:
    """A row with no value belongs with no other, so such rows stay spread as they were."""
    value = column(together).try_cast("double")
    value = F.when(~F.isnan(value), value)
    group = F.coalesce(value, F.spark_partition_id().cast("double"))
    hashed = table.withColumn("hash", F.xxhash64(*map(column, keys), group))
    return hashed.repartition("hash").sortWithinPartitions("hash")


def _take(
    fields: Sequence[Field], own: Pass, names: list[str], batches: Iterable[pa.RecordBatch]
) -> Iterator[pa.RecordBatch]:
    for chunk in whole_strata(batches):
        table = pa.Table.from_batches(chunk)
        figures = own.compute(read_fields(fields, table))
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
