"""A column that a call uses, and how to find it by name."""

import difflib
import re
from collections.abc import Hashable, Iterable, Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any

import polars as pl

from dfmatch._errors import MatchError


@dataclass(frozen=True, eq=False)
class Field:
    """A column is addressed by position, because Polars reads some names as patterns."""

    name: Hashable
    role: str
    position: int
    dtype: pl.DataType
    values: pl.Series | None = None  # None until a lazy query runs.
    native: Any = None  # What the frame's own type says and `dtype` does not, such as categories.
    may_have_nulls: bool = True  # False only where a schema says so.

    def holding(self, values: pl.Series) -> "Field":
        return replace(self, dtype=values.dtype, values=values)

    @property
    def is_blank(self) -> bool:
        """Whether it is known to hold no value. CSV readers can only guess such a column's type."""
        if self.values is None:
            return self.dtype == pl.Null
        return self.values.null_count() == len(self.values)

    def __str__(self) -> str:
        return f"{self.role} column {self.name!r}"


Data = Mapping[Field, pl.Series]


def nameless(values: pl.Series) -> pl.Series:
    """Many Series methods look the series up by name, and fail on a name such as "^a$"."""
    return values.alias("")


def as_data(fields: Sequence[Field], columns: Iterable[pl.Series]) -> Data:
    return dict(zip(fields, map(nameless, columns), strict=True))


def is_text(dtype: pl.DataType) -> bool:
    return isinstance(dtype, pl.String | pl.Categorical | pl.Enum)


def is_time(dtype: pl.DataType) -> bool:
    return isinstance(dtype, pl.Date | pl.Datetime | pl.Duration)


def find_column(names: Sequence[Hashable], name: object, role: str) -> int:
    check_is_name(name, role)
    wanted = {name}
    positions = [at for at, other in enumerate(names) if other in wanted]
    if len(positions) > 1:
        raise MatchError(
            f"column name {name!r} is duplicated: {len(positions)} columns have it. "
            "Rename or drop all but one."
        )
    if not positions:
        raise MatchError(f"no column {name!r}. {_hint(names, name, role)}")
    return positions[0]


def check_distinct(names: Iterable[Hashable], message: str) -> None:
    seen = set()
    for name in names:
        if name in seen:
            raise MatchError(f"column name {name!r} {message}")
        seen.add(name)


def check_is_name(name: object, role: str) -> None:
    try:
        hash(name)
    except TypeError:  # Lists, series and expressions.
        raise MatchError(
            f"{role} must be a column name, not a value of type {type(name).__name__}. "
            "Add it to the frame first, and pass its name."
        ) from None


def _hint(names: Sequence[Hashable], name: object, role: str) -> str:
    wanted = str(name).strip().casefold()
    plain = {str(other).strip().casefold(): other for other in names}
    if wanted in plain:
        return f"Did you mean {plain[wanted]!r}?"
    title = "If the file has a title above its header, read it with skip_rows= (pandas: skiprows=)."
    for separator in ";\t|,":
        if len(names) == 1 and separator in str(names[0]):
            return (
                f"The frame has one column, {str(names[0])[:60]!r}: the file was read with the "
                f"wrong separator. Read it with separator={separator!r} (pandas: sep=). {title}"
            )
    unnamed = sum(bool(re.fullmatch(r"|Unnamed: \d+|_duplicated_\d+", str(n))) for n in names)
    if len(names) == 1 or (names and 2 * unnamed >= len(names)):
        return f"The frame's header starts with {str(names[0])[:60]!r}, and has few names. {title}"
    if role == "match":
        return "Match the frame first, or pass the prefix= that it was matched with."
    if close := difflib.get_close_matches(wanted, plain, n=1):
        return f"Did you mean {plain[close[0]]!r}?"
    more = ", ..." if len(names) > 12 else ""
    return f"The columns are: {', '.join(map(repr, names[:12])) or 'none'}{more}."
