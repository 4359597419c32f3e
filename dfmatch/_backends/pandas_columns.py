"""Converts one pandas column to Polars."""

from collections.abc import Hashable
from typing import Any, cast

import numpy as np
import pandas as pd
import polars as pl
import pyarrow as pa

from dfmatch._backends.arrow import from_arrow
from dfmatch._columns.covariates import level_text
from dfmatch._errors import MatchError

_ARROW_ERRORS = (pa.ArrowException, OverflowError, TypeError)
# These roles only ask which rows are equal, so any hashable values will do.
_GROUPING_ROLES = ("stratum", "match", "cluster", "person")
_OF_STATA = "For Stata's .a to .z, read the file with convert_missing=False."
_OF_LABELS = "For value labels, read the file with convert_categoricals=False."
_OF_CODES = "If text among numbers marks gaps, use pd.to_numeric(column, errors='coerce')."
_ONE_PLAIN_TYPE = ("string", "bytes", "integer", "floating", "boolean", "decimal", "empty")


def native_type(column: "pd.Series[Any]") -> object:
    """What `to_polars` leaves out: the categories as they are, float16, or the time zone."""
    dtype = column.dtype
    if isinstance(dtype, pd.CategoricalDtype) or dtype == np.float16:
        return dtype
    return getattr(getattr(dtype, "pyarrow_dtype", dtype), "tz", None)


def to_polars(column: "pd.Series[Any]", role: str, *, is_labelled: bool = False) -> pl.Series:
    if isinstance(column.dtype, pd.CategoricalDtype | pd.IntervalDtype):
        return _from_categories(column.astype("category"), role)
    if isinstance(column.dtype, pd.SparseDtype):
        column = pd.Series(np.asarray(column), name=column.name)
    try:
        return _from_plain(column)
    except _ARROW_ERRORS:
        pass
    if role not in _GROUPING_ROLES:
        examples = {type(value).__name__: value for value in column.dropna()}
        raise MatchError(
            f"{role} column {column.name!r} has dtype {column.dtype}, with values such as "
            f"{' and '.join(map(repr, list(examples.values())[:3]))}, which have no plain type "
            "that holds them exactly. Recode the odd values, so that all are numbers or all are "
            "text. "
            + (
                _OF_STATA
                if "StataMissingValue" in examples
                else _OF_LABELS
                if is_labelled
                else _OF_CODES
            )
        )
    try:
        codes, distinct = pd.factorize(column)
    except TypeError as error:
        raise MatchError(
            f"{role} column {column.name!r} cannot define groups ({error}). Convert it to text."
        ) from None
    return _decode(_distinct_labels([repr(value) for value in distinct]), codes)


def _from_plain(column: "pd.Series[Any]") -> pl.Series:
    dtype = column.dtype
    if isinstance(dtype, np.dtype) and dtype.kind in "biuf" and dtype.itemsize <= 8:
        wanted = np.float32 if dtype == np.float16 else dtype.newbyteorder("=")
        return pl.Series(np.ascontiguousarray(column.to_numpy(), wanted))
    array = pa.array(column, from_pandas=True)
    if isinstance(array.type, pa.BaseExtensionType) or pa.types.is_decimal256(array.type):
        raise TypeError(array.type)
    if pa.types.is_float16(array.type):
        array = array.cast(pa.float32())
    if pa.types.is_dictionary(array.type):
        array = array.cast(array.type.value_type)
    if dtype == np.dtype(object):
        _check_nothing_is_lost(column, array)
    return from_arrow(array)


def _check_nothing_is_lost(column: "pd.Series[Any]", array: pa.Array) -> None:
    """Arrow takes its type from the first objects, and then cuts a datetime to a date."""
    if pd.api.types.infer_dtype(column) in _ONE_PLAIN_TYPE:
        return
    if pa.types.is_nested(array.type):
        column = column.map(_hashable, na_action="ignore")
    codes, distinct = pd.factorize(column)
    a_row = np.empty(len(distinct), np.int64)
    a_row[codes[codes >= 0]] = np.flatnonzero(codes >= 0)
    if list(map(_hashable, array.take(a_row).to_pylist())) != list(distinct):
        raise TypeError(array.type)


def _hashable(value: Any) -> Hashable:
    if isinstance(value, dict):
        return frozenset((key, _hashable(item)) for key, item in value.items() if item is not None)
    is_listed = isinstance(value, list | tuple | np.ndarray)
    return tuple(map(_hashable, value)) if is_listed else cast(Hashable, value)


def _from_categories(column: "pd.Series[Any]", role: str) -> pl.Series:
    categories, codes = column.cat.categories, column.cat.codes.to_numpy()
    # Numeric labels stay categories, in their own order.
    if role in ("covariate", "subgroup") or isinstance(categories, pd.IntervalIndex):
        labels = _distinct_labels(list(map(level_text if role == "subgroup" else str, categories)))
        return _decode(labels.cast(pl.Enum(labels)), codes)
    values = pd.Series(categories, dtype=categories.dtype, name=column.name)
    return _decode(to_polars(values, role, is_labelled=True), codes)


def _distinct_labels(labels: list[str]) -> pl.Series:
    if len(set(labels)) < len(labels):  # Different values that print alike.
        labels = [f"{label} ({at})" for at, label in enumerate(labels)]
    return pl.Series(labels, dtype=pl.String)


def _decode(labels: pl.Series, codes: Any) -> pl.Series:
    return labels.gather(pl.Series(pa.array(codes, mask=codes < 0)))
