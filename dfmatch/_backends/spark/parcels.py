"""Rows packed as Arrow, many to one Spark row. It needs no PySpark.

Spark caches, shuffles and sorts a parcel as it would one row, so the JVM's cost is not per row.
"""

from collections.abc import Iterable, Iterator
from itertools import count
from typing import cast

import numpy as np
import pyarrow as pa

from dfmatch._types import MAX_ROWS, Ints

# `origin` is a parcel's place in the table: sorted by it, rows come in the same order at each try.
PARCELS = "bucket int, origin long, rows long, content binary"
# For rows that need not stay together. Each task gives them a negative bucket of its own: dealt
# out by their order, some would be lost or doubled if a retry read them in another.
LOOSE = -1
ROWS_TO_SPLIT = 4_000_000  # Into buckets at once. More rows make fewer, larger parcels.
_SCHEMA = pa.schema(
    {"bucket": pa.int32(), "origin": pa.int64(), "rows": pa.int64(), "content": pa.binary()}
)
_BYTES_IN_A_PARCEL = 8 * 2**20
_BYTES_IN_A_CALL = 128 * 2**20


def gathered(batches: Iterable[pa.RecordBatch], rows: int) -> Iterator[pa.Table]:
    """Tables of about that many rows, or fewer if they are wide."""
    pending: list[pa.RecordBatch] = []
    height = size = 0
    for batch in filter(len, batches):
        pending.append(batch)
        height, size = height + len(batch), size + batch.nbytes
        if height >= rows or size >= _BYTES_IN_A_CALL:
            yield pa.Table.from_batches(pending)
            pending, height, size = [], 0, 0
    if pending:
        yield pa.Table.from_batches(pending)


def packed(task: int, tables: Iterable[tuple[pa.Table, Ints | None]]) -> Iterator[pa.RecordBatch]:
    """Each table comes with its rows' buckets, if they have any."""
    origins = count(task << 32)
    for table, buckets in tables:
        sizes = {LOOSE: len(table)}
        if buckets is not None:
            codes = buckets - LOOSE
            counts = np.bincount(codes)
            # NumPy has a radix sort for narrow integers.
            order = np.argsort(codes.astype(np.min_scalar_type(len(counts))), kind="stable")
            table, sizes = table.take(order), dict(enumerate(counts.tolist(), LOOSE))
        step = max(1, _BYTES_IN_A_PARCEL * len(table) // max(table.nbytes, 1))
        parcels, size, start = [], 0, 0
        for code, height in sizes.items():
            bucket = LOOSE - task if code == LOOSE else code
            for offset in range(0, height, step):
                rows = table.slice(start + offset, min(step, height - offset))
                parcels.append((bucket, next(origins), len(rows), _to_bytes(rows)))
                size += len(parcels[-1][-1])
                if size >= _BYTES_IN_A_PARCEL:
                    yield pa.record_batch(list(zip(*parcels, strict=True)), schema=_SCHEMA)
                    parcels, size = [], 0
            start += height
        if parcels:
            yield pa.record_batch(list(zip(*parcels, strict=True)), schema=_SCHEMA)


def unpacked(parcels: Iterable[pa.RecordBatch], rows: int) -> Iterator[pa.Table]:
    """As `gathered`, from parcels that are sorted by bucket. Only loose rows are split."""
    pending: list[pa.Table] = []
    height, size, last = 0, 0, LOOSE
    for batch in parcels:
        for bucket, content in zip(batch["bucket"].to_pylist(), batch["content"], strict=True):
            table = pa.ipc.open_stream(content.as_buffer()).read_all()
            is_full = height >= rows or size >= _BYTES_IN_A_CALL
            if is_full and (bucket <= LOOSE or bucket != last):
                yield _emptied(pending)
                height = size = 0
            pending.append(table)
            height, size, last = height + len(table), size + content.as_buffer().size, bucket
    if pending:
        yield _emptied(pending)


def _emptied(tables: list[pa.Table]) -> pa.Table:
    """In a few large batches. Not in one, as a text column may not fit in one array."""
    batches = [batch for table in tables for batch in table.to_batches()]
    tables.clear()
    return pa.concat_tables(table.combine_chunks() for table in gathered(batches, MAX_ROWS))


def _to_bytes(table: pa.Table) -> bytes:
    sink = pa.BufferOutputStream()
    with pa.ipc.new_stream(sink, table.schema) as writer:
        writer.write_table(table.combine_chunks())
    return cast(bytes, sink.getvalue().to_pybytes())
