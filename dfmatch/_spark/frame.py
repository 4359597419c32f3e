"""Spark DataFrames: checks a call on the driver, and plans it. No job starts here."""

from dataclasses import replace
from functools import partial

import polars as pl
from pyspark.sql import DataFrame, Window, types
from pyspark.sql import functions as F

from dfmatch._backends.base import Matcher
from dfmatch._calipers import SD, Smallest
from dfmatch._columns.field import Field, find_column
from dfmatch._errors import MatchError
from dfmatch._job import Job
from dfmatch._spark.survey import survey
from dfmatch._spark.table import column, plain_name, polars_dtype, with_plain_names
from dfmatch._spark.task import match_partition

VERBS = ("maximal", "optimal", "nearest", "full")


class SparkFrame(Matcher):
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
        return Field(own.name, role, position, dtype)

    def not_offered(self, verb: str) -> MatchError:
        return MatchError(
            f"{verb} is not offered on Spark, which has {', '.join(VERBS)} and summary. Take the "
            "columns that it needs to Polars: pl.from_arrow(df.select(...).toArrow())."
        )

    def check_verb(self, verb: str) -> None:
        if verb not in VERBS:
            raise self.not_offered(verb)

    def match(self, job: Job) -> DataFrame:
        self._check(job)
        table, width = with_plain_names(self.frame), len(self.names)
        whole = survey(table, job.inputs, isinstance(job.caliper, SD))
        if self._id and (job.reuses_controls or job.inputs.seed is not None):
            table = _with_positions(table, self._id)
            positions = Field("position", "id", width, pl.Int64())
            job = replace(job, inputs=replace(job.inputs, positions=positions))
        added = [
            types.StructField(
                f"m{at}", types.LongType() if dtype.is_integer() else types.DoubleType()
            )
            for at, dtype in enumerate(job.schema.values())
        ]
        own = [
            types.StructField(plain_name(at), field.dataType, field.nullable, field.metadata)
            for at, field in enumerate(self.frame.schema)
        ]
        return (
            table.withColumn("hash", F.xxhash64(*map(column, job.inputs.keys)))
            .repartition("hash")
            .crossJoin(whole)
            .sortWithinPartitions("hash", *map(column, filter(None, [self._id])))
            .withColumn("serial", F.monotonically_increasing_id())
            .mapInArrow(
                partial(match_partition, job, self._id, width), types.StructType(own + added)
            )
            .toDF(*self.names, *job.schema)
        )

    def _check(self, job: Job) -> None:
        if not job.inputs.keys:
            raise MatchError(
                "Spark matches one stratum at a time, so it needs group_by(...). Without strata, "
                "take the id, treatment and score to Polars: "
                "pl.from_arrow(df.select(...).toArrow())."
            )
        if isinstance(job.caliper, Smallest):
            raise MatchError(
                "a Smallest caliper is not offered on Spark. Use a number or SD, or find the width "
                "with min_caliper on Polars."
            )
        needs_order = {
            "replace=True": job.reuses_controls,
            "seed=": job.inputs.seed is not None,
            "order='data'": job.options.get("order") == "data",
        }
        for argument, applies in needs_order.items():
            if applies and self._id is None:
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
    positions = counted.join(starts, F.col("block") == F.col("of_block")).select(
        "id",
        (F.col("start") + rank - 1).alias("position"),
        (F.col("rows") > 1).alias("is_repeated"),
    )
    return table.join(positions, ids == F.col("id"), "left").drop("id")
