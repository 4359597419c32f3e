"""What runs on an executor to add columns. It matches many whole strata in one kernel call."""

from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import dataclass
from itertools import chain

import numpy as np
import polars as pl
import pyarrow as pa

from dfmatch._backends.arrow import from_arrow
from dfmatch._backends.shapes import Matching
from dfmatch._backends.spark.checksums import check_buckets, disagreement
from dfmatch._backends.spark.parcels import gathered, unpacked
from dfmatch._backends.spark.table import read_fields
from dfmatch._backends.spread import Task
from dfmatch._columns.field import Data, Field, nameless
from dfmatch._columns.inputs import Whole
from dfmatch._columns.shards import Result
from dfmatch._columns.table_levels import TableLevels
from dfmatch._errors import MatchError
from dfmatch._types import Ints

_ROWS_TO_SCORE = 500_000
_ROWS_IN_A_BATCH = 20_000


def with_computed(
    fields: Sequence[Field], compute: Task, batches: Iterable[pa.RecordBatch]
) -> Iterator[pa.RecordBatch]:
    for table in gathered(batches, _ROWS_TO_SCORE):
        for at, added in enumerate(compute(read_fields(fields, table))):
            table = table.append_column(f"m{at}", added.to_arrow())
        yield from table.to_batches()


@dataclass(frozen=True)
class MatchTask:
    job: Matching
    id: Field | None
    width: int  # The number of the user's columns. A few more follow them.
    rows_in_a_call: int
    overview: object = None
    levels: TableLevels | None = None

    def on_data(self, work: Callable[[Data, Whole], Result], data: Data) -> Result:
        return work(self._with_levels(data), Whole(overview=self.overview))

    def on_table(self, work: Callable[[Data, Whole], Result], table: pa.Table) -> Result:
        return self.on_data(work, read_fields(self.job.inputs.fields, table))

    def __call__(self, parcels: Iterable[pa.RecordBatch]) -> Iterator[pa.RecordBatch]:
        parcels = iter(filter(len, parcels))
        if (first := next(parcels, None)) is None:
            return
        # Sets are fewer than rows, so these ids are unique in the table.
        first_id = first["partition"][0].as_py() << 33
        deviation, *checksums = first["checks"][0].as_py()
        for table in unpacked(chain([first], parcels), self.rows_in_a_call):
            if not self.job.needs.partition:  # That cuts the buckets anew, and has its own check.
                check_buckets(table["checksum"], checksums)
            yield from self._match(table, first_id, deviation)
            first_id += len(table)

    def _with_levels(self, data: Data) -> Data:
        return self.levels.with_levels(data) if self.levels else data

    def _match(self, table: pa.Table, first_id: int, deviation: float) -> Iterator[pa.RecordBatch]:
        job = self.job
        data = self._with_levels(read_fields(job.inputs.fields, table))
        order = np.arange(len(table), dtype=np.int64)
        if self.id and not job.makes_classes:
            order = _in_order_of(self.id, table, [data[key] for key in job.inputs.keys])
            data = {field: values.gather(order) for field, values in data.items()}
        positions = table["position"].to_numpy()[order] if job.needs.positions else None
        whole = Whole(deviation, positions, self.overview, has_row_order=self.id is not None)
        matched = job.compute(data, job.keep, whole)
        np.add(matched.ids, first_id, out=matched.ids)
        rows, columns = matched.rows(), dict(zip(job.schema, matched.arrow_columns(), strict=True))
        if job.repeats_rows:
            columns[job.prefix + "row"] = pa.array(whole.numbers_of(rows))
        if job.time:  # In the session's time zone, as Spark expects it.
            time = job.prefix + "time"
            columns[time] = columns[time].cast(table[job.time.position].type)
        added = pa.record_batch(list(columns.values()), [f"m{at}" for at in range(len(columns))])
        return _joined(table.select(range(self.width)), order[rows], added)


def _joined(table: pa.Table, rows: Ints, added: pa.RecordBatch) -> Iterator[pa.RecordBatch]:
    names, offset = table.column_names + added.schema.names, 0
    for batch in table.to_batches():
        here = np.flatnonzero((rows >= offset) & (rows < offset + len(batch)))
        for start in range(0, len(here), _ROWS_IN_A_BATCH):
            picked = here[start : start + _ROWS_IN_A_BATCH]
            yield pa.record_batch(
                batch.take(rows[picked] - offset).columns + added.take(picked).columns, names
            )
        offset += len(batch)


def _in_order_of(field: Field, table: pa.Table, keys: list[pl.Series]) -> Ints:
    """Ids are checked only within strata, unless they have been ranked over the whole table."""
    ids, is_ranked = nameless(from_arrow(table[field.position])), "position" in table.column_names
    is_bad = ids.is_null()
    if is_ranked and table["position"].null_count > ids.null_count():
        raise disagreement()
    if is_ranked:
        is_bad |= pl.Series(table["is_repeated"])
    order = (pl.Series(table["position"]) if is_ranked else ids).arg_sort()
    ordered = ids.gather(order)
    if (ordered == ordered.shift()).any():
        is_bad |= pl.DataFrame(
            {str(at): values for at, values in enumerate([ids, *keys])}
        ).is_duplicated()
    if is_bad.any():
        raise MatchError(
            f"{field} must be unique and never null, but {ids.filter(is_bad)[0]!r} is duplicated "
            "or missing. Pass a column that identifies each row."
        )
    return order.to_numpy().astype(np.int64)
