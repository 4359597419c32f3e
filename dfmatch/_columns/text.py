"""Plain text is what a CSV reader makes of any column that it does not understand."""

import re
import unicodedata
from collections import defaultdict
from collections.abc import Sequence

import polars as pl
import pyarrow as pa
import pyarrow.compute as pc

from dfmatch._columns.field import Field
from dfmatch._errors import MatchError

# What people type for a missing value. "None" is absent, as it is often a real category.
_MISSING_WORDS = {"", ".", "na", "n/a", "#n/a", "nan", "null", "<na>"}
# Digits with any separators, and perhaps a currency sign or a short unit.
_NUMBER_LIKE = (
    r"^[-+−<>(]?\p{Sc}?\s*[-+]?[.,]?\p{Nd}[\p{Nd}.,'’\s]*"  # noqa: RUF001
    r"([eE][-+]?\d+)?\s*(\p{Sc}|%|\pL{1,5}|\))?$"
)
MOST_NUMBERED_LEVELS = 20
MOST_RARE_LEVELS = 100
_DECLARE = "cast the column to Categorical (pandas: category)"
_OR_DECLARE = f"If these really are categories, {_DECLARE}."
_DECIMAL_COMMA = (
    "If the file uses decimal commas, read it with decimal_comma=True (pandas: decimal=',')."
)


def _plain(label: str) -> str:
    return unicodedata.normalize("NFKC", label).strip().lower()


def is_blank(label: str) -> bool:
    return not label.strip()


def _look_numeric(labels: list[str]) -> list[bool]:
    if not any(map(str.isdecimal, "".join(labels))):  # The pattern is slow to compile.
        return [False] * len(labels)
    found: list[bool] = pc.match_substring_regex(
        pa.array(labels, pa.large_string()), _NUMBER_LIKE
    ).to_pylist()
    return found


def check_labels(field: Field, levels: list[str], height: int) -> None:
    """Refuses a covariate whose labels are numbers in disguise, gaps, twins or ids."""
    plain = list(map(_plain, levels))
    gaps = [spelling for spelling in plain if spelling in _MISSING_WORDS]
    numbers = [level for level, is_one in zip(levels, _look_numeric(plain), strict=True) if is_one]
    is_measured = any(re.fullmatch(r"\s*[-+]?\d*[.,]\d+\s*|\s+\d+\s*|\d+\s+", n) for n in numbers)
    is_mostly_numbers = 2 * len(numbers) > len(levels) - len(gaps)
    if is_mostly_numbers and (is_measured or len(numbers) > MOST_NUMBERED_LEVELS):
        raise MatchError(
            f"{field} is text, but looks numeric ({len(levels)} distinct values, such as "
            f"{numbers[0]!r}). {_codes_or_amounts(field, levels, numbers)}"
        )
    check_spellings(field, levels)
    if len(levels) > max(MOST_RARE_LEVELS, height // 2):
        raise MatchError(
            f"{field} is text with {len(levels)} distinct values in {height} rows, like an id or a "
            f"date. Leave an id out, and parse a date and count its days. {_OR_DECLARE}"
        )


def check_spellings(field: Field, levels: list[str], meant: Sequence[str] = ()) -> None:
    """Refuses a gap that is spelt as a word, and one label that is spelt in two ways.

    Those in `meant` were named by the user, and are taken as they stand.
    """
    otherwise = "If it is a real value, rename it." if meant else _OR_DECLARE
    spellings = defaultdict(list)
    for label in (*meant, *levels):
        spellings[_plain(label)].append(label)
    for level in levels:
        if _plain(level) in _MISSING_WORDS:
            raise MatchError(
                f"{field} has the text {level!r}, which looks like a missing value. "
                f"{_read_as_missing(field, level)} {otherwise}"
            )
    for level in levels:
        if len(twins := spellings[_plain(level)]) > 1:
            raise MatchError(
                f"{field} has labels that differ only in case or spaces: "
                f"{', '.join(map(repr, twins))}. Spell them one way. {otherwise}"
            )


def _codes_or_amounts(field: Field, levels: list[str], numbers: list[str]) -> str:
    codes = (
        f"If these are codes, such as ZIP codes or diagnoses, {_DECLARE}, or write C(name) in a "
        "formula: a code's size means nothing."
    )
    if any(re.fullmatch(r"0\d[\d.-]*", number) for number in numbers):
        return f"Its leading zeros suggest codes. {codes}"
    amounts = f"If they are amounts: {text_remedy(field, levels)}"
    are_bare = all(re.fullmatch(r"\d+(-\d+)?", number) for number in numbers)
    return f"{codes} {amounts}" if are_bare else f"{amounts} {codes}"


def _read_as_missing(field: Field, word: str) -> str:
    for_one_column = f"null_values={{{field.name!r}: {word!r}}}"
    in_place = f"For other readers: df[{field.name!r}].replace({word!r}, None)."
    if _plain(word) not in _MISSING_WORDS:
        by_reader = f"read the file with {for_one_column} (pandas: na_values)"
        return f"Only if it marks a gap, {by_reader}. {in_place}"
    return (
        f"Read the file with null_values={word!r} (pandas: na_values), or with {for_one_column} if "
        f"it is a real value in another column. {in_place}"
    )


def text_remedy(field: Field, labels: list[str] | None) -> str:
    """How to get numbers out of a column that arrived as text. A lazy query has no `labels`."""
    compare = f"compare it with one of them, as in df[{field.name!r}] == "
    if labels is None:
        return (
            f"If it holds two labels, {compare}'yes'. If it holds amounts, cast it to a number. "
            f"{_DECIMAL_COMMA} If it has 'NA' cells, pass null_values='NA'."
        )
    parsed = pl.Series([label.strip() for label in labels], dtype=pl.String).cast(
        pl.Float64, strict=False
    )
    odd = [label for label, number in zip(labels, parsed.to_list(), strict=True) if number is None]
    words = [label for label in odd if _plain(label) not in _MISSING_WORDS]
    if not odd:
        return "Strip any spaces, and cast it to a number."
    if not words:
        return f"{odd[0]!r} is not a number. {_read_as_missing(field, odd[0])}"
    if all(re.fullmatch(r"\s*[-+]?[1-9]\d{0,2}(,\d{3})+(\.\d+)?\s*", word) for word in words):
        return f"The commas seem to mark thousands: if so, remove them. {_DECIMAL_COMMA}"
    if re.fullmatch(r"\s*[-+]?[\d.]*,\d+([eE][-+]?\d+)?\s*", words[0]):
        return _DECIMAL_COMMA
    has_digits = [any(map(str.isdigit, word)) for word in words]
    if has_digits[0]:
        return (
            f"{words[0]!r} is not a number. Bring the values to one unit and take off its sign, "
            "choose a value for a bound such as '<5', and count a date's days."
        )
    if len(odd) == len(labels) and not any(has_digits):
        event = next((word for word in words if _plain(word) in ("yes", "y", "true")), words[0])
        return (
            f"It holds labels: {', '.join(map(repr, words[:5]))}. For a yes/no column, "
            f"{compare}{event!r}, and keep any gaps missing."
        )
    return f"{words[0]!r} is not a number. Recode it. {_read_as_missing(field, words[0])}"
