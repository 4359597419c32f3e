"""Checks of arguments that are not columns."""

import math
from collections.abc import Container, Hashable, Iterable
from datetime import timedelta
from decimal import Decimal
from numbers import Integral, Real
from typing import Any, get_args

import numpy as np
import pandas as pd

from dfmatch._errors import MatchError
from dfmatch._types import MAX_ROWS


def is_number(value: object) -> bool:
    return isinstance(value, Real | Decimal) and not isinstance(value, bool | np.timedelta64)


def check_choice(name: str, value: object, literal: Any) -> None:
    choices = get_args(literal) or literal  # Or a list.
    if not (isinstance(value, str) and value in choices):
        raise MatchError(
            f"{name}={value!r} is unknown. Use one of {', '.join(map(repr, choices))}."
        )


def check_flag(name: str, value: object) -> None:
    if not isinstance(value, bool | np.bool_):
        raise MatchError(f"{name} must be True or False, not {value!r}.")


def check_text(name: str, value: object) -> None:
    if not isinstance(value, str):
        raise MatchError(f"{name} must be a string, not {value!r}.")


def as_count(name: str, value: Any) -> int:
    if not (is_number(value) and value == value and 1 <= value < math.inf and value == int(value)):
        raise MatchError(f"{name} must be a whole number from 1, not {value!r}.")
    return int(value)


def as_amount(name: str, value: Any, *, finite: bool = False) -> float:
    if not (is_number(value) and value == value and value >= 0):
        raise MatchError(f"{name} must be a number, zero or more, not {value!r}.")
    if finite and value == math.inf:
        raise MatchError(f"{name} must be finite, not {value!r}. For no limit, leave it out.")
    return float(value)


def as_limit(name: str, value: Any, *, finite: bool = False) -> float | timedelta:
    """An amount, or a length of time."""
    if not isinstance(value, timedelta | np.timedelta64):
        return as_amount(name, value, finite=finite)
    try:
        span = value if isinstance(value, timedelta) else pd.Timedelta(value)
    except ValueError:
        raise MatchError(f"{name}={value!r} has no fixed length. Give it in days.") from None
    if not span >= timedelta(0):
        raise MatchError(f"{name} must be a length of time, zero or more, not {value!r}.")
    return span


def as_share(name: str, value: Any) -> float:
    if not (is_number(value) and 0 < float(value) <= 1):
        raise MatchError(f"{name} must be above 0 and at most 1 (0.75 for 75%), not {value!r}.")
    return float(value)


def as_seed(seed: object) -> int | None:
    if seed is None:
        return None
    if isinstance(seed, bool) or not isinstance(seed, Integral):
        raise MatchError(f"seed must be an integer or None, not {seed!r}.")
    return int(seed)


def check_min_ratio(min_ratio: int, ratio: int) -> None:
    if min_ratio > ratio:
        raise MatchError(f"min_ratio={min_ratio} would drop every set. Raise ratio={ratio} to it.")


def check_height(height: int) -> None:
    if height > MAX_ROWS:
        raise MatchError(f"the frame has {height:,} rows, above {MAX_ROWS:,}. Match it in parts.")


def as_level(level: Any) -> float:
    if not (is_number(level) and 0 < float(level) < 1):
        raise MatchError(f"level must lie between 0 and 1 (0.95 for 95%), not {level!r}.")
    return float(level)


def as_names(given: Any, columns: Container[Hashable] = ()) -> list[Hashable]:
    """One name or several. A tuple is one name if it is among `columns`, as pandas allows."""
    is_one = isinstance(given, str) or not isinstance(given, Iterable)
    return [given] if is_one or (isinstance(given, tuple) and given in columns) else list(given)


def as_quantiles(name: str, given: Any) -> tuple[float, float] | None:
    if given is None:
        return None
    given = as_names(given) if isinstance(given, Iterable) else given
    pair = given if isinstance(given, list) else []
    if not (len(pair) == 2 and all(map(is_number, pair)) and 0 <= given[0] < given[1] <= 1):
        raise MatchError(
            f"{name} must be a lower and an upper quantile, as (0.01, 0.99), or (0, 0.99) for the "
            f"upper alone, not {given!r}."
        )
    return float(given[0]), float(given[1])
