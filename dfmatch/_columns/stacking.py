"""Lines up a matched frame's columns with those of the frame before matching.

Their dtypes differ once one of them has been through a CSV file.
"""

from collections.abc import Sequence

import polars as pl

from dfmatch._columns.field import Data, Field


def common_dtype(first: pl.DataType, second: pl.DataType) -> pl.DataType:
    if first == second or second == pl.Null:
        return first
    if first == pl.Null:
        return second
    if first.is_integer() and second.is_integer():
        return pl.Int64()
    if first.is_numeric() and second.is_numeric():
        return pl.Float64()
    return pl.String()


def stack_keys(keys: Sequence[Field], before_keys: Sequence[Field], data: Data) -> list[pl.Series]:
    if not before_keys:
        return [data[key] for key in keys]
    stacked = []
    for key, other in zip(keys, before_keys, strict=True):
        dtype = common_dtype(key.dtype, other.dtype)
        stacked.append(pl.concat([data[key].cast(dtype), data[other].cast(dtype)]))
    return stacked
