"""From Arrow to Polars, which knows fewer time zones."""

import polars as pl
import pyarrow as pa


def from_arrow(array: pa.Array | pa.ChunkedArray) -> pl.Series:
    """Times keep their instants, in UTC."""
    dtype = _in_utc(array.type)
    return pl.Series(array if dtype == array.type else array.cast(dtype))


def _in_utc(dtype: pa.DataType) -> pa.DataType:
    if pa.types.is_timestamp(dtype) and dtype.tz:
        return pa.timestamp(dtype.unit, "UTC")
    if pa.types.is_struct(dtype):
        return pa.struct([field.with_type(_in_utc(field.type)) for field in dtype])
    if pa.types.is_list(dtype) or pa.types.is_large_list(dtype):
        listed = pa.list_ if pa.types.is_list(dtype) else pa.large_list
        return listed(dtype.value_field.with_type(_in_utc(dtype.value_type)))
    return dtype
