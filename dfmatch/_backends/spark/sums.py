"""One pass over parcels: each task adds up its shards' results, and only their total comes back."""

import pickle
from collections.abc import Iterable, Iterator, Sequence
from functools import partial
from itertools import groupby
from typing import Any

import polars as pl
import pyarrow as pa
from pyspark.sql import DataFrame

from dfmatch._backends.spark.parcels import unpacked
from dfmatch._backends.spark.shuffle import task_number
from dfmatch._backends.spark.table import read_fields
from dfmatch._backends.spread import Task, total
from dfmatch._columns.field import Data, Field

ROWS_IN_A_SHARD = 500_000
_MOST_RESULTS = 4  # That the driver adds up. More go through one executor first.
_RESULTS = "task int, result binary"


def added_up(
    parcels: DataFrame, task: Task, sides: Sequence[Sequence[Field]], tasks: int | None = None
) -> Any:
    """`sides` has the fields of the parcels whose `is_before` is false, then of the others."""
    results = parcels.mapInArrow(partial(_work, task, sides, ROWS_IN_A_SHARD), _RESULTS)
    if tasks is None or tasks > _MOST_RESULTS:
        in_order = results.repartition(1).sortWithinPartitions("task")
        results = in_order.mapInArrow(_add_results, _RESULTS)
    found = total(pickle.loads(row.result) for row in sorted(results.collect()))
    return task(_no_rows([*sides[0], *sides[1]])) if found is None else found


def _no_rows(fields: Sequence[Field]) -> Data:
    return {field: pl.Series(dtype=field.dtype) for field in fields}


def _work(
    task: Task, sides: Sequence[Sequence[Field]], rows: int, parcels: Iterable[pa.RecordBatch]
) -> Iterator[pa.RecordBatch]:
    def results() -> Iterator[Any]:
        singly = (batch.slice(at, 1) for batch in parcels for at in range(len(batch)))
        for is_before, run in groupby(singly, lambda parcel: bool(parcel["is_before"][0].as_py())):
            for table in unpacked(run, rows):
                yield task(
                    {**_no_rows(sides[not is_before]), **read_fields(sides[is_before], table)}
                )

    yield _as_result(total(results()))


def _add_results(batches: Iterable[pa.RecordBatch]) -> Iterator[pa.RecordBatch]:
    yield _as_result(
        total(pickle.loads(result.as_py()) for batch in batches for result in batch["result"])
    )


def _as_result(found: object) -> pa.RecordBatch:
    task = pa.array([task_number()], pa.int32())
    return pa.record_batch({"task": task, "result": [pickle.dumps(found)]})
