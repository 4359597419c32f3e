"""Keys that differ in the frame are different strata."""

import datetime as dt
from itertools import product

import numpy as np
import pandas as pd
import polars as pl
import pytest
from hypothesis import given
from hypothesis import strategies as st

from dfmatch._columns.strata import number_strata
from dfmatch._kernels.keys.short_text import move_table, number_texts
from tests.support.advice import ignores

pytestmark = ignores("unmatched")
NOON, UTC = dt.datetime(2020, 1, 1, 12), dt.UTC
FRAME = pl.DataFrame({"t": [1, 0, 0, 1], "s": [1, 5, 1, 5]})
OBJECTS = {
    "date and datetime": [NOON.date(), NOON],
    "nanoseconds": [pd.Timestamp(NOON), pd.Timestamp(NOON) + pd.Timedelta(1)],
    "durations": [pd.Timedelta(1), pd.Timedelta(2)],
    "naive and aware": [NOON, NOON.replace(tzinfo=UTC)],
    "times of day": [dt.time(1), dt.time(1, tzinfo=UTC)],
    "text and bytes": ["a", b"a"],
    "nested": [(NOON.date(),), (NOON,)],
    "fixed zone": list(pd.date_range(NOON, periods=2, tz="+05:30")),
}


def check(frame):
    matched = frame.match.group_by("g").optimal("t", "s")
    assert list(matched["match_id"]) == [0, 0, 1, 1]
    summary = matched.match.group_by("g").summary("t", before=frame)
    assert list(summary["g"]) == list(frame["g"])[::2]
    assert list(summary["pairs"]) == [1, 1]


@pytest.mark.parametrize("dtype", [object, "category"])
@pytest.mark.parametrize("kind", OBJECTS)
def test_pandas_objects(kind, dtype):
    values = pd.Index(OBJECTS[kind], dtype=object, tupleize_cols=False)
    keys = pd.Series(pd.Categorical.from_codes([0, 0, 1, 1], values))
    check(
        FRAME.to_pandas().assign(
            g=keys if dtype == "category" else pd.Series(values[[0, 0, 1, 1]], dtype=object)
        )
    )


@pytest.mark.parametrize("zone", ["+05:30", "-03:00", "Asia/Kolkata"])
def test_zones(zone):
    check(FRAME.to_pandas().assign(g=pd.date_range(NOON, periods=2, tz=zone).repeat(2)))


@pytest.mark.parametrize("name", ["Int128", "UInt128"])
@pytest.mark.parametrize("keys", [[1, 2], [2**100, 2**100 + 1]], ids=["small", "large"])
def test_128_bit_integers(name, keys):
    if not hasattr(pl, name):
        pytest.skip(f"this Polars has no {name}")
    dtype = getattr(pl, name)
    keys = pl.Series([str(key) for key in keys for _ in range(2)]).cast(dtype)
    check(FRAME.cast(dtype).with_columns(g=keys))


def test_a_file_may_change_a_keys_time_unit():
    frame = FRAME.with_columns(g=pl.Series([NOON] * 4, dtype=pl.Datetime("ms")))
    matched = frame.match.optimal("t", "s").cast({"g": pl.Datetime("us")})
    assert matched.match.group_by("g").summary("t", before=frame)["pairs"].to_list() == [2]


@given(st.lists(st.none() | st.floats() | st.just(-0.0), max_size=200))
def test_codes_are_equal_just_where_keys_are(values):
    key = pl.Series(values, dtype=pl.Float64)
    codes, _ = number_strata([key], len(key))
    both = pl.DataFrame({"key": key, "code": codes})
    assert both.n_unique() == key.n_unique() == len(set(codes))


@pytest.mark.parametrize("longest", [3, 12, 13, 40])
def test_many_texts_of_any_length(longest):
    rng = np.random.default_rng(longest)
    letters = rng.choice([97, 98, 0, 127], (9000, longest), p=[0.7, 0.1, 0.1, 0.1]).astype(np.uint8)
    words = [own[: rng.integers(longest + 1)].tobytes().decode() for own in letters]
    key = pl.Series(words).gather(rng.integers(0, len(words), 30_000))
    key = pl.concat([key.slice(7, 11_000), key.slice(15_000), pl.Series(["é"])], rechunk=False)
    codes, count = number_strata([key], len(key))
    assert len(set(zip(key, codes, strict=True))) == len(set(key)) == len(set(codes)) == count


@pytest.mark.one_way
@pytest.mark.parametrize("labels", [1_025, 4_097, 11_000])
@pytest.mark.parametrize(("numbers", "moves"), list(product([False, True], repeat=2)))
def test_short_texts_keep_their_codes_when_their_table_grows(monkeypatch, labels, numbers, moves):
    """Whichever of the two kernels is machine code."""
    monkeypatch.setattr(number_texts.pace, "compiles", lambda *_: numbers)
    monkeypatch.setattr(move_table.pace, "compiles", lambda *_: moves)
    sites = np.arange(2 * labels + 10_000) % labels
    codes, count = number_strata([pl.Series([f"site{site}" for site in sites])], len(sites))
    assert count == labels
    assert (codes == sites).all()
