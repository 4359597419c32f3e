"""Dates, datetimes and durations as exact numbers of microseconds, and the limits on them."""

import re
from collections.abc import Sequence
from datetime import timedelta, tzinfo
from typing import NamedTuple

import numpy as np
import polars as pl

from dfmatch._calipers import SD, Smallest
from dfmatch._columns.field import Field, is_text, is_time
from dfmatch._columns.numbers import check_numeric, filled, read_numbers
from dfmatch._errors import MatchError
from dfmatch._types import Floats

DAY = 86_400e6
_MICROSECONDS = {"ns": 1, "us": 1, "ms": 1000, None: int(DAY)}  # Nanoseconds are divided first.
_DATE = re.compile(r"\d([-/])\w{1,3}\1\d|\d\.\d\d?\.\d{4}|\d ?[A-Za-z]{3,9} ?\d{4}")


class Bound(NamedTuple):
    """An argument that is in the units of a column."""

    field: Field
    name: str
    given: object


def check_amounts(field: Field) -> None:
    if is_time(field.dtype):
        return
    if is_text(field.dtype) and not field.is_blank:
        first = None if field.values is None else field.values.drop_nulls()[0]
        if (
            field.role in ("time", "follow-up", "entry", "exit")
            if first is None
            else _DATE.search(first)
        ):
            example = "" if first is None else f", such as {first!r}"
            raise MatchError(
                f"{field} is text{example}. Parse its dates "
                "with their format, as in .str.to_date('%d/%m/%Y') (pandas: pd.to_datetime with "
                "format=), or cast it if it holds numbers."
            )
    check_numeric(field)


def check_bound(field: Field, name: str, given: object) -> None:
    if field.is_blank or given is None or isinstance(given, SD | Smallest):
        return
    if is_time(field.dtype) and name == "scale":
        raise MatchError(f"{field} is {field.dtype}, which has no logit. Use scale='score'.")
    if is_time(field.dtype) and not isinstance(given, timedelta):
        raise MatchError(
            f"{field} is {field.dtype}, so {name} must be a length of time, as "
            f"datetime.timedelta(days=30), not {given!r}."
        )
    if isinstance(given, timedelta) and not is_time(field.dtype):
        raise MatchError(
            f"{name} is a length of time, but {field} is {field.dtype}. Pass a number in that "
            "column's units, or make it a date."
        )


def plain_limit(limit: float | timedelta) -> float:
    return limit / timedelta(microseconds=1) if isinstance(limit, timedelta) else limit


def microseconds(values: pl.Series) -> tuple[Floats, bool]:
    """Times as numbers, with NaN for null, and whether those hold them exactly.

    Nanoseconds are dropped as integers, so that no date rounds into the next.
    """
    unit, counts = getattr(values.dtype, "time_unit", None), filled(values.to_physical(), 0)
    is_exact = True
    if unit == "ns":
        counts, rest = np.divmod(counts, 1000)
        is_exact = not rest.any()
    numbers: Floats = counts * float(_MICROSECONDS[unit])
    if unit and max(-numbers.min(initial=0), numbers.max(initial=0)) >= 2**53:
        is_exact = bool((numbers.astype(np.int64) == counts * _MICROSECONDS[unit]).all())
    if values.null_count():
        numbers[values.is_null().to_numpy()] = np.nan
    return numbers, is_exact


def read_amounts(field: Field, values: pl.Series) -> Floats:
    """As `read_numbers`, but it takes times too. They must be exact, for the limits' sake."""
    if not is_time(values.dtype):
        return read_numbers(field, values)
    numbers, is_exact = microseconds(values)
    if not is_exact:
        raise MatchError(
            f"{field} has times that float64 cannot hold exactly: nanoseconds, or parts of a "
            "second beyond the year 2255. Cut them off with .dt.truncate (pandas: .dt.floor)."
        )
    return numbers


def check_one_clock(fields: Sequence[Field]) -> None:
    known = [field for field in fields if not field.is_blank]
    for field in known[1:]:
        if _clock(field) != _clock(known[0]):
            remedy = (
                "Put them in one time zone, with .dt.convert_time_zone or, where there is none, "
                ".dt.replace_time_zone (pandas: .dt.tz_convert, .dt.tz_localize)."
                if all(isinstance(time.dtype, pl.Date | pl.Datetime) for time in (field, known[0]))
                else "Make the times all numbers, or all dates."
            )
            raise MatchError(
                f"{known[0]} has {_clock(known[0])}, but {field} has {_clock(field)}. {remedy}"
            )


def _clock(field: Field) -> str:
    if not isinstance(field.dtype, pl.Date | pl.Datetime):
        return "durations" if is_time(field.dtype) else "numbers"
    zone = getattr(field.dtype, "time_zone", None)
    if zone and isinstance(field.native, str | tzinfo):
        zone = field.native  # pandas' own.
    return f"times in the zone {zone}" if zone else "dates or times with no zone"
