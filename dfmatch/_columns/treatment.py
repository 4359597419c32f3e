"""Which rows are treated."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
import pandas as pd
import polars as pl

from dfmatch._arguments import is_number
from dfmatch._columns.field import Field, is_text
from dfmatch._columns.missing import missing_rows
from dfmatch._columns.numbers import DECODE_BYTES, is_sas_zero
from dfmatch._errors import MatchError, plural
from dfmatch._types import Mask

FEWEST_ARMS, MOST_ARMS = 3, 8
_WITH_ARMS = (
    "To compare three or more arms, list them as arms= in study, propensity, weight or table1"
)


def check_treatment(field: Field, treated: object) -> None:
    """What the dtype alone shows to be wrong, so that a lazy query fails at once."""
    dtype, treated = field.dtype, _as_label(treated)
    if field.is_blank:
        return
    if is_text(dtype):
        is_enum = isinstance(dtype, pl.Enum)
        fits = isinstance(treated, str) and (not is_enum or treated in list(dtype.categories))  # type: ignore[attr-defined]
    elif dtype.is_numeric() or dtype == pl.Boolean:
        numeric = is_number(treated) or isinstance(treated, bool | np.bool_)
        fits = treated is None or (numeric and (dtype.is_numeric() or treated in (0, 1)))
    else:
        remedy = (
            DECODE_BYTES
            if dtype == pl.Binary
            else "Add a boolean column that is true for the treated, and pass that."
        )
        raise MatchError(f"{field} is {dtype}, not booleans, numbers or text labels. {remedy}")
    if not fits:
        if field.values is None:
            error = _label_error(field, f"{dtype} values", treated)
            raise MatchError(f"{error} {_WITH_ARMS}.") if treated is None else error
        if len(counts := count_labels(field.values)) > 2:
            raise _too_many_labels(field, list(counts.items()))
        raise _label_error(field, describe_labels(list(counts.items())), treated)


def read_treatment(field: Field, values: pl.Series, treated: object) -> tuple[Mask, Mask | None]:
    """The treated rows, and the rows whose treatment is missing."""
    field = field.holding(values)
    check_treatment(field, treated)
    missing = missing_rows(values)
    present = values if missing is None else values.filter(~missing)
    rows_of = _split(field, present)
    label = _treated_label(field, list(rows_of), _as_label(treated))
    is_treated = rows_of[label].to_numpy() if label in rows_of else np.zeros(len(present), bool)
    if missing is None:
        return is_treated, None
    every_row = np.zeros(len(values), bool)
    every_row[~missing] = is_treated
    return every_row, missing


def _as_label(treated: object) -> object:
    """The bands of pd.cut are read as their text."""
    return str(treated) if isinstance(treated, pd.Interval) else treated


def _treated_label(field: Field, labels: Sequence[Any], treated: object) -> object:
    """The label of the treated. With one group only, it need not be among `labels`."""
    found = " and ".join(map(repr, labels))
    zero = next((label for label in labels if isinstance(label, float) and is_sas_zero(label)), 0)
    treated = zero if treated == 0 and zero else treated
    if treated is None:
        if any(label not in (zero, 1) for label in labels):
            raise _label_error(field, found, treated)
        return 1
    if len(labels) == 2 and treated not in labels:
        raise _label_error(field, found, treated)
    return treated


def count_labels(values: pl.Series) -> dict[Any, int]:
    missing = missing_rows(values)
    return dict(_count(values if missing is None else values.filter(~missing)))


def check_label_counts(field: Field, counts: Mapping[Any, int], treated: object) -> None:
    if len(counts) > 2:
        raise _too_many_labels(field, list(counts.items()))
    _treated_label(field, sorted(counts), treated)


def _too_many_labels(field: Field, counts: Sequence[tuple[Any, int]]) -> MatchError:
    if len(counts) > MOST_ARMS and (field.dtype.is_float() or field.dtype.is_integer()):
        return MatchError(
            f"{field} has {len(counts):,} different numbers, as a dose or another amount does, but "
            f"this call needs two groups. Cut it into two, or into up to {MOST_ARMS} for arms=."
        )
    arms = f" {_WITH_ARMS}, with the reference first." * (len(counts) <= MOST_ARMS)
    return MatchError(
        f"{field} has {len(counts)} labels, but this call needs two: {describe_labels(counts)}. "
        f"Mend stray spellings, make missing ones null, or filter to two groups.{arms}"
    )


def _split(field: Field, present: pl.Series) -> dict[Any, pl.Series]:
    """The rows of each label. Two comparisons are far cheaper than counting distinct values."""
    if present.is_empty():
        return {}
    if present.dtype == pl.Boolean:
        return {True: present, False: ~present}
    is_first = present == present.head(1)
    if is_first.all():
        return {present[0]: is_first}
    second = present.slice(is_first.arg_min() or 0, 1)
    is_second = present == second
    if not (is_first | is_second).all():
        raise _too_many_labels(field, _count(present))
    return {present[0]: is_first, second[0]: is_second}


def _count(values: pl.Series) -> list[tuple[Any, int]]:
    return values.drop_nulls().alias("label").value_counts().rows()


def describe_labels(counts: Sequence[tuple[Any, int]]) -> str:
    commonest = sorted(counts, key=lambda item: (-item[1], item[0]))[:10]
    listed = ", ".join(f"{label!r} ({plural(rows, 'row')})" for label, rows in commonest)
    return listed + (", ..." if len(counts) > 10 else "")


def _label_error(field: Field, found: str, treated: object) -> MatchError:
    if treated is None:
        return MatchError(
            f"{field} holds {found}, not booleans or 0/1. "
            "Pass treated= with the label of the treated rows."
        )
    return MatchError(
        f"treated={treated!r} is not a label of {field}, which holds {found}. Pass one of those."
    )
