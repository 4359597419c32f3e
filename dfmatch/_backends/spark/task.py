"""What runs on an executor: gathers whole strata, and matches many in one kernel call.

Rows arrive sorted by a hash of their stratum, then by id, with a few extra columns at the end.
"""

from collections.abc import Iterable, Iterator, Sequence
from typing import cast

import numpy as np
import polars as pl
import pyarrow as pa
from pyspark import TaskContext

from dfmatch._backends.arrow import from_arrow
from dfmatch._backends.shapes import Matching
from dfmatch._backends.spark.chunks import whole_strata
from dfmatch._backends.spark.parcels import gathered
from dfmatch._backends.spark.table import plain_name
from dfmatch._backends.spread import Task
from dfmatch._columns.field import Data, Field, as_data
from dfmatch._columns.inputs import Whole
from dfmatch._errors import MatchError

_ROWS_TO_SCORE = 500_000


def match_partition(
    job: Matching, id_field: Field | None, width: int, batches: Iterable[pa.RecordBatch]
) -> Iterator[pa.RecordBatch]:
    """`width` is the number of the user's columns."""
    for chunk in whole_strata(batches):
        yield from _match(job, id_field, width, pa.Table.from_batches(chunk))


def with_computed(
    fields: Sequence[Field], compute: Task, batches: Iterable[pa.RecordBatch]
) -> Iterator[pa.RecordBatch]:
    for table in gathered(batches, _ROWS_TO_SCORE):
        added = compute(read_fields(fields, table)).to_arrow()
        yield from table.append_column("m0", added).to_batches()


def task_number() -> int:
    return int(cast(TaskContext, TaskContext.get()).partitionId())


def read_fields(fields: Sequence[Field], table: pa.Table) -> Data:
    return as_data(fields, (from_arrow(table[plain_name(field.position)]) for field in fields))


def _match(
    job: Matching, id_field: Field | None, width: int, table: pa.Table
) -> Iterator[pa.RecordBatch]:
    if id_field:
        _check_ids(id_field, table)
    positions = table["position"].to_numpy() if job.needs.positions else None
    whole = Whole(table["deviation"][0].as_py(), positions)
    matched = job.compute(read_fields(job.inputs.fields, table), job.keep, whole)
    # Serial numbers are unique in the table and consecutive here, and sets are fewer than rows.
    np.add(matched.ids, table["serial"][0].as_py(), out=matched.ids)
    rows, columns = matched.rows(), matched.arrow_columns()
    if job.repeats_rows:
        columns[-1] = pa.array(table["position"].to_numpy()[rows])
    names = [*table.column_names[:width], *(f"m{at}" for at in range(len(columns)))]
    offset = 0
    for batch in table.to_batches():  # One at a time, as a text column may not fit in one array.
        start, stop = np.searchsorted(rows, [offset, offset + len(batch)])
        if start < stop:
            taken = batch.select(range(width)).take(rows[start:stop] - offset)
            yield pa.record_batch([*taken.columns, *(c[start:stop] for c in columns)], names)
        offset += len(batch)


def _check_ids(field: Field, table: pa.Table) -> None:
    ids, hashes = from_arrow(table[field.position]), pl.Series(table["hash"])
    is_bad = ids.is_null() | ((ids == ids.shift()) & (hashes == hashes.shift()))
    if "is_repeated" in table.column_names:
        is_bad |= pl.Series(table["is_repeated"])
    if is_bad.any():
        raise MatchError(
            f"{field} must be unique and never null, but {ids.filter(is_bad)[0]!r} is duplicated "
            "or missing. Pass a column that identifies each row."
        )
