"""The columns that a matching adds."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
import polars as pl
import pyarrow as pa
from numpy.typing import NDArray

from dfmatch._types import Floats, Ints, Mask

MATCH_COLUMNS: Mapping[str, pl.DataType] = {
    "id": pl.Int64(),
    "distance": pl.Float64(),
    "weight": pl.Float64(),
    "row": pl.Int64(),
}
CLASS_COLUMNS: Mapping[str, pl.DataType] = {"class": pl.Int64(), "weight": pl.Float64()}


def as_bitmap(is_matched: Mask) -> NDArray[np.uint32]:
    packed = np.packbits(is_matched, bitorder="little")
    bitmap = np.zeros(len(is_matched) // 32 + 1, np.uint32)
    bitmap.view(np.uint8)[: len(packed)] = packed
    return bitmap


class Roles(NamedTuple):
    """What a risk set adds to each of the output's rows."""

    is_case: Mask
    case_rows: Ints  # The input row of its set's case, or -1.
    times: pl.Series  # Of the input's rows.

    def arrow_columns(self) -> list[pa.Array]:
        rows = pl.Series(pa.array(self.case_rows, mask=self.case_rows < 0))
        return [pa.array(self.is_case), self.times.gather(rows).to_arrow()]


@dataclass(frozen=True)
class Matched:
    """The match columns of the output's rows."""

    ids: Ints
    distances: Floats | None  # None for classes, whose numbers are the `ids`.
    uneven_weights: Floats | None  # None if every matched row weighs 1.
    # Bit r is set if row r is matched. The rows are `source_rows` if given, else the input's.
    bitmap: NDArray[np.uint32]
    height: int
    matched_only: bool
    source_rows: Ints | None = None
    roles: Roles | None = None

    def weights(self) -> Floats:
        if self.uneven_weights is not None:
            return self.uneven_weights
        return np.ones(len(self.ids)) if self.matched_only else self.mask().astype(np.float64)

    def mask(self) -> Mask:
        return np.unpackbits(self.bitmap.view(np.uint8), count=self.height, bitorder="little").view(
            bool
        )

    def arrow_mask(self) -> pa.Array:
        return pa.Array.from_buffers(pa.bool_(), self.height, [None, pa.py_buffer(self.bitmap)])

    def rows(self) -> Ints:
        """The input row behind each output row."""
        if self.source_rows is None:
            return (
                np.flatnonzero(self.mask())
                if self.matched_only
                else np.arange(self.height, dtype=np.int64)
            )
        return self.source_rows[self.mask()] if self.matched_only else self.source_rows

    def ids_and_distances(self) -> list[pa.Array]:
        validity = None if self.matched_only else pa.py_buffer(self.bitmap)
        return [
            pa.Array.from_buffers(dtype, len(values), [validity, pa.py_buffer(values)])
            for dtype, values in ((pa.int64(), self.ids), (pa.float64(), self.distances))
            if values is not None
        ]

    def arrow_columns(self) -> list[pa.Array]:
        rows = [] if self.source_rows is None else [pa.array(self.rows())]
        roles = self.roles.arrow_columns() if self.roles else []
        return [*self.ids_and_distances(), pa.array(self.weights()), *rows, *roles]
