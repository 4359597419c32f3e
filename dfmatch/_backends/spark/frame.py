"""Spark DataFrames: checks a call on the driver, and plans it. No job starts here."""

from collections.abc import Hashable
from functools import cached_property, partial

from pyspark.sql import DataFrame, Window, types
from pyspark.sql import functions as F

from dfmatch._backends.base import Backend
from dfmatch._backends.shapes import Matching, Totals, check_key_names
from dfmatch._backends.spark.survey import survey
from dfmatch._backends.spark.table import (
    column,
    plain_name,
    polars_dtype,
    result_fields,
    with_plain_names,
)
from dfmatch._backends.spark.task import match_partition
from dfmatch._backends.spark.totals import add_up
from dfmatch._columns.field import Field, find_column
from dfmatch._errors import MatchError


class SparkFrame(Backend):
    library = "Spark"

    def __init__(self, frame: DataFrame, id_name: object = None) -> None:
        if frame.isStreaming:
            raise MatchError(
                "a stream has no end to match up to. Match each batch in foreachBatch."
            )
        self.frame = frame
        self._id = None if id_name is None else self.field(id_name, "id")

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

    def require_whole_table(self, what: str) -> None:
        raise self.not_offered(what)

    def totals(self, totals: Totals) -> DataFrame:
        names = [*(key.name for key in totals.whole.keys), *totals.whole.schema]
        check_key_names(map(self.fold, names))
        return add_up(self.frame, totals)

    def match(self, job: Matching) -> DataFrame:
        self._check(job)
        table, width = with_plain_names(self.frame), len(self.names)
        whole = survey(table, job.inputs, job.needs.deviation)
        if self._id and job.needs.positions:
            table = _with_positions(table, self._id)
        added = result_fields(job.schema)
        added[0].nullable = job.keep == "all"  # So `summary` can warn without starting a job.
        own = [
            types.StructField(plain_name(at), field.dataType, field.nullable, field.metadata)
            for at, field in enumerate(self.frame.schema)
        ]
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
