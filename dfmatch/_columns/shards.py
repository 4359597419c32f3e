"""Work on a table that may be too large for one machine, and so comes in shards of its rows.

Such work makes per-row values with `map`, and learns of them only through `add_up`. A frame in
memory is one shard, so the same code serves it and a cluster.
"""

from abc import ABC, abstractmethod
from collections.abc import Callable, Sequence
from typing import Any, Generic, NamedTuple, TypeVar

import numpy as np
import polars as pl

from dfmatch._columns.field import Data, Field
from dfmatch._columns.strata import strata_of_rows
from dfmatch._types import Floats, Indices, Ints

Value = TypeVar("Value", covariant=True)
Result = TypeVar("Result")


class Shards(ABC, Generic[Value]):
    """A value for each shard. Functions get it, and then that shard's value of each of `others`."""

    @abstractmethod
    def map(self, work: Callable[..., Result], *others: "Shards[Any]") -> "Shards[Result]":
        """`work` may run later, elsewhere and more than once, so it must not warn."""

    @abstractmethod
    def add_up(
        self, sums: Callable[..., Result], *others: "Shards[Any]", together: Field | None = None
    ) -> Result:
        """All the shards' results, `merged`.

        With `together`, it reads only that field's frame, cut so that the rows of a stratum that
        share a value there are in one shard.
        """

    @property
    def is_whole(self) -> bool:
        return isinstance(self, Held)

    @property
    def whole(self) -> Value:
        """For work that only frames in memory are offered."""
        raise TypeError("these rows are not on one machine")


class Held(Shards[Value]):
    """The only shard."""

    def __init__(self, value: Value) -> None:
        self._value = value

    def map(self, work: Callable[..., Result], *others: Shards[Any]) -> Shards[Result]:
        return Held(self.add_up(work, *others))

    def add_up(
        self, sums: Callable[..., Result], *others: Shards[Any], together: Field | None = None
    ) -> Result:
        return sums(self._value, *(other.whole for other in others))

    @property
    def whole(self) -> Value:
        return self._value


def end_to_end(like: Shards[Any], parts: Sequence[Shards[Floats]]) -> Shards[Floats]:
    if len(parts) == 1:
        return parts[0]
    return like.map(lambda _, *own: np.concatenate([np.empty(0), *own]), *parts)


class Table(NamedTuple):
    shards: Shards[Data]
    keys: Data  # The stratum keys, at the "first rows" that `strata_in` gives.


def whole_table(data: Data) -> Table:
    return Table(Held(data), data)


class Shard(dict[Field, pl.Series]):
    """The `Data` of one shard among several. It numbers the strata as all the others do."""

    def __init__(self, data: Data, strata: Indices, stratum_count: int) -> None:
        super().__init__(data)
        self.strata, self.stratum_count = strata, stratum_count


def strata_in(data: Data, keys: Sequence[pl.Series], rows: Ints) -> tuple[Indices, Ints]:
    """As `strata_of_rows`. A `Shard` gives every stratum of its table, with rows here or not."""
    if isinstance(data, Shard):
        return data.strata[rows], np.arange(data.stratum_count, dtype=np.int64)
    return strata_of_rows(keys, rows)
