"""Which of three or more arms each row is in."""

from collections.abc import Hashable, Iterable, Mapping, Set
from typing import Any, TypeVar

import numpy as np
import pandas as pd
import polars as pl

from dfmatch._columns.field import Field, is_text
from dfmatch._columns.missing import missing_rows
from dfmatch._columns.strata import number_strata
from dfmatch._columns.treatment import (
    FEWEST_ARMS,
    MOST_ARMS,
    count_labels,
    describe_labels,
    read_treatment,
)
from dfmatch._errors import MatchError
from dfmatch._types import Arms, Indices, Mask, Numbers

Name = TypeVar("Name", bound=Hashable)


def as_arms(given: Any, treated: object) -> Arms:
    """The values as plain Python's. There are none for two groups."""
    if given is None:
        return ()
    if treated is not None:
        raise MatchError("treated= is for two groups, and cannot go with arms=. Drop it.")
    is_list = isinstance(given, Iterable) and not isinstance(given, str | bytes | Set | Mapping)
    arms = tuple(map(_plain, given)) if is_list else ()
    are_values = all(isinstance(arm, str | int | float) and arm == arm for arm in arms)
    if not (are_values and FEWEST_ARMS <= len(arms) <= MOST_ARMS):
        raise MatchError(
            f"arms must list {FEWEST_ARMS} to {MOST_ARMS} values of the treatment, with the "
            f"reference first, not {given!r}. For two groups, pass treated= instead."
        )
    spellings = [" ".join(arm.casefold().split()) if isinstance(arm, str) else arm for arm in arms]
    for arm, spelling in zip(arms, spellings, strict=True):
        if (first := arms[spellings.index(spelling)]) != arm or arms.count(arm) > 1:
            raise MatchError(
                f"arms has both {first!r} and {arm!r}, which seem to be one arm. Name each arm "
                "once, and mend any stray spelling in the column."
            )
    return arms


def _plain(arm: object) -> Any:
    """The bands of pd.cut are read as their text, and a member of an enum as its value."""
    arm = arm.item() if isinstance(arm, np.generic) else arm
    if isinstance(arm, str):
        return str.__str__(arm)
    return str(arm) if isinstance(arm, pd.Interval) else arm


def check_arms(field: Field, arms: Arms) -> None:
    """What the dtype alone shows to be wrong, so that a lazy query fails at once."""
    if not (is_text(field.dtype) or field.dtype.is_integer() or field.dtype.is_float()):
        raise MatchError(f"{field} is {field.dtype}, but arms= needs text or numbers. Cast it.")
    for arm in arms:
        if isinstance(arm, str) != is_text(field.dtype):
            raise MatchError(
                f"arms has {arm!r}, but {field} is {field.dtype}. Name each arm as it is there."
            )


def _read_arms(field: Field, values: pl.Series, arms: Arms) -> tuple[Indices, Mask | None]:
    """Each row's place among `arms`, and the rows whose treatment is missing. Those get 0."""
    missing, (codes, count) = missing_rows(values), number_strata([values], len(values))
    rows = np.arange(len(values), dtype=np.int64) if missing is None else np.flatnonzero(~missing)
    a_row, places = np.full(count, -1, np.int64), np.zeros(count, np.int32)
    a_row[codes[rows]] = rows
    for code in np.flatnonzero(a_row >= 0).tolist():
        if (label := values[int(a_row[code])]) not in arms:
            others = [own for own in count_labels(values).items() if own[0] not in arms]
            raise MatchError(
                f"{field} has {describe_labels(others)}, which arms={list(arms)!r} does not name. "
                "Mend any stray spelling, or filter out those rows."
            )
        places[code] = arms.index(label)
    return places[codes], missing


def absent_arm(field: Field, arm: object) -> MatchError:
    return MatchError(
        f"no usable row of {field} is in the arm {arm!r}. Check its spelling and any filter before "
        "this step, or leave it out of arms=."
    )


def one_group(field: Field, what: str = "score") -> MatchError:
    return MatchError(
        f"{field} has only one group, so no {what} can be fitted. Check treated=, and any filter "
        "before this step."
    )


def read_group_codes(
    field: Field, values: pl.Series, treated: object, arms: Arms
) -> tuple[Numbers, Mask | None]:
    """Each row's arm, or of two groups whether it is treated. Also the rows that have neither."""
    return _read_arms(field, values, arms) if arms else read_treatment(field, values, treated)


def score_names(name: Name, arms: Arms) -> list[Name | str]:
    """Two groups have one score, and each arm has its own."""
    return [f"{name}_{arm}" for arm in arms] if arms else [name]


def check_estimand_of_arms(estimand: object) -> None:
    if estimand not in ("ATE", "ATO"):
        raise MatchError(
            f"arms= compares every arm in one population, so the estimand cannot be {estimand!r}. "
            "Pass estimand='ATE' for everyone, or 'ATO' for those who might have had any arm."
        )
