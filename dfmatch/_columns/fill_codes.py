"""Numbers that are no amounts: a survey's 9999 or -9 for "don't know", or one that has wrapped."""

from itertools import pairwise
from typing import Any, NamedTuple

import numpy as np
import polars as pl

from dfmatch._columns.field import Field
from dfmatch._columns.merging import Span, span_of
from dfmatch._errors import warn
from dfmatch._types import Floats

_RUNS = [
    float(start * (length - 1) + end + decimals)
    for length in range(1, 16)
    for start, end in ("77", "88", "99", "98", "97", "96")
    for decimals in (("", ".9", ".99") if end == "9" else ("",))
    if length > 1 or start == end
]
_CODES = np.union1d(_RUNS, np.array(_RUNS, np.float32))
_FEWEST_OF_A_SHORT_CODE = 3  # One real value may well be 9 or 99.
_FEWEST_TO_TELL = 30
_RANGES = {pl.UInt16: 2.0**16, pl.UInt32: 2.0**32}  # A wrapped UInt64 is refused as it is read.


def is_fill_code(numbers: Any) -> Any:
    sizes = np.abs(numbers)
    return _CODES.take(np.searchsorted(_CODES, sizes), mode="clip") == sizes


class CodeTally(NamedTuple):
    codes: dict[float, int]  # The rows of each.
    others: Span
    rows: int


def tally_fill_codes(numbers: Floats) -> CodeTally:
    is_code = is_fill_code(numbers)
    codes, rows = np.unique(numbers[is_code], return_counts=True)
    tally = dict(zip(codes.tolist(), rows.tolist(), strict=True))
    return CodeTally(tally, span_of(numbers[~is_code]), len(numbers))


def warn_of_fill_codes(field: Field, tally: CodeTally) -> None:
    """Of those that lie apart: beyond the rest by half their range, or alone below zero."""
    low, high = map(float, tally.others)
    if tally.rows < _FEWEST_TO_TELL or not low < high:
        return
    above = _past_a_gap([code for code in tally.codes if code > high], low, high)
    below = _past_a_gap([-code for code in tally.codes if code < low], -high, -low)
    is_never_negative = low >= 0
    codes = above + [
        code for code in tally.codes if -code in below or (code < 0 and is_never_negative)
    ]
    codes = [code for code in codes if is_never_negative or abs(code) > 9]
    rows = sum(tally.codes[code] for code in codes)
    if codes and (rows >= _FEWEST_OF_A_SHORT_CODE or max(map(abs, codes)) > 100):
        spelt = " or ".join(f"{code:.15g}" for code in sorted(codes))
        warn(
            "fill code",
            f"{field} has {spelt} in {rows:,} rows, far from its other values, which run from "
            f"{low:g} to {high:g}.",
            "If that is a code for 'unknown', make it a missing value.",
        )


def _past_a_gap(codes: list[float], low: float, high: float) -> list[float]:
    ladder = [high, *sorted(codes)]
    for at, (lower, upper) in enumerate(pairwise(ladder), 1):
        if upper - lower >= max((lower - low) / 2, 2):
            return ladder[at:]
    return []


def warn_if_wrapped(field: Field, span: Span) -> None:
    """An unsigned 3 - 5 is just under the top of its type's range, where no count ever is."""
    size = next((size for dtype, size in _RANGES.items() if field.dtype == dtype), np.inf)
    if float(span.high) > 0.999 * size:
        warn(
            "wrapped values",
            f"{field} is unsigned and reaches {float(span.high):.4g}, the top of its range, so a "
            "difference below zero seems to have wrapped round.",
            "Cast both columns to Int64 before you subtract them.",
        )
