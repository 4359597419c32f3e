"""Covariates: numbers, or labels that must not be numbers in disguise."""

from collections.abc import Hashable, Iterable, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import polars as pl

from dfmatch._columns.field import Field, check_is_name, is_text
from dfmatch._columns.missing import Gaps, missing_rows
from dfmatch._columns.numbers import check_numeric, read_finite, text_remedy
from dfmatch._errors import MatchError
from dfmatch._types import Floats, Indices, Mask

# What people type for a missing value. "None" is absent, as it is often a real category.
_MISSING_WORDS = ["", ".", "na", "n/a", "#n/a", "nan", "null", "<na>"]
# Digits with any separators, and perhaps a currency sign or a short unit.
_NUMBER_LIKE = (
    r"^[-+−<>(]?\p{Sc}?\s*[-+]?[.,]?\d[\d.,'’\s]*([eE][-+]?\d+)?\s*(\p{Sc}|%|\pL{1,5}|\))?$"  # noqa: RUF001
)
MOST_NUMBERED_LEVELS = 20
MOST_RARE_LEVELS = 100
_OR_DECLARE = "If these really are categories, cast the column to Categorical (pandas: category)."


@dataclass(frozen=True)
class Selection:
    """The `covariates` argument: each column, and whether a formula declares it categorical."""

    columns: dict[Hashable, bool]
    formula: str | None = None


@dataclass(frozen=True)
class Labels:
    codes: Indices  # -1 where missing.
    levels: list[str]


def select_covariates(covariates: Any, names: Sequence[Hashable]) -> Selection:
    if isinstance(covariates, str) and covariates in names:
        return Selection({covariates: False})
    if isinstance(covariates, str):
        from dfmatch._columns.formula import formula_columns  # Loads formulaic.

        selection = Selection(dict(formula_columns(covariates, names).items()), covariates)
    elif isinstance(covariates, Iterable) and not hasattr(covariates, "columns"):
        listed = list(covariates)
        for name in listed:
            check_is_name(name, "each covariate")
        selection = Selection(dict.fromkeys(listed, False))
    else:
        raise MatchError(
            f"covariates must be a list of names or a formula, not a {type(covariates).__name__}."
        )
    if not selection.columns:
        raise MatchError("covariates names no column. Pass at least one.")
    return selection


def check_covariate(field: Field) -> None:
    if not is_text(field.dtype):
        check_numeric(field)


def read_covariate(
    field: Field, values: pl.Series, gaps: Gaps, among: Mask | None = None, *, is_declared: bool
) -> Floats | Labels:
    if not is_text(values.dtype):
        return read_finite(field, values, gaps, among)
    if isinstance(values.dtype, pl.Enum):
        levels = values.dtype.categories.alias("")
    else:
        levels = values.drop_nulls().unique().cast(pl.String).sort()
        if values.dtype == pl.String and not is_declared:
            _check_labels(field, levels, len(values))
        values = values.cast(pl.String).cast(pl.Enum(levels))
    gaps.add(field, missing_rows(values), among)
    codes = values.to_physical().cast(pl.Int32).fill_null(-1).to_numpy()
    return Labels(codes.astype(np.int32), levels.to_list())


def _check_labels(field: Field, levels: pl.Series, height: int) -> None:
    """Plain text is what a CSV reader makes of any column that it does not understand."""
    plain = levels.str.normalize("NFKC").str.strip_chars().str.to_lowercase()
    is_gap = plain.is_in(_MISSING_WORDS)
    is_number = plain.str.contains(_NUMBER_LIKE)
    numbers = levels.filter(is_number)
    is_measured = numbers.str.contains(r"^\s*[-+]?\d*[.,]\d+\s*$|^\s+\d+\s*$|^\d+\s+$").any()
    is_mostly_numbers = 2 * len(numbers) > len(levels) - is_gap.sum()
    if is_mostly_numbers and (is_measured or len(numbers) > MOST_NUMBERED_LEVELS):
        raise MatchError(
            f"{field} is text, but looks numeric ({len(levels)} distinct values, such as "
            f"{numbers[0]!r}). {text_remedy(levels)} {_OR_DECLARE}"
        )
    if is_gap.any():
        word = levels.filter(is_gap)[0]
        raise MatchError(
            f"{field} has the text {word!r}, which looks like a missing value. Read the file with "
            f"null_values={word!r} (pandas: na_values). {_OR_DECLARE}"
        )
    is_twin = plain.is_duplicated()
    if is_twin.any():
        twins = levels.filter(plain == plain.filter(is_twin)[0]).to_list()
        raise MatchError(
            f"{field} has labels that differ only in case or spaces: "
            f"{', '.join(map(repr, twins))}. Spell them one way. {_OR_DECLARE}"
        )
    if len(levels) > max(MOST_RARE_LEVELS, height // 2):
        raise MatchError(
            f"{field} is text with {len(levels)} distinct values in {height} rows, like an id or a "
            f"date. Convert it to a number or leave it out. {_OR_DECLARE}"
        )
