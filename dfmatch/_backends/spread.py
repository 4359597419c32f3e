"""What any back end does whose rows are on other machines: it sends work, and gets sums."""

from abc import abstractmethod
from collections.abc import Callable, Iterable, Iterator, Sequence
from contextlib import AbstractContextManager, contextmanager
from dataclasses import replace
from functools import partial, reduce
from typing import Any, cast

import numpy as np
import polars as pl

from dfmatch._backends.base import Backend
from dfmatch._backends.keys import with_keys
from dfmatch._backends.shapes import Adder, ColumnsOf, Reading, Schema, TableOf, check_key_names
from dfmatch._columns.field import Data, Field
from dfmatch._columns.merging import merged
from dfmatch._columns.missing import with_gaps_of
from dfmatch._columns.shards import Result, ShardedArray, Shards, Table, Value
from dfmatch._columns.table_levels import TableFields, TableLevels
from dfmatch._errors import MatchError

Task = Callable[[Data], Any]
# Gives `total` of a task's results on each shard, cut as `Shards.add_up` says.
Run = Callable[[Task, Field | None], Any]


class Spread(Shards[Value]):
    """A recipe for a shard's value, from its data or from other such recipes."""

    def __init__(
        self, run: Run, work: Callable[..., Value] | None = None, parts: Sequence[Any] = ()
    ) -> None:
        self._run, self._work, self._parts = run, work, parts

    def __getstate__(self) -> dict[str, Any]:
        return {"_work": self._work, "_parts": self._parts}  # The way to the cluster stays here.

    def map(self, work: Callable[..., Result], *others: Any) -> "Spread[Result]":
        parts = (part.shards if isinstance(part, ShardedArray) else part for part in others)
        return Spread(self._run, work, (self, *parts))

    def add_up(
        self, sums: Callable[..., Result], *others: Any, together: Field | None = None
    ) -> Result:
        found = self._run(partial(_attempt, self.map(sums, *others), np.geterr()), together)
        if isinstance(found, MatchError):
            raise found
        return cast(Result, found)

    def value(self, data: Data, known: dict[int, Any] | None = None) -> Any:
        known = {} if known is None else known
        if self._work is None:
            return data
        if id(self) not in known:
            known[id(self)] = self._work(*(part.value(data, known) for part in self._parts))
        return known[id(self)]


def _attempt(recipe: Spread[Any], errors: Any, data: Data) -> Any:
    """Bad data is a result too: then the user gets our error, and no task is tried again."""
    try:
        with np.errstate(**errors):
            return recipe.value(data)
    except MatchError as error:
        if error._gaps:
            return error
        return MatchError(f"{error} (This is from one part of the table, and there may be more.)")


def total(results: Iterable[Any]) -> Any:
    """None if there are none. An error outweighs any figures."""
    found = None
    for result in results:
        errors = [figures for figures in (found, result) if isinstance(figures, MatchError)]
        try:
            found = reduce(with_gaps_of, errors) if errors else merged(found, result)
        except MatchError as error:
            found = error
    return found


class SpreadBackend(Backend):
    runs_later = True

    @abstractmethod
    def holding(self, reading: Reading) -> AbstractContextManager[Run]:
        """Keeps the columns at hand for several passes."""

    @abstractmethod
    def small_frame(self, keys: Sequence[Field], table: pl.DataFrame) -> Any:
        """`table` starts with the keys."""

    @abstractmethod
    def with_floats(self, names: Sequence[str], fields: Sequence[Field], compute: Adder) -> Any:
        """`compute` gives floats for any of the rows."""

    @contextmanager
    def table(self, reading: Reading) -> Iterator[tuple[Table, TableLevels]]:
        with self.holding(reading) as run:
            shards = Spread[Data](run)
            coded = [field for field in reading.all_fields if field not in reading.exact]
            fields = TableFields(coded, reading.treated, reading.keys, reading.before_keys)
            levels = TableLevels(fields, shards)
            yield Table(shards.map(levels.shard), levels.keys), levels

    def summed(self, reading: Reading, compute: TableOf, schema: Schema) -> Any:
        check_key_names(map(self.fold, [*(key.name for key in reading.keys), *schema]))
        with self.table(reading) as (table, _):
            found = compute(table)
        if reading.keys:
            found = with_keys(found.filter(found["row"] >= 0), table.keys, schema)
        return self.small_frame(reading.keys, found)

    def with_fitted(self, names: Sequence[str], reading: Reading, compute: ColumnsOf) -> Any:
        with self.table(replace(reading, is_read_again=True)) as (table, _):
            recipe = cast(Spread[list[pl.Series]], compute(table))
        return self.with_floats(names, reading.fields, recipe.value)
