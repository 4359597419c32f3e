"""Input as people have it."""

import datetime as dt
from decimal import Decimal

import numpy as np
import pandas as pd
import polars as pl
import pyarrow as pa
import pytest
from polars.testing import assert_frame_equal

import dfmatch
from tests.support.advice import ignores
from tests.support.backends import BACKENDS
from tests.support.invariants import COLUMNS, match

TREATED = [1, 0, 0, 1, 0, 1]
SCORES = [10, 11, 50, 30, 29, 90]
IDS = [0, 0, None, 1, 1, None]
FRAME = pl.DataFrame({"t": TREATED, "s": SCORES})
NUMBERS = [pl.Int8, pl.Int16, pl.Int32, pl.UInt8, pl.UInt32, pl.UInt64, pl.Float32, pl.Float64]
ODD_NAMES = ["*", "^a$", "^.*$", "weight", "", "a.b", "0", "dfmatch", "row", "table", "label"]


def ids(backend, frame, treatment="t", score="s", **options):
    matched = backend.call(frame, "maximal", treatment, score, caliper=2, keep="all", **options)
    return matched["match_id"].to_list()


def pandas_ids(frame, *by, **options):
    namespace = frame.match.groupby(*by) if by else frame.match
    matched = namespace.maximal("t", "s", caliper=2, keep="all", **options)
    pd.testing.assert_frame_equal(matched[frame.columns], frame)
    return [None if pd.isna(value) else value for value in matched["match_id"]]


@pytest.mark.parametrize("dtype", [pl.Boolean, *NUMBERS], ids=str)
def test_treatment_of_any_width(backend, dtype):
    assert ids(backend, FRAME.cast({"t": dtype})) == IDS


@pytest.mark.parametrize("dtype", [pl.String, pl.Categorical, pl.Enum(["x", "yes", "no"])], ids=str)
def test_treatment_labels(backend, dtype):
    labels = pl.Series([["no", "yes"][t] for t in TREATED], dtype=dtype)
    assert ids(backend, FRAME.with_columns(t=labels), treated="yes") == IDS


def test_treated_names_a_number_or_swaps_the_groups(backend):
    assert ids(backend, FRAME.with_columns(pl.col("t") + 1), treated=2) == IDS
    frame = pl.DataFrame({"t": [1, 1, 0], "s": [1, 2, 1]})
    for flags in (frame, frame.cast({"t": pl.Boolean})):
        matched = backend.call(flags, "maximal", "t", "s", caliper=2, ratio=2, treated=0)
        assert matched["match_weight"].to_list() == [0.5, 0.5, 1]


@pytest.mark.parametrize("dtype", [*NUMBERS, pl.Decimal(10, 2), pl.Decimal(20, 0)], ids=str)
def test_scores_of_any_numeric_type(backend, dtype):
    assert ids(backend, FRAME.cast({"s": dtype})) == IDS


def test_decimal_scores_are_rounded_once():
    text = ["0.12345678901234567891", "0.3", "0.7", "0.29999999999999999"]
    scores = pl.Series([Decimal(value) for value in text], dtype=pl.Decimal(38, 30))
    for value, score in zip(text, scores, strict=True):
        frame = pl.DataFrame({"t": [1, 0], "s": pl.Series([score, Decimal(0)], dtype=scores.dtype)})
        assert frame.match.maximal("t", "s", caliper=1)["match_distance"][0] == float(value)


def test_large_integers_that_float64_holds_are_fine(backend):
    assert ids(backend, pl.DataFrame({"t": [1, 0], "s": [2**60, 2**60]})) == [0, 0]


@pytest.mark.parametrize(
    "dtype",
    ["float16", object, "category", "UInt8", "Sparse[int]", pd.ArrowDtype(pa.int16())],
    ids=str,
)
def test_pandas_dtypes(dtype):
    assert pandas_ids(FRAME.to_pandas().astype(dtype)) == IDS


def test_big_endian_columns():
    # Apart from the others, as pandas 2.2 cannot compare such frames.
    matched = FRAME.to_pandas().astype(">f8").match.maximal("t", "s", caliper=2, keep="all")
    assert pl.Series(matched["match_id"]).to_list() == IDS


def test_chunked_and_sliced_columns():
    padded = pl.concat([FRAME.head(3), FRAME.head(2), FRAME.tail(4), FRAME], rechunk=False)
    frame = padded.cast({"t": pl.Boolean, "s": pl.Float64}).slice(3, 6)
    assert frame.n_chunks() > 1
    assert match(frame, "maximal", caliper=2).pairs == [(0, 1), (3, 4)]


@pytest.mark.parametrize(
    "index",
    [
        pd.Index([7, 7, 7, 1, 1, 7]),
        pd.MultiIndex.from_product([["a", "a"], [3, 2, 1]], names=["t", "n"]),
    ],
)
def test_pandas_keeps_its_index_and_its_input(index):
    frame = FRAME.to_pandas().set_index(index)
    assert pandas_ids(frame) == IDS
    assert frame.match.maximal("t", "s", caliper=2).index.equals(index[[0, 1, 3, 4]])
    matched = frame.match.maximal("t", "s", caliper=2, keep="all")
    matched.iloc[0] = 5
    pd.testing.assert_frame_equal(frame, FRAME.to_pandas().set_index(index))


@pytest.mark.parametrize(
    "labels",
    [[0, 1, 2], [("a", "t"), ("a", "s"), ("b", "g")], [2.5, dt.date(2020, 1, 1), None]],
    ids=["numbers", "levels", "mixed"],
)
@ignores("unmatched")
def test_pandas_labels_need_not_be_strings(labels):
    frame = FRAME.with_columns(g=1).to_pandas().set_axis(pd.Index(labels), axis=1)
    treatment, score, key = labels
    matched = frame.match.group_by(key).maximal(treatment, score, caliper=2)
    assert matched["match_id"].tolist() == [0, 0, 1, 1]
    assert matched.match.group_by(key).summary(treatment).iloc[0, :4].tolist() == [1, 2, 2, 2]
    assert matched.match.pairs(treatment)[f"{score}_control"].tolist() == [11, 29]


@pytest.mark.parametrize("name", ODD_NAMES)
@pytest.mark.parametrize("role", ["t", "s", "g", "a"])
@pytest.mark.parametrize("backend", BACKENDS[:4], ids=lambda backend: backend.name)
@ignores("unmatched")
def test_names_are_never_patterns(backend, role, name):
    names = {"t": "t", "s": "s", "g": "g", "a": "a", role: name}
    if backend.name == "pandas" and name == "":
        name = names[role] = " "  # Polars renames an empty name on its way back from pandas.
    columns = [TREATED, SCORES, [1] * 6, range(6)]
    frame = pl.DataFrame(dict(zip(names.values(), columns, strict=True)))
    by = [names["g"]]
    matched = backend.call(frame, "maximal", names["t"], names["s"], by=by, caliper=2)
    assert matched.columns == frame.columns + COLUMNS
    assert matched["match_id"].to_list() == [0, 0, 1, 1]
    assert backend.call(matched, "summary", names["t"], by=by).row(0)[:2] == (1, 2)
    assert backend.call(matched, "pairs", names["t"])[f"{names['a']}_control"].to_list() == [1, 4]


def test_an_expression_takes_a_name_literally():
    frame = pl.DataFrame({"s": SCORES, "*": TREATED, "^s$": TREATED})
    for name in ("*", "^s$"):
        column = frame.select(pl.col("s").match.maximal(name, caliper=2)).to_series()
        assert column.struct.field("match_id").to_list() == IDS


KEYS = {
    "text": ["a,b", "a"],
    "floats": [0.5, 0.25],
    "flags": [True, False],
    "dates": [dt.date(2020, 1, 1), dt.date(2020, 1, 2)],
    "times": [dt.datetime(2020, 1, 1, 1), dt.datetime(2020, 1, 1, 2)],
    "sparse": [-(2**63), 2**63 - 1],
    "far": [2**62, 2**62 + 1],
    "decimals": [Decimal("1.5"), Decimal("2.5")],
    "bytes": [b"a", b"b"],
    "lists": [[1, 2], [1]],
    "structs": [{"a": 1}, {"a": 2}],
}


@pytest.mark.parametrize("kind", KEYS)
def test_strata_of_any_dtype(backend, kind):
    frame = FRAME.with_columns(g=pl.Series([KEYS[kind][k] for k in (0, 0, 0, 0, 1, 1)]))
    assert ids(backend, frame, by=["g"]) == [0, 0, None, None, None, None]


@pytest.mark.parametrize(
    "values",
    [
        pd.cut([1, 9], 2),
        pd.period_range("2020", periods=2, freq="M").array,
        np.array([1, "1"], object),
        pd.Series([(1, "a"), (1, "b")]).array,
    ],
    ids=["intervals", "periods", "mixed", "tuples"],
)
def test_pandas_only_strata(values):
    frame = FRAME.to_pandas().assign(g=values.take([0, 0, 0, 0, 1, 1]))
    assert pandas_ids(frame, "g") == [0, 0, None, None, None, None]
    matched = frame.match.group_by("g").maximal("t", "s", caliper=2, keep="all")
    assert matched.match.group_by("g").summary("t")["g"].tolist() == list(values)


def test_polars_object_strata():
    frame = FRAME.with_columns(g=pl.Series([1j, 1j, 1j, 1j, 2j, 2j], dtype=pl.Object))
    assert ids(BACKENDS[0], frame, by=["g"]) == [0, 0, None, None, None, None]


def test_several_keys_are_not_joined_as_text():
    frame = pl.DataFrame(
        {"t": [True, False, False], "s": 0.5, "a": ["x,y", "x", "x,y"], "b": ["z", "y,z", "z"]}
    )
    assert match(frame, "maximal", ["a", "b"], caliper=0).pairs == [(0, 2)]
    spellings = (frame.match.groupby(["a", "b"]), frame.match.group_by("a").group_by("b"))
    for namespace in (*spellings, dfmatch.on(frame).group_by("a", "b")):
        assert namespace.maximal("t", "s", caliper=0)["b"].to_list() == ["z", "z"]


def test_unused_columns_are_never_inspected():
    odd = [object(), None, {1}, np.nan, print, 1j]
    frame = FRAME.to_pandas().assign(odd=odd)
    assert pandas_ids(frame) == IDS
    twice = pd.concat([frame, frame[["odd"]]], axis=1)
    assert twice.match.maximal("t", "s", caliper=2).shape == (4, 7)
    objects = FRAME.with_columns(odd=pl.Series(odd, dtype=pl.Object), none=None)
    assert objects.match.maximal("t", "s", caliper=2)["odd"][0] is odd[0]


@pytest.mark.parametrize("keep", ["matched", "all"])
def test_an_empty_frame_keeps_its_schema(keep):
    frame = pl.DataFrame(schema={"t": pl.Boolean, "s": pl.Float64, "g": pl.String})
    assert match(frame, "maximal", ["g"], caliper=dfmatch.SD(0.2), keep=keep).frame.is_empty()
    untyped = pd.DataFrame(columns=["t", "s"]).match.maximal("t", "s", caliper=1, keep=keep)
    assert list(untyped.columns) == ["t", "s", *COLUMNS]


@ignores("unmatched")
def test_prefix_allows_a_second_match(backend):
    first = backend.call(FRAME, "maximal", "t", "s", caliper=2)
    second = backend.call(first, "maximal", "t", "s", caliper=2, prefix="^b")
    assert second["^bid"].to_list() == first["match_id"].to_list()
    assert_frame_equal(
        backend.call(second, "summary", "t", prefix="^b"), backend.call(first, "summary", "t")
    )


def test_the_namespace_sees_changes_made_in_place():
    frame = FRAME.to_pandas()
    assert len(frame.match.maximal("t", "s", caliper=2)) == 4
    frame["s"] = 1
    assert len(frame.match.maximal("t", "s", caliper=2)) == 6
