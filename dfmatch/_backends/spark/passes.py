"""Keeps some columns on the executors, and makes passes over them that return only sums."""

from collections.abc import Iterable, Iterator, Sequence
from functools import partial
from typing import Any, NamedTuple

import numpy as np
import pyarrow as pa
from pyspark.sql import Column, DataFrame
from pyspark.sql import functions as F

from dfmatch._backends.shapes import Reading
from dfmatch._backends.spark import sums
from dfmatch._backends.spark.checksums import disagreement, row_hash
from dfmatch._backends.spark.parcels import (
    LOOSE,
    PARCELS,
    ROWS_TO_SPLIT,
    gathered,
    packed,
    unpacked,
)
from dfmatch._backends.spark.shuffle import task_number
from dfmatch._backends.spark.table import hash_of_set, only
from dfmatch._backends.spread import Task
from dfmatch._columns.field import Field
from dfmatch._types import Ints

_SHARDS_IN_A_TASK = 4


class _Parcels(NamedTuple):
    frame: DataFrame  # With the column `is_before`.
    tasks: int


class Passes:
    def __init__(self, frame: DataFrame, reading: Reading) -> None:
        self._frame, self._reading = frame, reading
        self._cached: list[DataFrame] = []
        self._arranged: dict[Field, _Parcels] = {}

    def start(self) -> None:
        """Each frame is read here, once: a second reading could number its sets in another way."""
        reading = self._reading
        hashes = [hash_of_set(reading.keys, field) for field in reading.together]
        checksum = [row_hash(reading.fields)] * reading.is_read_again
        self._held, self._rows = self._hold(
            self._frame, reading.fields, hashes + checksum, is_before=False
        )
        if checksum:
            held = self._held.frame.mapInArrow(partial(_total, f"hash{len(hashes)}"), "total long")
            again = only(self._frame, reading.fields).select(checksum[0].alias("total"))
            if len({table.agg(F.sum("total")).collect()[0][0] or 0 for table in (held, again)}) > 1:
                raise disagreement()
        self._before = None
        if reading.before:
            self._before, _ = self._hold(
                reading.before.frame, reading.before_fields, [], is_before=True
            )

    def release(self) -> None:
        for frame in reversed(self._cached):
            frame.unpersist()

    def run(self, task: Task, together: Field | None) -> Any:
        reading = self._reading
        by = together or next(iter(reading.together), None)
        frame, tasks = self._held if by is None else self._by(by)
        if self._before and together is None:
            frame, tasks = frame.union(self._before.frame), tasks + self._before.tasks
        return sums.added_up(frame, task, (reading.fields, reading.before_fields), tasks)

    def _hold(
        self, frame: DataFrame, fields: Sequence[Field], hashes: list[Column], *, is_before: bool
    ) -> tuple[_Parcels, int]:
        table = only(frame, fields).select(
            "*", *(column.alias(f"hash{at}") for at, column in enumerate(hashes))
        )
        parcels = self._cache(
            table.mapInArrow(partial(_pack, sums.ROWS_IN_A_SHARD), PARCELS), is_before
        )
        last_task = F.shiftright(F.max("origin"), 32)
        rows, last = parcels.agg(F.sum("rows"), last_task).collect()[0]
        return _Parcels(parcels, (last or 0) + 1), rows or 0

    def _by(self, together: Field) -> _Parcels:
        if self._rows <= sums.ROWS_IN_A_SHARD and self._held.tasks == 1:
            return self._held
        if together not in self._arranged:
            buckets = self._rows // sums.ROWS_IN_A_SHARD + 1
            tasks = -(-buckets // _SHARDS_IN_A_TASK)
            name = f"hash{self._reading.together.index(together)}"
            parcels = self._held.frame.mapInArrow(partial(_repack, name, buckets), PARCELS)
            parcels = parcels.repartition(tasks, "bucket").sortWithinPartitions("bucket", "origin")
            self._arranged[together] = _Parcels(self._cache(parcels, False), tasks)
        return self._arranged[together]

    def _cache(self, parcels: DataFrame, is_before: bool) -> DataFrame:
        self._cached.append(parcels.persist())
        return parcels.withColumn("is_before", F.lit(is_before))


def _pack(rows: int, batches: Iterable[pa.RecordBatch]) -> Iterator[pa.RecordBatch]:
    return packed(task_number(), ((table, None) for table in gathered(batches, rows)))


def _total(name: str, parcels: Iterable[pa.RecordBatch]) -> Iterator[pa.RecordBatch]:
    for table in unpacked(parcels, ROWS_TO_SPLIT):
        yield pa.record_batch({"total": [int(table[name].to_numpy().sum())]})


def _repack(name: str, count: int, parcels: Iterable[pa.RecordBatch]) -> Iterator[pa.RecordBatch]:
    def split(table: pa.Table) -> tuple[pa.Table, Ints]:
        buckets = table[name].fill_null(0).to_numpy() % count
        return table, np.where(table[name].is_null().to_numpy(), LOOSE, buckets)

    return packed(task_number(), map(split, unpacked(parcels, ROWS_TO_SPLIT)))
