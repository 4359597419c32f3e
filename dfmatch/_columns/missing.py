"""Finds missing values, and applies the call's `missing` policy to them."""

import numpy as np
import polars as pl

from dfmatch._errors import MatchError
from dfmatch._types import Floats, Mask, Missing


def missing_rows(values: pl.Series) -> Mask | None:
    """The rows that are null, NaN or infinite, or None if there are none."""
    if values.dtype.is_float():
        return not_finite(values.cast(pl.Float64).to_numpy())
    return values.is_null().to_numpy() if values.null_count() else None


def not_finite(numbers: Floats) -> Mask | None:
    finite = np.isfinite(numbers)
    return None if finite.all() else ~finite


def missing_error(column: object, count: int) -> MatchError:
    return MatchError(
        f"{column} has {count} missing value{'s' * (count != 1)} (null, NaN or infinite). "
        "Fill them in, or pass missing='skip' to leave those rows out."
    )


class Gaps:
    """Gathers the missing values of a call's columns. `usable` is None while there are none."""

    def __init__(self, policy: Missing) -> None:
        self.policy = policy
        self.usable: Mask | None = None

    def add(self, column: object, missing: Mask | None, among: Mask | None = None) -> None:
        if missing is not None and among is not None:
            missing = missing & among
        if missing is None or not missing.any():
            return
        if self.policy == "raise":
            raise missing_error(column, int(missing.sum()))
        self.usable = ~missing if self.usable is None else self.usable & ~missing

    def mask(self, height: int) -> Mask:
        return np.ones(height, bool) if self.usable is None else self.usable
