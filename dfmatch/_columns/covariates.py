"""Covariates, as numbers or as labels."""

from collections.abc import Hashable, Mapping
from dataclasses import dataclass
from itertools import compress

import numpy as np
import pandas as pd
import polars as pl
import pyarrow as pa

from dfmatch._arguments import is_number
from dfmatch._columns.field import Field, is_text, is_time
from dfmatch._columns.missing import Gaps, not_finite
from dfmatch._columns.numbers import (
    as_typed,
    check_numeric,
    filled,
    is_sas_zero,
    read_as_held,
    read_numbers,
)
from dfmatch._columns.strata import number_strata
from dfmatch._columns.text import MOST_NUMBERED_LEVELS, check_labels, check_spellings, is_blank
from dfmatch._columns.times import microseconds
from dfmatch._errors import warn
from dfmatch._types import Indices, Mask, Numbers


@dataclass(frozen=True)
class Labels:
    codes: Indices  # -1 where missing.
    levels: list[str]


Covariates = Mapping[Field, Numbers | Labels]


@dataclass(frozen=True)
class Selection:
    """The `covariates` argument."""

    columns: dict[Hashable, bool]  # Each one, and whether a formula declares it categorical.
    formula: str | None = None
    only_in_code: frozenset[Hashable] = frozenset()  # As x is in "np.log(x) + z".
    code: tuple[str, ...] = ()


def check_covariate(field: Field, selection: Selection) -> None:
    if not (
        is_text(field.dtype) or (is_time(field.dtype) and field.name in selection.only_in_code)
    ):
        check_numeric(field)
    if not selection.columns[field.name]:
        warn_of_numbers_as_categories(field)


def warn_of_numbers_as_categories(field: Field) -> None:
    """read_spss and read_stata make a category of any column in which some value has a label."""
    if not isinstance(field.native, pd.CategoricalDtype):
        return
    categories = field.native.categories
    words = [category for category in categories if isinstance(category, str)]
    if len(categories) > MOST_NUMBERED_LEVELS and all(map(is_number, categories)):
        # Those readers give floats, or an order. Serial numbers with neither were cast on purpose.
        is_plain = categories.dtype.kind in "iu" and not field.native.ordered
        if not (is_plain and int(categories.max()) - int(categories.min()) < 2 * len(categories)):
            warn(
                "column type",
                f"{field} is a category of {len(categories):,} numbers, such as {categories[0]}, "
                "and each is taken as a level of its own.",
                "If they are amounts, read the file with convert_categoricals=False, or use "
                ".astype(float). If they are ids, make them text with "
                ".cat.rename_categories(str), or write C(name) in a formula.",
            )
    elif words and any(map(is_number, categories)):
        warn(
            "column type",
            f"{field} has {len(categories)} categories that mix numbers with text such as "
            f"{words[0]!r}, and each is taken as a level of its own.",
            "If it is a number with value labels, read the file with convert_categoricals=False, "
            "and make any code for 'unknown' a missing value. If they are levels, rename them all "
            "as text.",
        )


def read_covariate(
    field: Field, values: pl.Series, gaps: Gaps, among: Mask | None = None, *, is_declared: bool
) -> Numbers | Labels:
    if is_time(values.dtype):
        values = pl.Series(microseconds(values)[0])
    if not is_text(values.dtype):
        return read_as_held(field, values, gaps, among)
    labels = read_labels(values)
    if values.dtype == pl.String and not is_declared:
        labels = _without_blanks(labels)
        check_labels(field, labels.levels, len(values))
    gaps.add(field, gaps_in(labels), among)
    return labels


def level_text(value: object) -> str:
    return f"{0 if is_sas_zero(value) else value:.15g}" if isinstance(value, float) else str(value)


def as_levels(field: Field, values: pl.Series) -> pl.Series:
    """A subgroup's column, read as a covariate's is. A blank is a gap, and xpt's zero is 0."""
    if values.dtype == pl.String:
        labels = _without_blanks(read_labels(values))
        check_spellings(field, labels.levels)
        codes = pl.Series(pa.array(labels.codes, mask=labels.codes < 0))
        return pl.Series(labels.levels, dtype=pl.String).gather(codes)
    if values.dtype.is_float():
        return pl.Series(as_typed(field, read_numbers(field, values)) + 0.0)
    return values


def as_array(values: Numbers | Labels) -> Numbers:
    return values.codes if isinstance(values, Labels) else values


def gaps_in(values: Numbers | Labels) -> Mask | None:
    if isinstance(values, Labels):
        return values.codes < 0 if values.codes.min(initial=0) < 0 else None
    return not_finite(values) if values.dtype.kind == "f" else None


def missing_level(values: Numbers | Labels) -> str:
    level = "missing"
    while isinstance(values, Labels) and level in values.levels:
        level = f"({level})"
    return level


def _without_blanks(labels: Labels) -> Labels:
    """SAS, SPSS and Stata have no other way to say that a text is missing."""
    is_level = np.array([not is_blank(level) for level in labels.levels] + [False])
    if is_level[:-1].all():
        return labels
    renumbered = np.where(is_level, np.cumsum(is_level, dtype=np.int32) - 1, np.int32(-1))
    return Labels(renumbered[labels.codes], list(compress(labels.levels, is_level)))


def read_labels(values: pl.Series) -> Labels:
    """An Enum keeps its order. Other labels are sorted."""
    if isinstance(values.dtype, pl.Enum):
        levels = values.dtype.categories.to_list()
        return Labels(filled(values.to_physical().cast(pl.Int32), -1), levels)
    codes, count = number_strata([values], len(values))
    a_row = np.full(count, -1, np.int64)
    a_row[codes] = np.arange(len(codes), dtype=np.int64)
    used = np.flatnonzero(a_row >= 0)
    found = values.gather(a_row[used]).to_list()
    levels = sorted(label for label in found if label is not None)
    code_of = {label: code for code, label in enumerate(levels)}
    renumbered = np.empty(count, np.int32)
    renumbered[used] = [code_of.get(label, -1) for label in found]
    return Labels(renumbered[codes], levels)
