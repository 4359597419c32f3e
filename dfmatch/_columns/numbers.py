"""Numeric columns as float64, with no loss."""

from typing import Any

import numpy as np
import polars as pl

from dfmatch._columns.field import Field, is_text, is_time
from dfmatch._columns.missing import Gaps, not_finite
from dfmatch._columns.text import text_remedy
from dfmatch._errors import MatchError
from dfmatch._types import Floats, Mask, Numbers

NUMPY_INTEGERS = (pl.Int8, pl.Int16, pl.Int32, pl.Int64, pl.UInt8, pl.UInt16, pl.UInt32, pl.UInt64)
DECODE_BYTES = (
    "Decode its bytes to text: read the file with encoding=, as in "
    "pd.read_sas(path, encoding='latin-1'), or use .str.decode(...) (Polars: .cast(pl.String))."
)


def check_numeric(field: Field) -> None:
    is_flag = field.dtype == pl.Boolean and field.role in (
        "outcome",
        "event",
        "within",
        "covariate",
    )
    if field.dtype.is_numeric() or is_flag or field.is_blank:
        return
    example = "" if field.values is None else f" (first value: {field.values.drop_nulls()[0]!r})"
    raise MatchError(f"{field} is {field.dtype}, not numeric{example}. {_remedy(field)}")


def _remedy(field: Field) -> str:
    if is_text(field.dtype):
        labels = None if field.values is None else field.values.drop_nulls().to_list()
        return text_remedy(field, labels and list(dict.fromkeys(labels)))
    if field.dtype == pl.Binary:
        return DECODE_BYTES
    if field.dtype == pl.Boolean:
        return "Pass the column that holds the numbers, and check the order of the arguments."
    if not is_time(field.dtype):
        return "Take the number that you mean from it, in a column of its own."
    duration = "it" if field.dtype == pl.Duration else "(it - a fixed date)"
    return (
        f"Count its days, as {duration}.dt.total_days() (pandas: .dt.days). A plain cast "
        "may count microseconds."
    )


def is_sas_zero(numbers: Any) -> Any:
    """pandas reads a zero in a SAS transport file as 16^-65, which prints as 5.397605e-79."""
    return (numbers > 5.3976e-79) & (numbers < 5.3977e-79)


def as_held(field: Field, numbers: Any) -> Floats:
    """Numbers that a user typed, rounded as the column's own were: a float32 5.7 is below 5.7."""
    is_half = str(field.native) == "float16" or str(field.dtype) == "Float16"
    kind = np.float16 if is_half else np.float32 if field.dtype == pl.Float32 else np.float64
    with np.errstate(over="ignore"):
        return np.asarray(numbers, np.float64).astype(kind).astype(np.float64)


def as_typed(field: Field, numbers: Floats) -> Floats:
    """The other way: the shortest decimals that a float32 column's numbers stand for."""
    if field.dtype != pl.Float32:
        return numbers
    decimals = pl.Series(numbers.astype(np.float32)).cast(pl.String)
    return decimals.cast(pl.Float64).to_numpy()


def read_numbers(field: Field, values: pl.Series) -> Floats:
    """Nulls become NaN. The result may share memory with the frame: never write to it."""
    if values.dtype == pl.Float64:
        if 1 < values.n_chunks() < len(values) // 10_000:
            # As the streaming engine hands it over. NumPy's copy takes far fewer page faults.
            numbers = np.concatenate([chunk.to_numpy() for chunk in values.get_chunks()])
        else:
            numbers = values.to_numpy()
        is_zero = is_sas_zero(numbers)
        return np.where(is_zero, 0.0, numbers) if is_zero.any() else numbers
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


def read_as_held(field: Field, values: pl.Series, gaps: Gaps, among: Mask | None = None) -> Numbers:
    """As `read_finite`, but with no copy to float64 where the column can do without."""
    if values.dtype in (pl.Boolean, *NUMPY_INTEGERS) and not values.null_count():
        numbers = values.to_numpy()
        if max(-int(numbers.min(initial=0)), int(numbers.max(initial=0))) <= 2**53:
            return numbers
    return read_finite(field, values, gaps, among)


def _has_wrapped(numbers: Floats) -> bool:
    """Whether all the large values of a UInt64 are just under 2^64. A hash's are spread out."""
    large = numbers[numbers > 2.0**53]
    return bool(len(large) and (large > 0.999 * 2.0**64).all())


def _check_exact(field: Field, integers: pl.Series, floats: pl.Series) -> None:
    if integers.dtype == pl.UInt64 and _has_wrapped(floats.to_numpy()):
        raise MatchError(
            f"{field} is unsigned and reaches the top of its range, so a difference below zero "
            "seems to have wrapped round. Cast both columns to Int64 before you subtract them."
        )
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
            f"{float(scores[outside][0])!r}. If it holds logits already, or no probabilities, "
            "use scale='score'. A fitted 0 or 1 marks a row with no counterpart: filter out such "
            "rows, and report them."
        )
    odds = np.subtract(1.0, scores)
    return np.log(np.divide(scores, odds, out=odds), out=odds)


def filled(integers: pl.Series, gap: int) -> Any:
    """With `gap` for each null. Polars' own fill_null would hang in a forked process."""
    return (integers.to_arrow().fill_null(gap) if integers.null_count() else integers).to_numpy()
