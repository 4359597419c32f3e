"""Cuts a stream of rows, sorted by the column "hash", where that changes. It needs no PySpark."""

from collections.abc import Iterable, Iterator

import pyarrow as pa

ROWS_IN_A_CALL = 1_000_000
BYTES_IN_A_CALL = 256 * 2**20


def whole_strata(batches: Iterable[pa.RecordBatch]) -> Iterator[list[pa.RecordBatch]]:
    pending: list[pa.RecordBatch] = []
    rows = size = 0
    for batch in filter(len, batches):
        if rows >= ROWS_IN_A_CALL or size >= BYTES_IN_A_CALL:
            is_new = batch["hash"].to_numpy() != pending[-1]["hash"][-1].as_py()
            if is_new.any():
                cut = int(is_new.argmax())
                yield [*pending, batch.slice(0, cut)]
                pending, rows, size, batch = [], 0, 0, batch.slice(cut)
        pending.append(batch)
        rows, size = rows + len(batch), size + batch.nbytes
    if pending:
        yield pending
