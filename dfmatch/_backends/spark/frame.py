"""Spark DataFrames: checks a call on the driver, and plans it."""

from collections.abc import Hashable, Iterator, Sequence
from contextlib import contextmanager
from functools import cached_property, partial
from typing import Any

import polars as pl
from pyspark.sql import DataFrame, Window, types
from pyspark.sql import functions as F

from dfmatch._backends.shapes import Matching, Reading, Totals, check_key_names
from dfmatch._backends.spark.passes import Passes
from dfmatch._backends.spark.survey import survey
from dfmatch._backends.spark.table import (
    column,
    own_fields,
    plain_name,
    polars_dtype,
    result_fields,
    spark_type,
    with_own_collation,
    with_plain_names,
    without_collation,
)
from dfmatch._backends.spark.task import match_partition, with_computed
from dfmatch._backends.spark.totals import add_up
from dfmatch._backends.spread import Run, SpreadBackend, Task
from dfmatch._columns.field import Field, find_column
from dfmatch._errors import MatchError


class SparkFrame(SpreadBackend):
    library = "Spark"

    def __init__(self, frame: DataFrame, id_name: object = None) -> None:
        if frame.isStreaming:
            raise MatchError(
                "a stream has no end to match up to. Match each batch in foreachBatch."
            )
        self.frame = frame
        self._id = None if id_name is None else self.field(id_name, "id")

    def __getstate__(self) -> dict[str, Any]:
        return {}  # Work for the executors may refer to a frame, which cannot go with it.

    @property
    def names(self) -> list[str]:
        return list(self.frame.columns)

    def field(self, name: object, role: str) -> Field:
        position = find_column(self.names, name, role)
        own = self.frame.schema[position]
        dtype = polars_dtype(own.dataType)
        if dtype is None:
            raise MatchError(
                f"{role} column {name!r} is {own.dataType.simpleString()}, which dfmatch cannot "
                "compare. Cast it to a number or a string."
            )
        return Field(
            own.name, role, position, dtype, native=own.dataType, may_have_nulls=own.nullable
        )

    @cached_property
    def _minds_case(self) -> bool:
        return str(self.frame.sparkSession.conf.get("spark.sql.caseSensitive")).lower() == "true"

    def fold(self, name: Hashable) -> Hashable:
        return name if self._minds_case else str(name).lower()

    def not_offered(self, verb: str) -> MatchError:
        return MatchError(
            f"{verb} is not offered on Spark. Take the columns that it needs to Polars: "
            "pl.from_arrow(df.select(...).toArrow())."
        )

    def require_whole_table(self, what: str, remedy: str = "") -> None:
        raise (
            MatchError(f"{what} is not offered on Spark. {remedy}")
            if remedy
            else self.not_offered(what)
        )

    def totals(self, totals: Totals) -> DataFrame:
        names = [*(key.name for key in totals.whole.keys), *totals.whole.schema]
        check_key_names(map(self.fold, names))
        return add_up(self.frame, totals)

    @contextmanager
    def holding(self, reading: Reading) -> Iterator[Run]:
        passes = Passes(self.frame, reading)
        try:
            passes.start()
            yield passes.run
        finally:
            passes.release()

    def small_frame(self, keys: Sequence[Field], table: pl.DataFrame) -> DataFrame:
        # A key has another type than it had if the frame before matching differs in it.
        kept = {at: key for at, key in enumerate(keys) if key.dtype == table.dtypes[at]}
        schema = types.StructType()
        for at, dtype in enumerate(table.dtypes):
            own = without_collation(kept[at].native) if at in kept else spark_type(dtype)
            schema.add(plain_name(at), own)
        rows = table.to_arrow().rename_columns(schema.names)
        columns = [
            with_own_collation(kept[at], F.col(name)) if at in kept else F.col(name)
            for at, name in enumerate(schema.names)
        ]
        frame = self.frame.sparkSession.createDataFrame(rows, schema)
        return frame.select(*columns).toDF(*table.columns)

    def with_column(self, name: str, fields: Sequence[Field], compute: Task) -> DataFrame:
        schema = types.StructType(own_fields(self.frame) + result_fields({name: pl.Float64()}))
        work = partial(with_computed, fields, compute)
        return with_plain_names(self.frame).mapInArrow(work, schema).toDF(*self.names, name)

    def match(self, job: Matching) -> DataFrame:
        self._check(job)
        table, width = with_plain_names(self.frame), len(self.names)
        whole = survey(table, job.inputs, job.needs.deviation)
        if self._id and job.needs.positions:
            table = _with_positions(table, self._id)
        added = result_fields(job.schema)
        added[0].nullable = job.keep == "all"  # So `summary` can warn without starting a job.
        own = own_fields(self.frame)
        return (
            table.withColumn("hash", F.xxhash64(*map(column, job.inputs.keys)))
            .repartition("hash")
            .withColumn("deviation", whole)
            .sortWithinPartitions("hash", *map(column, filter(None, [self._id])))
            .withColumn("serial", F.monotonically_increasing_id())
            .mapInArrow(
                partial(match_partition, job, self._id, width), types.StructType(own + added)
            )
            .toDF(*self.names, *job.schema)
        )

    def _check(self, job: Matching) -> None:
        if not job.inputs.keys:
            raise MatchError(
                "Spark matches one stratum at a time, so it needs group_by(...). Without strata, "
                "take the id, treatment and score to Polars: "
                "pl.from_arrow(df.select(...).toArrow())."
            )
        argument = job.needs.positions or job.needs.row_order
        if argument and self._id is None:
            raise MatchError(
                f"{argument} needs a row order, and Spark has none. Name a unique id column: "
                "dfmatch.on(df, id='person')."
            )


def _with_positions(table: DataFrame, id_field: Field) -> DataFrame:
    """Adds each row's position in id order. Only ids are ranked, integers in parallel blocks."""
    ids = column(id_field)
    block = F.shiftright(ids.cast("long"), 16) if id_field.dtype.is_integer() else ids.isNull()
    counted = table.groupBy(ids.alias("id"), block.alias("block")).agg(F.count("*").alias("rows"))
    sizes = counted.groupBy("block").count()
    # Partitioned by a constant that Spark cannot fold, or it would warn of this small window.
    in_order = Window.partitionBy(F.col("count") < 0).orderBy("block")
    starts = sizes.select(
        F.col("block").alias("of_block"),
        (F.sum("count").over(in_order) - F.col("count")).alias("start"),
    )
    rank = F.row_number().over(Window.partitionBy("block").orderBy("id"))
    positions = counted.join(starts.hint("merge"), F.col("block") == F.col("of_block")).select(
        "id",
        (F.col("start") + rank - 1).alias("position"),
        (F.col("rows") > 1).alias("is_repeated"),
    )
    # The hints keep this work out of a broadcast, which has a time limit.
    return table.join(positions.hint("merge"), ids == F.col("id"), "left").drop("id")
