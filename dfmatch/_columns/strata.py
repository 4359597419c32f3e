"""Numbers the strata that key columns of any dtype define."""

from collections.abc import Sequence

import numpy as np
import polars as pl

from dfmatch._columns.field import Data, Field
from dfmatch._columns.missing import Gaps, missing_rows
from dfmatch._columns.numbers import NUMPY_INTEGERS
from dfmatch._columns.short_text import number_short_texts
from dfmatch._errors import MatchError
from dfmatch._forks import polars_threads_are_lost
from dfmatch._types import Indices, Ints, Mask


def add_key_gaps(gaps: Gaps, keys: Sequence[Field], data: Data, among: Mask | None = None) -> None:
    for key in keys:
        gaps.add(key, missing_rows(data[key]), among)


def number_strata(keys: Sequence[pl.Series], height: int) -> tuple[Indices, int]:
    """A code for each row, and a bound on the codes. Some codes may go unused."""
    codes, count = np.zeros(height, np.int32), 1
    for key in keys if height else ():
        key_codes, key_count = _number(key)
        if count == 1:
            codes, count = key_codes, key_count
        elif count * key_count <= height:
            codes, count = codes * np.int32(key_count) + key_codes, count * key_count
        else:
            codes, count = _number_by_hash(
                pl.Series(codes.astype(np.int64) * key_count + key_codes)
            )
    return codes, count


def strata_of_rows(keys: Sequence[pl.Series], rows: Ints) -> tuple[Indices, Ints]:
    """Gapless codes by first appearance, and each stratum's first row. No keys: one stratum."""
    height = len(rows)
    codes, count = number_strata([key.gather(rows) for key in keys], height)
    if not keys:
        return codes, np.zeros(1, np.int64)
    first_rows = np.full(count, height, np.int64)
    np.minimum.at(first_rows, codes, np.arange(height, dtype=np.int64))
    first_rows = np.sort(first_rows[first_rows < height])
    renumbered = np.empty(count, np.int32)
    renumbered[codes[first_rows]] = np.arange(len(first_rows), dtype=np.int64)
    return renumbered[codes], rows[first_rows]


def describe_stratum(keys: Sequence[Field], data: Data, row: int) -> str:
    named = ", ".join(f"{key.name}={data[key][int(row)]!r}" for key in keys)
    return f" in stratum {named}" if keys else ""


def describe_strata(keys: Sequence[Field], data: Data, first_rows: Ints, picked: Mask) -> str:
    """The first of the picked strata, and how many more there are."""
    rows = first_rows[picked]
    return describe_stratum(keys, data, rows[0]) + (
        f" and {len(rows) - 1} more" if len(rows) > 1 else ""
    )


def _number(key: pl.Series) -> tuple[Indices, int]:
    if key.dtype == pl.Object:
        return _number_objects(key)
    if key.null_count() == len(key):
        return np.zeros(len(key), np.int32), 1
    key = key.cast(pl.UInt8) if key.dtype == pl.Boolean else key.to_physical()
    if key.dtype in NUMPY_INTEGERS and not key.null_count():
        values = key.to_numpy()
        lowest = values.min()
        span = int(values.max()) - int(lowest) + 1
        if span <= len(key):  # Dense integers are their own codes, which saves hashing.
            return np.subtract(values, lowest, dtype=np.int32, casting="unsafe"), span
    return number_short_texts(key) or _number_by_hash(key)


def _number_by_hash(key: pl.Series) -> tuple[Indices, int]:
    rows = np.arange(len(key), dtype=np.int32)
    leader = _nested_leaders(key) if key.dtype.is_nested() else _leaders(key, rows, 0)
    leaders = np.flatnonzero(leader == rows)
    rows[leaders] = np.arange(len(leaders), dtype=np.int64)
    return rows.take(leader), len(leaders)


def _leaders(key: pl.Series, rows: Indices, seed: int) -> Indices:
    """For each key, one of the `rows` that hold it.

    One row stands for each hash slot, and the keys that lose theirs try again with another hash.
    A real group-by is several times slower.
    """
    slots = key.hash(seed).to_numpy().view(np.int64) & ((1 << len(key).bit_length()) - 1)
    holder = np.empty(2 * len(key), np.int32)
    holder[slots] = np.arange(len(key), dtype=np.int32) if seed else rows
    place = holder.take(slots)
    lost = np.flatnonzero(key.gather(place.view(np.uint32)).ne_missing(key).to_numpy())
    leader = rows.take(place) if seed else place
    if len(lost):
        leader[lost] = _leaders(key.gather(lost), rows[lost], seed + 1)
    return leader


def _nested_leaders(key: pl.Series) -> Indices:
    rows = np.arange(len(key), dtype=np.int32)
    if polars_threads_are_lost():
        return _leaders(pl.Series([repr(value) for value in key.to_list()]), rows, 0)
    table = pl.DataFrame({"key": key, "row": rows})
    return table.select(pl.col("row").first().over("key")).to_series().to_numpy()


def _number_objects(key: pl.Series) -> tuple[Indices, int]:
    numbered: dict[object, int] = {}
    try:
        codes = [numbered.setdefault(value, len(numbered)) for value in key]
    except TypeError as error:
        raise MatchError(
            f"an Object column cannot define groups ({error}). Convert it to text first."
        ) from None
    return np.array(codes, np.int32), len(numbered)
