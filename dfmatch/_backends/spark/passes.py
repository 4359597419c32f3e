"""Keeps some columns on the executors, and makes passes over them that return only sums."""

import pickle
from collections.abc import Iterable, Iterator, Sequence
from functools import partial
from itertools import groupby
from typing import Any, NamedTuple

import numpy as np
import polars as pl
import pyarrow as pa
import pyarrow.compute as pc
from pyspark.sql import Column, DataFrame
from pyspark.sql import functions as F

from dfmatch._backends.shapes import Reading
from dfmatch._backends.spark.parcels import PARCELS, ROWS_TO_SPLIT, gathered, packed, unpacked
from dfmatch._backends.spark.table import hash_of_set, only
from dfmatch._backends.spark.task import read_fields, task_number
from dfmatch._backends.spread import Task, total
from dfmatch._columns.field import Data, Field
from dfmatch._types import Ints

ROWS_IN_A_SHARD = 500_000
_SHARDS_IN_A_TASK = 4
_MOST_RESULTS = 4  # That the driver adds up. More go through one executor first.
_RESULTS = "task int, result binary"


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
        hashes = [hash_of_set(reading.keys, own) for own in reading.together]
        self._own, self._rows = self._hold(self._frame, reading.fields, hashes, is_before=False)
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
        frame, tasks = self._own if by is None else self._by(by)
        if self._before and together is None:
            frame, tasks = frame.union(self._before.frame), tasks + self._before.tasks
        sides = (reading.fields, reading.before_fields)
        results = frame.mapInArrow(partial(_work, task, sides, ROWS_IN_A_SHARD), _RESULTS)
        if tasks > _MOST_RESULTS:
            in_order = results.repartition(1).sortWithinPartitions("task")
            results = in_order.mapInArrow(_add_results, _RESULTS)
        found = total(pickle.loads(own.result) for own in sorted(results.collect()))
        return task(_no_rows([*reading.fields, *reading.before_fields])) if found is None else found

    def _hold(
        self, frame: DataFrame, fields: Sequence[Field], hashes: list[Column], *, is_before: bool
    ) -> tuple[_Parcels, int]:
        table = only(frame, fields).select(
            "*", *(own.alias(f"hash{at}") for at, own in enumerate(hashes))
        )
        parcels = self._cache(table.mapInArrow(partial(_pack, ROWS_IN_A_SHARD), PARCELS), is_before)
        last_task = F.shiftright(F.max("origin"), 32)
        rows, last = parcels.agg(F.sum("rows"), last_task).collect()[0]
        return _Parcels(parcels, (last or 0) + 1), rows or 0

    def _by(self, together: Field) -> _Parcels:
        if self._rows <= ROWS_IN_A_SHARD and self._own.tasks == 1:
            return self._own
        if together not in self._arranged:
            buckets = self._rows // ROWS_IN_A_SHARD + 1
            tasks = -(-buckets // _SHARDS_IN_A_TASK)
            name = f"hash{self._reading.together.index(together)}"
            parcels = self._own.frame.mapInArrow(partial(_repack, name, buckets), PARCELS)
            parcels = parcels.repartition(tasks, "bucket").sortWithinPartitions("bucket", "origin")
            self._arranged[together] = _Parcels(self._cache(parcels, False), tasks)
        return self._arranged[together]

    def _cache(self, parcels: DataFrame, is_before: bool) -> DataFrame:
        self._cached.append(parcels.persist())
        return parcels.withColumn("is_before", F.lit(is_before))


def _no_rows(fields: Sequence[Field]) -> Data:
    return {field: pl.Series(dtype=field.dtype) for field in fields}


def _pack(rows: int, batches: Iterable[pa.RecordBatch]) -> Iterator[pa.RecordBatch]:
    return packed(task_number(), gathered(batches, rows))


def _repack(name: str, count: int, parcels: Iterable[pa.RecordBatch]) -> Iterator[pa.RecordBatch]:
    def buckets_of(table: pa.Table) -> Ints:
        anywhere = pa.array(np.arange(len(table), dtype=np.int64))
        return np.asarray(pc.coalesce(table[name], anywhere), np.int64) % count

    return packed(task_number(), unpacked(parcels, ROWS_TO_SPLIT), buckets_of)


def _work(
    task: Task, sides: Sequence[Sequence[Field]], rows: int, parcels: Iterable[pa.RecordBatch]
) -> Iterator[pa.RecordBatch]:
    def results() -> Iterator[Any]:
        singly = (batch.slice(at, 1) for batch in parcels for at in range(len(batch)))
        for is_before, run in groupby(singly, lambda own: bool(own["is_before"][0].as_py())):
            for table in unpacked(run, rows):
                yield task(
                    {**_no_rows(sides[not is_before]), **read_fields(sides[is_before], table)}
                )

    yield _as_result(total(results()))


def _add_results(batches: Iterable[pa.RecordBatch]) -> Iterator[pa.RecordBatch]:
    yield _as_result(
        total(pickle.loads(own.as_py()) for batch in batches for own in batch["result"])
    )


def _as_result(found: object) -> pa.RecordBatch:
    task = pa.array([task_number()], pa.int32())
    return pa.record_batch({"task": task, "result": [pickle.dumps(found)]})
