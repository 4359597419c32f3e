"""Brings the rows that share a hash to one task, as parcels."""

from collections.abc import Callable, Iterable, Iterator
from functools import partial
from typing import cast

import pyarrow as pa
from pyspark import TaskContext
from pyspark.sql import Column, DataFrame
from pyspark.sql import functions as F

from dfmatch._backends.spark.parcels import LOOSE, PARCELS, ROWS_TO_SPLIT, gathered, packed
from dfmatch._types import Ints

ROWS_IN_A_CALL = 1_000_000
_FEWEST_BUCKETS = 512
Codes = Callable[[pa.Table], Ints]


def task_number() -> int:
    return int(cast(TaskContext, TaskContext.get()).partitionId())


def bucket_count(table: DataFrame) -> int:
    partitions = str(table.sparkSession.conf.get("spark.sql.shuffle.partitions"))
    return max(_FEWEST_BUCKETS, int(partitions) if partitions.isdigit() else 0)


def shuffled(table: DataFrame, hashes: Column, codes: Codes | None = None) -> DataFrame:
    """Rows with a null hash are loose. `codes` parts the rows of one hash further."""
    count = bucket_count(table)
    return (
        table.withColumn(
            "bucket", F.coalesce(F.pmod(hashes, F.lit(count)), F.lit(LOOSE)).cast("int")
        )
        .mapInArrow(partial(_split, count, codes), PARCELS)
        .repartition("bucket")
        .sortWithinPartitions("bucket", "origin")
    )


def _split(
    count: int, codes: Codes | None, batches: Iterable[pa.RecordBatch]
) -> Iterator[pa.RecordBatch]:
    def split(table: pa.Table) -> tuple[pa.Table, Ints]:
        buckets = table["bucket"].to_numpy()
        return table.drop_columns("bucket"), (buckets + codes(table)) % count if codes else buckets

    return packed(task_number(), map(split, gathered(batches, ROWS_TO_SPLIT)))
