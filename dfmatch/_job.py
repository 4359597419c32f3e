"""A checked call to a matching verb, and its result. Back ends run one and attach the other."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any

import numpy as np
import polars as pl
import pyarrow as pa
from numpy.typing import NDArray

from dfmatch._calipers import Caliper
from dfmatch._columns.field import Data, Field
from dfmatch._types import Estimand, Floats, Ints, Keep, Mask, Missing, Scale

MATCH_COLUMNS: Mapping[str, pl.DataType] = {
    "id": pl.Int64(),
    "distance": pl.Float64(),
    "weight": pl.Float64(),
    "row": pl.Int64(),
}


@dataclass(frozen=True)
class Inputs:
    """The columns that a matching reads, and how."""

    treatment: Field
    score: Field
    keys: tuple[Field, ...]
    treated: object
    scale: Scale
    missing: Missing
    seed: int | None = None
    widths: Field | None = None
    within: Mapping[Field, float] = field(default_factory=dict)
    set_ids: Field | None = None
    positions: Field | None = None  # Stands in for row numbers, where the rows are part of a table.

    @property
    def fields(self) -> list[Field]:
        optional = (self.widths, self.set_ids, self.positions)
        return [self.score, self.treatment, *self.keys, *self.within, *filter(None, optional)]


@dataclass(frozen=True)
class Matched:
    """The match columns of the output's rows."""

    ids: Ints
    distances: Floats
    weights: Floats
    # Bit r is set if row r is matched. The rows are `source_rows` if given, else the input's.
    bitmap: NDArray[np.uint32]
    height: int
    matched_only: bool
    source_rows: Ints | None = None

    def mask(self) -> Mask:
        return np.unpackbits(self.bitmap.view(np.uint8), count=self.height, bitorder="little").view(
            bool
        )

    def arrow_mask(self) -> pa.Array:
        return pa.Array.from_buffers(pa.bool_(), self.height, [None, pa.py_buffer(self.bitmap)])

    def rows(self) -> Ints:
        """The input row behind each output row."""
        if self.source_rows is None:
            return np.flatnonzero(self.mask()) if self.matched_only else np.arange(self.height)
        return self.source_rows[self.mask()] if self.matched_only else self.source_rows

    def arrow_columns(self) -> list[pa.Array]:
        validity = None if self.matched_only else pa.py_buffer(self.bitmap)
        nullable = [
            pa.Array.from_buffers(dtype, len(values), [validity, pa.py_buffer(values)])
            for dtype, values in ((pa.int64(), self.ids), (pa.float64(), self.distances))
        ]
        rows = [] if self.source_rows is None else [pa.array(self.rows())]
        return [*nullable, pa.array(self.weights), *rows]


@dataclass(frozen=True)
class Job:
    verb: str
    options: Mapping[str, Any]
    inputs: Inputs
    caliper: Caliper
    keep: Keep
    prefix: str
    estimand: Estimand

    @property
    def reuses_controls(self) -> bool:
        return bool(self.options.get("replace"))

    @property
    def schema(self) -> dict[str, pl.DataType]:
        return {
            self.prefix + name: dtype
            for name, dtype in MATCH_COLUMNS.items()
            if name != "row" or self.reuses_controls
        }

    def run(self, data: Data, keep: Keep) -> Matched:
        from dfmatch._engine.run import run_job  # Loads numba.

        return run_job(self, data, keep)

    def series(self, matched: Matched) -> list[pl.Series]:
        return list(map(pl.Series, self.schema, matched.arrow_columns()))
