"""Work on a table that may be too large for one machine, and so comes in shards of its rows.

Such work makes per-row values with `map`, and learns of them only through `add_up`. A frame in
memory is one shard, so the same code serves it and a cluster.

Statistics need not know any of that. They take the arrays that `Shards.array` gives, which in
memory are NumPy's own, and on a cluster are `ShardedArray`s that answer to the same arithmetic.
"""

from abc import ABC, abstractmethod
from collections.abc import Callable, Sequence
from functools import partial
from typing import Any, Generic, NamedTuple, TypeVar, cast

import numpy as np
import polars as pl
from numpy.lib.mixins import NDArrayOperatorsMixin

from dfmatch._columns.field import Data, Field
from dfmatch._columns.strata import strata_of_rows
from dfmatch._types import Indices, Ints, Numbers

Value = TypeVar("Value", covariant=True)
Result = TypeVar("Result")


class Shards(ABC, Generic[Value]):
    """A value for each shard. Functions get it, then its part of each of `others`."""

    @abstractmethod
    def map(self, work: Callable[..., Result], *others: Any) -> "Shards[Result]":
        """`work` may run later, elsewhere and more than once, so it must not warn."""

    @abstractmethod
    def add_up(
        self, sums: Callable[..., Result], *others: Any, together: Field | None = None
    ) -> Result:
        """All the shards' results, `merged`.

        With `together`, it reads only that field's frame, cut so that the rows of a stratum that
        share a value there are in one shard.
        """

    def array(self, work: Callable[..., Any], *others: Any) -> Numbers:
        """As `map`, for work that gives an array with a value for each row."""
        shards = self.map(work, *others)
        return cast(Numbers, shards.whole if self.is_whole else ShardedArray(shards))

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

    def map(self, work: Callable[..., Result], *others: Any) -> Shards[Result]:
        return Held(self.add_up(work, *others))

    def add_up(
        self, sums: Callable[..., Result], *others: Any, together: Field | None = None
    ) -> Result:
        return sums(
            self._value, *(part.whole if isinstance(part, Held) else part for part in others)
        )

    @property
    def whole(self) -> Value:
        return self._value


class ShardedArray(NDArrayOperatorsMixin):
    """A value for each row of all the shards. Arithmetic is put off until `np.bincount` adds up."""

    def __init__(self, shards: Shards[Any]) -> None:
        self.shards = shards

    def __array_ufunc__(self, ufunc: np.ufunc, method: str, *arguments: Any) -> Any:
        return by_row(ufunc, *arguments) if method == "__call__" else NotImplemented

    def __array_function__(self, function: Any, _: Any, arguments: Any, options: Any) -> Any:
        if function not in (np.bincount, np.where, np.ones_like):
            return NotImplemented
        values = by_row(partial(function, **options), *arguments)
        return values.shards.add_up(np.asarray) if function is np.bincount else values


def by_row(function: Callable[..., Any], *arguments: Any) -> Any:
    """Calls a function that gives a value for each row, whether or not its arrays are sharded."""
    places = [at for at, value in enumerate(arguments) if isinstance(value, ShardedArray)]
    if not places:
        return function(*arguments)

    def in_a_shard(*parts: Any) -> Any:
        return function(
            *(dict(enumerate(arguments)) | dict(zip(places, parts, strict=True))).values()
        )

    return arguments[places[0]].shards.array(in_a_shard, *(arguments[at] for at in places[1:]))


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
