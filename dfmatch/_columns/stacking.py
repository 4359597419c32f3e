"""Lines up a matched frame's columns with those of the frame before matching.

Their dtypes differ once one of them has been through a CSV file.
"""

from collections.abc import Sequence

import numpy as np
import polars as pl

from dfmatch._columns.covariates import Labels
from dfmatch._columns.field import Data, Field
from dfmatch._errors import MatchError
from dfmatch._types import Indices, Numbers


def common_dtype(first: pl.DataType, second: pl.DataType) -> pl.DataType:
    if first == second or second == pl.Null:
        return first
    if first == pl.Null:
        return second
    if first.is_integer() and second.is_integer():
        return pl.Int64()
    times = [dtype for dtype in (first, second) if isinstance(dtype, pl.Datetime)]
    are_alike = len(times) == 2 and bool(times[0].time_zone) == bool(times[1].time_zone)
    if are_alike or (isinstance(first, pl.Duration) and isinstance(second, pl.Duration)):
        return max(
            first,
            second,
            key=lambda dtype: ["ms", "us", "ns"].index(getattr(dtype, "time_unit", "")),
        )
    if first.is_numeric() and second.is_numeric():
        return pl.Float64()
    return pl.String()


def stack_keys(keys: Sequence[Field], before_keys: Sequence[Field], data: Data) -> list[pl.Series]:
    if not before_keys:
        return [data[key] for key in keys]
    stacked = []
    for key, other in zip(keys, before_keys, strict=True):
        dtype = common_dtype(key.dtype, other.dtype)
        try:
            stacked.append(pl.concat([data[key].cast(dtype), data[other].cast(dtype)]))
        except pl.exceptions.PolarsError:
            raise MatchError(
                f"{key} is {key.dtype} in the matched frame, and {other.dtype} in before=. Give it "
                "one type in both."
            ) from None
    return stacked


def stack_covariate(
    field: Field, parts: Sequence[Numbers | Labels], is_declared: bool
) -> Numbers | Labels:
    """It is categorical if it is so in either frame."""
    numbers = [part for part in parts if not isinstance(part, Labels)]
    if len(numbers) == len(parts) and not is_declared:
        return np.concatenate(numbers) if len(numbers) > 1 else numbers[0]
    known = [level for part in reversed(parts) if isinstance(part, Labels) for level in part.levels]
    if numbers and not known:
        distinct = np.unique(np.concatenate(numbers)).astype(np.float64)
        known = [repr(float(value)).removesuffix(".0") for value in distinct[np.isfinite(distinct)]]
    levels = list(dict.fromkeys(known))
    return Labels(np.concatenate([_codes(field, part, levels) for part in parts]), levels)


def _codes(field: Field, part: Numbers | Labels, levels: list[str]) -> Indices:
    if isinstance(part, Labels):
        code_of = {level: code for code, level in enumerate(levels)}
        return np.array([*map(code_of.get, part.levels), -1], np.int32)[part.codes]
    spelt = [{"false": "0", "true": "1"}.get(level.lower(), level) for level in levels]
    as_numbers = pl.Series(spelt, dtype=pl.String).cast(pl.Float64, strict=False)
    code_at = {value: code for code, value in enumerate(as_numbers)}
    distinct, inverse = np.unique(part, return_inverse=True)
    for value in distinct[np.isfinite(distinct)]:
        if value not in code_at:
            raise MatchError(
                f"{field} has the number {value} in one frame, and labels such as {levels[0]!r} in "
                "the other. Give it one type in both."
            )
    return np.array([code_at.get(value, -1) for value in distinct], np.int32)[inverse]
