"""Finds missing values, and applies the call's `missing` policy to them."""

from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from functools import reduce

import numpy as np
import polars as pl

from dfmatch._columns.field import Field
from dfmatch._columns.merging import merged
from dfmatch._errors import MatchError, plural
from dfmatch._types import Floats, Mask, MissingCovariates, MissingOutcomes


def missing_rows(values: pl.Series) -> Mask | None:
    """The rows that are null, NaN or infinite, or None if there are none."""
    if values.dtype.is_float():
        return not_finite(values.cast(pl.Float64).to_numpy())
    return values.is_null().to_numpy() if values.null_count() else None


def not_finite(numbers: Floats) -> Mask | None:
    finite = np.isfinite(numbers)
    return None if finite.all() else ~finite


SKIP_THEM = "Pass missing='skip' to leave those rows out, and report how many they are."
_INDICATE = "Pass missing='indicate' to keep those rows, or missing='skip' to leave them out."


def missing_error(counts: Mapping[str, int], remedy: str = SKIP_THEM) -> MatchError:
    """`counts` has each column with gaps, as it is described."""
    listed = [f"{name} has {plural(count, 'missing value')}" for name, count in counts.items()]
    error = MatchError(f"{', '.join(listed)} (null, NaN, infinite or blank). {remedy}")
    error._gaps = dict(counts), remedy
    return error


def with_gaps_of(first: MatchError, second: MatchError) -> MatchError:
    """One error for two shards'."""
    if not (first._gaps and second._gaps):
        return second if first._gaps else first
    (counts, remedy), (more, other) = first._gaps, second._gaps
    return missing_error(merged(counts, more), other if remedy == _INDICATE else remedy)


@contextmanager
def with_gap_remedy(remedy: str) -> Iterator[None]:
    """For a caller whose `missing` takes other values than that of the verb inside."""
    try:
        yield
    except MatchError as error:
        raise (missing_error(error._gaps[0], remedy) if error._gaps else error) from None


class Gaps:
    """Gathers the missing values of all a call's columns, so that one error can name them all."""

    def __init__(
        self,
        policy: MissingCovariates | MissingOutcomes,
        remedy: str | None = None,
        where: str = "",
    ) -> None:
        self._policy, self._remedy, self._where = policy, remedy, where
        self._counts: dict[Field, int] = {}
        self._usable: Mask | None = None
        self._anywhere: list[Mask] = []

    def add(self, column: Field, missing: Mask | None, among: Mask | None = None) -> None:
        if missing is not None and self._policy != "indicate":
            self._anywhere.append(missing)
        if missing is not None and among is not None:
            missing = missing & among
        if missing is None or not missing.any():
            return
        if self._policy == "indicate" and column.role == "covariate":
            return
        self._counts[column] = int(np.count_nonzero(missing))
        self._usable = ~missing if self._usable is None else self._usable & ~missing

    @property
    def counts(self) -> dict[str, int]:
        return {f"{column}{self._where}": count for column, count in self._counts.items()}

    @property
    def usable(self) -> Mask | None:
        """None if all rows are. Ask once every column has been added: this applies the policy."""
        if self._counts and self._policy in ("raise", "indicate"):
            are_covariates = all(column.role == "covariate" for column in self._counts)
            remedy = self._remedy or (_INDICATE if are_covariates else SKIP_THEM)
            if self._policy == "indicate":
                remedy = "missing='indicate' serves for covariates only. Filter out those rows."
            raise missing_error(self.counts, remedy)
        return self._usable

    def complete(self, height: int) -> Mask:
        """The rows that have no gap, whether or not they were `among` those that matter."""
        return ~reduce(np.logical_or, self._anywhere, np.zeros(height, bool))

    def mask(self, height: int) -> Mask:
        usable = self.usable
        return np.ones(height, bool) if usable is None else usable
