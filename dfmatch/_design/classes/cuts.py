"""Cut points, and the bins that they make."""

from collections.abc import Callable, Iterable, Mapping
from typing import Any

import numpy as np

from dfmatch._arguments import is_number
from dfmatch._engine.threads import run_in_slices
from dfmatch._errors import MatchError
from dfmatch._kernels.arrays import read_only
from dfmatch._kernels.classes.bins import find_bins
from dfmatch._types import Floats, Indices, Numbers

MOST_BINS = 10_000_000  # In all strata together.


def as_cuts(name: str, given: object, as_number: Callable[[Any], float | None]) -> Floats:
    """`as_number` gives None for a value of the wrong kind."""
    listed = (
        list(given)
        if isinstance(given, Iterable) and not isinstance(given, str | Mapping)
        else None
    )
    numbers = [as_number(cut) for cut in listed or ()]
    if listed is None or None in numbers or not np.isfinite(np.array(numbers, np.float64)).all():
        raise MatchError(
            f"{name} must be a count, or a list of finite cut points of the column's kind, not "
            f"{given!r}. The first and last bins are open, and need no outer cut."
        )
    cuts = np.array(numbers, np.float64)
    if (np.diff(cuts) <= 0).any():
        raise MatchError(
            f"the cut points of {name} must rise, and {given!r} do not. Sort them, and list "
            "each once."
        )
    return cuts


def plain_number(value: Any) -> float | None:
    return float(value) if is_number(value) else None


def check_bin_count(name: str, count: int) -> None:
    if count > MOST_BINS:
        raise MatchError(f"{name} makes {count:,} bins in all, above {MOST_BINS:,}. Ask for fewer.")


def bins_of(values: Numbers, cuts: Floats, strata: Indices | None = None) -> Indices:
    """`cuts` has a row for each stratum."""
    bins = np.empty(len(values), np.int32)
    strata = np.empty(0, np.int32) if strata is None else strata
    run_in_slices(
        find_bins, len(values), read_only(values), strata, np.ascontiguousarray(cuts), bins
    )
    return bins
