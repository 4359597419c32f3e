"""What no shard can know alone: its table's treatment labels, strata and levels."""

from collections.abc import Sequence
from functools import partial
from itertools import filterfalse
from typing import Any, NamedTuple

import numpy as np
import polars as pl

from dfmatch._columns.field import Data, Field, as_data
from dfmatch._columns.shards import Shard, Shards
from dfmatch._columns.stacking import stack_keys
from dfmatch._columns.strata import strata_of_rows
from dfmatch._columns.text import check_labels, is_blank
from dfmatch._columns.treatment import check_label_counts, count_labels
from dfmatch._errors import MatchError
from dfmatch._types import Ints

MOST_DISTINCT = 1_000_000  # Strata, or levels of a category. The driver holds them.
_MOST_LABELS = 1_000
FIX_THE_TABLE = (
    "It is not the same each time it is computed, as with monotonically_increasing_id() after a "
    "shuffle. Fix it first with df.localCheckpoint(), or write it and read it back."
)
_CHANGED = (
    "the table has a stratum or a level that it did not have when it was first read. "
    + FIX_THE_TABLE
)
_NO_CATEGORICAL = (
    "Spark has no Categorical. There, put a word in front of each label, as in "
    "F.concat(F.lit('code '), column)."
)


class TableFields(NamedTuple):
    """The fields of one frame, or of a matched frame and the one before matching."""

    fields: Sequence[Field]
    treated: object
    keys: Sequence[Field] = ()
    before_keys: Sequence[Field] = ()

    @property
    def treatments(self) -> list[Field]:
        return [field for field in self.fields if field.role == "treatment"]

    @property
    def categories(self) -> list[Field]:
        return [
            field for field in self.fields if field.role == "covariate" and field.dtype == pl.String
        ]


class _Distinct(NamedTuple):
    columns: list[pl.Series]
    refusal: str

    def merged(self, other: "_Distinct") -> "_Distinct":
        return _distinct(_stacked(self.columns, other.columns), self.refusal)


def _stacked(first: Sequence[pl.Series], second: Sequence[pl.Series]) -> list[pl.Series]:
    return [pl.concat(pair) for pair in zip(first, second, strict=True)]


def _every_row(columns: Sequence[pl.Series]) -> Ints:
    return np.arange(len(columns[0]) if columns else 0, dtype=np.int64)


def _distinct(columns: list[pl.Series], refusal: str) -> _Distinct:
    first_rows = strata_of_rows(columns, _every_row(columns))[1]
    if len(first_rows) > MOST_DISTINCT:
        raise MatchError(refusal.replace("{}", f"over {MOST_DISTINCT:,}", 1))
    return _Distinct([column.gather(first_rows) for column in columns], refusal)


def _count(
    fields: TableFields, data: Data
) -> tuple[list[dict[Any, int]], _Distinct, list[tuple[_Distinct, int]]]:
    labels = [count_labels(data[field]) for field in fields.treatments]
    for field, counts in zip(fields.treatments, labels, strict=True):
        if len(counts) > _MOST_LABELS:
            check_label_counts(field, counts, fields.treated)
    strata = _distinct(
        stack_keys(fields.keys, fields.before_keys, data),
        "group_by makes {} strata, too many to add up. Use coarser ones.",
    )
    levels = [
        (
            _distinct([data[field]], f"there are {{}} levels in {field}. Leave an id out."),
            len(data[field]),
        )
        for field in fields.categories
    ]
    return labels, strata, levels


class TableLevels:
    """Taking it also makes the checks that need all the rows."""

    def __init__(self, fields: TableFields, shards: Shards[Data]) -> None:
        labels, strata, levels = shards.add_up(partial(_count, fields))
        for field, counts in zip(fields.treatments, labels, strict=True):
            check_label_counts(field, counts, fields.treated)
        keys = pl.DataFrame({str(at): key for at, key in enumerate(strata.columns)})
        self.keys = as_data(fields.keys, keys.sort(keys.columns) if fields.keys else ())
        self._fields, self._levels = fields, dict[Field, list[str]]()
        for field, (found, height) in zip(fields.categories, levels, strict=True):
            self._levels[field] = sorted(filterfalse(is_blank, found.columns[0].drop_nulls()))
            try:
                check_labels(field, self._levels[field], height)
            except MatchError as error:
                raise MatchError(f"{error} {_NO_CATEGORICAL}") from None

    def with_levels(self, data: Data) -> Data:
        """Each category as an Enum of the whole table's levels."""
        found = dict(data)
        for field, levels in self._levels.items():
            found[field] = data[field].cast(pl.Enum(levels), strict=False)
            if not all(map(is_blank, data[field].filter(found[field].is_null()).drop_nulls())):
                raise MatchError(_CHANGED)
        return found

    def shard(self, data: Data) -> Shard:
        fields, known = self._fields, list(self.keys.values())
        if not known:
            height = sum(len(data[field]) for field in fields.treatments)
            return Shard(self.with_levels(data), np.zeros(height, np.int32), 1)
        keys = _stacked(known, stack_keys(fields.keys, fields.before_keys, data))
        codes, first_rows = strata_of_rows(keys, _every_row(keys))
        if len(first_rows) > len(known[0]):
            raise MatchError(_CHANGED)
        return Shard(self.with_levels(data), codes[len(first_rows) :], len(first_rows))
