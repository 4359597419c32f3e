"""Notices when two readings of a table disagree.

A match reads its input for its checks, for its ids' ranks and for its sets. A score reads it to fit
and to predict. Each reading adds up a hash of its rows, in no particular order.
"""

from collections.abc import Sequence

import numpy as np
import pyarrow as pa
from pyspark.sql import Column
from pyspark.sql import functions as F

from dfmatch._backends.spark.table import column
from dfmatch._columns.field import Field
from dfmatch._columns.table_levels import FIX_THE_TABLE
from dfmatch._errors import MatchError

_BITS = 20


def disagreement() -> MatchError:
    return MatchError(f"two readings of the table gave different rows. {FIX_THE_TABLE}")


def row_hash(fields: Sequence[Field]) -> Column:
    """Floats are rounded first, since sums in the user's own plan may differ in their last bits."""
    values = [column(f).cast("float") if f.dtype.is_float() else column(f) for f in fields]
    return F.pmod(F.xxhash64(*values), F.lit(1 << _BITS))


def with_bucket(hashes: Column, buckets: Column) -> Column:
    """Both in one number."""
    return F.shiftleft(buckets.cast("long"), _BITS) + hashes


def check_buckets(values: pa.ChunkedArray, expected: Sequence[int]) -> None:
    """`values` are from `with_bucket`, for all the rows of some buckets."""
    buckets, hashes = np.divmod(values.to_numpy(), 1 << _BITS)
    sums = np.bincount(buckets, hashes, len(expected))
    if ((sums != expected) & (sums > 0)).any():
        raise disagreement()
