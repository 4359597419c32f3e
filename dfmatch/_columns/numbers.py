"""Numeric columns as float64, with no loss."""

import re

import numpy as np
import polars as pl

from dfmatch._columns.field import Field, is_text
from dfmatch._columns.missing import Gaps, not_finite
from dfmatch._errors import MatchError
from dfmatch._types import Floats, Mask

_DECIMAL_COMMA = (
    "If the file uses decimal commas, read it with decimal_comma=True (pandas: decimal=',')."
)


def check_numeric(field: Field) -> None:
    is_flag = field.dtype == pl.Boolean and field.role in ("outcome", "within", "covariate")
    if field.dtype.is_numeric() or is_flag or field.is_blank:
        return
    example = "" if field.values is None else f" (first value: {field.values.drop_nulls()[0]!r})"
    remedy = text_remedy(field.values) if is_text(field.dtype) else "Convert it to a number first."
    raise MatchError(f"{field} is {field.dtype}, not numeric{example}. {remedy}")


def text_remedy(values: pl.Series | None) -> str:
    """How to get numbers out of a column that arrived as text."""
    if values is None:
        return f"Cast it to a number. {_DECIMAL_COMMA} If it has 'NA' cells, pass null_values='NA'."
    text = values.drop_nulls().cast(pl.String)
    odd = text.filter(text.str.strip_chars().cast(pl.Float64, strict=False).is_null())
    if odd.is_empty():
        return "Strip any spaces, and cast it to a number."
    if re.fullmatch(r"\s*[-+]?[\d.]*,\d+([eE][-+]?\d+)?\s*", odd[0]):
        return f"{_DECIMAL_COMMA} If the commas mark thousands, remove them."
    return (
        f"{odd[0]!r} is not a number. Remove any units or separators. If it marks a missing "
        f"value, read the file with null_values={odd[0]!r} (pandas: na_values)."
    )


def read_numbers(field: Field, values: pl.Series) -> Floats:
    """Nulls become NaN. The result may share memory with the frame: never write to it."""
    if values.dtype == pl.Float64:
        if 1 < values.n_chunks() < len(values) // 10_000:
            # As the streaming engine hands it over. NumPy's copy takes far fewer page faults.
            return np.concatenate([chunk.to_numpy() for chunk in values.get_chunks()])
        return values.to_numpy()
    field = field.holding(values)
    check_numeric(field)
    if field.is_blank:
        return np.full(len(values), np.nan)
    if isinstance(values.dtype, pl.Decimal):
        # Parsing rounds once. The direct cast rounds twice, so 0.3 may not give 0.3.
        floats = values.cast(pl.String).cast(pl.Float64)
        if values.dtype.scale == 0:
            _check_exact(field, values.cast(pl.Int128), floats)
    else:
        floats = values.cast(pl.Float64)
        if values.dtype.is_integer():
            _check_exact(field, values, floats)
    return floats.to_numpy()


def read_finite(field: Field, values: pl.Series, gaps: Gaps, among: Mask | None = None) -> Floats:
    """As `read_numbers`, and adds the missing values of the rows `among` to `gaps`."""
    numbers = read_numbers(field, values)
    gaps.add(field, not_finite(numbers), among)
    return numbers


def _check_exact(field: Field, integers: pl.Series, floats: pl.Series) -> None:
    changed = floats.cast(integers.dtype, strict=False).ne_missing(integers)
    if changed.any():
        raise MatchError(
            f"{field} has integers that float64 cannot hold exactly, such as "
            f"{integers.filter(changed)[0]}. Subtract an offset, or cast it to Float64 "
            "to accept the rounding."
        )


def to_logit(field: Field, scores: Floats) -> Floats:
    outside = (scores <= 0) | (scores >= 1)
    if outside.any():
        raise MatchError(
            f"scale='logit' needs scores strictly between 0 and 1, but {field} has "
            f"{float(scores[outside][0])!r}. Use scale='score', or filter out such rows."
        )
    odds = np.subtract(1.0, scores)
    return np.log(np.divide(scores, odds, out=odds), out=odds)
