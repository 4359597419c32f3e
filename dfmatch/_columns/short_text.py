"""Numbers short texts straight from Polars' memory, several times faster than by its hashes."""

import numpy as np
import polars as pl
import pyarrow as pa

from dfmatch._kernels.keys.short_text import move_table, number_texts
from dfmatch._types import Indices

FEWEST_ROWS = 10_000
MOST_ROWS = 2**28  # A code must fit in 28 bits.


def number_short_texts(key: pl.Series) -> tuple[Indices, int] | None:
    """None if it has gaps, or any longer text."""
    if key.dtype != pl.String or key.null_count() or not FEWEST_ROWS < len(key) < MOST_ROWS:
        return None
    chunks = [chunk.to_arrow(compat_level=pl.CompatLevel.newest()) for chunk in key.get_chunks()]
    if not all(pa.types.is_string_view(chunk.type) for chunk in chunks):
        return None
    codes, table, count, done = np.empty(len(key), np.int32), np.full(2**12, -1, np.int64), 0, 0
    for chunk in filter(len, chunks):
        views = np.frombuffer(
            chunk.buffers()[1], np.int64, 2 * len(chunk), 16 * chunk.offset
        ).reshape(-1, 2)
        views.flags.writeable = False
        chunk_codes, row = codes[done : done + len(chunk)], 0
        while row < len(chunk_codes):
            row, count = number_texts(views, table, count, chunk_codes, row)
            if row < 0:
                return None
            if row < len(chunk_codes):
                full, table = table, np.full(4 * len(table), -1, np.int64)
                move_table(full, table)
        done += len(chunk_codes)
    return codes, count
