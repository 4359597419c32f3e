"""Reports from sums: executors take them with the code that Polars runs, and Spark adds them."""

from collections.abc import Callable, Iterable, Iterator, Sequence
from functools import partial, reduce

import polars as pl
import pyarrow as pa
from pyspark.sql import Column, DataFrame, types
from pyspark.sql import functions as F

from dfmatch._backends.shapes import Pass, Totals
from dfmatch._backends.spark.chunks import whole_strata
from dfmatch._backends.spark.survey import with_labels_checked
from dfmatch._backends.spark.table import (
    column,
    plain_name,
    result_fields,
    with_plain_names,
    without_collation,
)
from dfmatch._backends.spark.task import read_fields
from dfmatch._columns.field import Field


def add_up(frame: DataFrame, totals: Totals) -> DataFrame:
    report, figures = totals.whole, [*totals.sums, *totals.maxima]

    def part(own: Pass) -> DataFrame:
        source, fields, keys = frame, report.fields, report.keys
        if own.together is None and report.before:
            source, fields, keys = report.before.frame, report.before_fields, report.before_keys
        used = {plain_name(field.position): column(field) for field in fields}
        table = with_plain_names(source).select(
            *(values.alias(name) for name, values in used.items())
        )
        treatment = next(field for field in fields if field.name == totals.treatment.name)
        table = with_labels_checked(table, treatment, totals.treated)
        if own.together:
            table = _gathered(table, keys, own.together)
        schema = types.StructType(
            [table.schema[plain_name(key.position)] for key in keys]
            + [types.StructField(name, types.DoubleType()) for name in figures]
        )
        return table.mapInArrow(partial(_take, fields, own, schema.names), schema)

    keys = [plain_name(key.position) for key in report.keys]
    added = (
        reduce(lambda first, second: first.union(second), map(part, totals.passes))
        .groupBy(*keys)
        .agg(
            *(F.coalesce(F.sum(name), F.lit(0.0)).alias(name) for name in totals.sums),
            *(F.max(name).alias(name) for name in totals.maxima),
        )
    )
    results = result_fields(report.schema)
    schema = types.StructType([*added.schema.fields[: len(keys)], *results])
    return (
        added.mapInArrow(partial(_finish, totals.finish, len(keys)), schema)
        .select(*map(_with_own_collation, report.keys), *(field.name for field in results))
        .toDF(*(str(key.name) for key in report.keys), *report.schema)
    )


def _with_own_collation(key: Field) -> Column:
    values = F.col(plain_name(key.position))
    if without_collation(key.native) == key.native:
        return values
    # Spark 4.0 drops the collation of a bare StringType, but not that in its name.
    return values.cast(key.native.simpleString() if key.dtype == pl.String else key.native)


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
    for chunk in whole_strata(batches) if own.together else ([one] for one in batches if len(one)):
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
