"""A covariate as pandas holds it, for code that users write: formulas and pipelines."""

from typing import Any

import numpy as np
import pandas as pd
import polars as pl

from dfmatch._columns.covariates import Labels
from dfmatch._columns.field import Field, is_time
from dfmatch._types import Ints, Numbers


def pandas_values(field: Field, values: Numbers | Labels, rows: Ints) -> "pd.Series[Any]":
    """The rows have no gaps. Numbers are 64 bits wide, so that a square of int8 cannot wrap."""
    if isinstance(values, Labels):
        return _pandas_labels(field, values, rows)
    numbers, dtype = values[rows], field.dtype
    # A mean that stands for a gap may not fit the column's type.
    is_whole = numbers.dtype.kind != "f" or bool(
        (np.abs(numbers) < 2**63).all() and (numbers == np.floor(numbers)).all()
    )
    if dtype == pl.Boolean and is_whole:
        return pd.Series(numbers != 0)
    if not is_time(dtype):
        return pd.Series(
            numbers.astype(np.int64 if dtype.is_integer() and is_whole else np.float64)
        )
    microseconds = numbers.astype(np.int64)
    if isinstance(dtype, pl.Duration):
        return pd.Series(microseconds.view("timedelta64[us]"))
    times = pd.Series(microseconds.view("datetime64[us]"))
    zone = field.native or getattr(dtype, "time_zone", None)
    return times.dt.tz_localize("UTC").dt.tz_convert(zone) if zone else times


def as_text_categories(labels: Labels, rows: Ints) -> "pd.Series[Any]":
    levels = pd.Index(labels.levels, dtype=object)
    return pd.Series(pd.Categorical.from_codes(labels.codes[rows], levels))


def _pandas_labels(field: Field, labels: Labels, rows: Ints) -> "pd.Series[Any]":
    if field.dtype == pl.String:
        return pd.Series(np.array(labels.levels, object)[labels.codes[rows]])
    levels, ordered = pd.Index(labels.levels, dtype=object), isinstance(field.dtype, pl.Enum)
    if isinstance(field.native, pd.CategoricalDtype) and isinstance(field.dtype, pl.Enum):
        originals = dict(zip(field.dtype.categories, field.native.categories, strict=True))
        levels = pd.Index(
            [originals.get(level, level) for level in labels.levels], tupleize_cols=False
        )
        ordered = bool(field.native.ordered)
    return pd.Series(pd.Categorical.from_codes(labels.codes[rows], levels, ordered=ordered))
