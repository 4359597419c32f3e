"""`risk_set` against its definition."""

from collections import Counter
from itertools import combinations

import numpy as np
import polars as pl
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose
from polars.testing import assert_frame_equal
from scipy.stats import chisquare

from tests.support.advice import ignores
from tests.support.backends import BACKENDS

pytestmark = ignores("tied controls", "all cases")
SCHEMA = dict.fromkeys(["who", "entry", "exit", "time", "g", "a", "b", "c", "s"], pl.Int64)
LIMITS = st.dictionaries(st.sampled_from("abc"), st.integers(0, 2))


def covers(row, time, closed):
    is_after = row["entry"] < time or (row["entry"] == time and closed != "right")
    exit = np.inf if row["exit"] is None else row["exit"]
    return is_after and (time < exit or (time == exit and closed != "left"))


@st.composite
def cohorts(draw):
    """A frame, and the options that describe it. People may move between strata."""
    closed, periods = (
        draw(st.sampled_from(["right", "left", "both"])),
        draw(st.sampled_from([1, 3])),
    )
    rng, rows = np.random.default_rng(draw(st.integers(0, 10**6))), []
    for who in range(draw(st.sampled_from([0, 1, 4, 12, 30, 70]))):
        entry, is_case = int(rng.integers(4)), False
        for left in range(rng.integers(periods), -1, -1):
            exit = None if not left and rng.random() < 0.3 else entry + int(rng.integers(6))
            row, time = {"who": who, "entry": entry, "exit": exit}, entry + int(rng.integers(5))
            falls_ill = not is_case and rng.random() < 0.5 and covers(row, time, closed)
            values = dict(zip("gabcs", rng.integers([2, 5, 5, 3, 7]).tolist(), strict=True))
            rows.append(row | values | {"time": time if falls_ill else None})
            is_case |= falls_ill
            entry = (exit or 0) + int(rng.integers(closed == "both", 2))
    frame = pl.DataFrame([rows[at] for at in rng.permutation(len(rows))], schema=SCHEMA)
    person = "who" if periods > 1 else None
    return frame, {"entry": "entry", "exit": "exit", "closed": closed, "person": person}


def literal_risk_set(rows, case, closed, limits):
    time = case["time"]
    ill = {row["who"] for row in rows if row["time"] is not None and row["time"] <= time}
    return [
        at
        for at, row in enumerate(rows)
        if covers(row, time, closed)
        and row["who"] not in ill
        and all(abs(row[name] - case[name]) <= limit for name, limit in limits.items())
    ]


def controls_by_case(matched):
    sets = matched.drop_nulls("match_id").partition_by("match_id")
    return {
        own.filter("match_case")["match_row"].item(): own.filter(match_case=False)[
            "match_row"
        ].to_list()
        for own in sets
    }


@given(
    cohorts(),
    st.sampled_from([(), ("g",)]),
    LIMITS,
    st.sampled_from([(1, 1), (3, 1), (3, 2), (10**12, 1)]),
    st.booleans(),
    st.sampled_from([(None, None, 1), ("s", None, None), ("s", 1, None), ("s", 2, 1)]),
)
def test_equals_a_literal_risk_set(cohort, by, within, ratios, replace, choice):
    (frame, options), (ratio, min_ratio), (score, caliper, seed) = cohort, ratios, choice
    options = options | {"within": within, "ratio": ratio, "min_ratio": min_ratio, "seed": seed}
    options |= {"replace": replace, "score": score, "caliper": caliper, "by": by}
    matched = BACKENDS[0].call(frame, "risk_set", "time", **options)
    found, rows, spent = controls_by_case(matched), frame.to_dicts(), set()
    limits = within | dict.fromkeys(by, 0) | ({} if caliper is None else {"s": caliper})
    for _, at in sorted(
        (row["time"], at) for at, row in enumerate(rows) if row["time"] is not None
    ):
        allowed = literal_risk_set(rows, rows[at], options["closed"], limits)
        allowed = [own for own in allowed if rows[own]["who"] not in spent]
        taken = found.pop(at, [])
        assert len(taken) == (min(ratio, len(allowed)) if len(allowed) >= min_ratio else 0)
        assert len({rows[own]["who"] for own in taken}) == len(taken)
        assert set(taken) <= set(allowed)
        if score:
            keys = {
                own: (abs(rows[own]["s"] - rows[at]["s"]), rows[own]["s"], own) for own in allowed
            }
            depth = 3 if seed is None else 1
            nearest = sorted(key[:depth] for key in keys.values())[: len(taken)]
            assert sorted(keys[own][:depth] for own in taken) == nearest
        spent |= set() if replace else {rows[own]["who"] for own in taken}
    assert not found


@given(cohorts(), LIMITS, st.sampled_from([None, "s"]), st.booleans())
def test_the_columns_on_every_back_end(cohort, within, score, replace):
    frame, options = cohort
    options = options | {
        "within": within,
        "score": score,
        "replace": replace,
        "ratio": 2,
        "seed": 3,
    }
    whole = frame.match.risk_set("time", keep="all", **options)
    matched = whole.drop_nulls("match_id")
    for backend in BACKENDS:
        for keep, expected in (("all", whole), ("matched", matched)):
            found = backend.call(frame, "risk_set", "time", keep=keep, **options)
            assert found.rows() == expected.rows()
    added = ["id", "distance", "weight", "row", "case", "time"]
    assert whole.columns == [*frame.columns, *(f"match_{name}" for name in added)]
    assert_frame_equal(whole.select(frame.columns), frame[whole["match_row"]])
    assert_frame_equal(whole, whole.sort("match_row", "match_id", nulls_last=True))
    assert whole["match_row"].n_unique() == frame.height
    assert whole["match_case"].sum() == frame["time"].count()
    cases = matched.filter("match_case")
    assert cases["match_id"].to_list() == list(range(cases.height))
    assert matched["match_time"].equals(cases["time"][matched["match_id"]])
    is_case, controls = pl.col("match_case"), pl.len().over("match_id") - 1
    gap = (pl.col("s") - cases["s"][matched["match_id"]]).abs() * bool(score)
    expected = matched.with_columns(gap=gap).select(
        distance=pl.when(is_case)
        .then(pl.col("gap").sum().over("match_id") / controls)
        .otherwise("gap"),
        weight=pl.when(is_case).then(1.0).otherwise(1 / controls),
    )
    assert_allclose(matched["match_distance", "match_weight"], expected)


@pytest.mark.parametrize(
    "options",
    [
        {},
        {"within": {"a": 1}},
        {"within": {"a": 1, "b": 1}},
        {"within": {"b": 2, "a": 2, "c": 0}},  # So few pass that the draw often lists them.
        {"score": "s", "within": {"b": 1}},
    ],
    ids=str,
)
def test_every_pair_of_controls_is_as_likely(options):
    rng, copies = np.random.default_rng(0), 20_000
    others = pl.DataFrame(
        {name: rng.integers(5, size=60) for name in "ab"}
        | {
            "c": np.arange(60) % 12,
            "s": np.resize([1, 3, 0], 60),
            "entry": rng.integers(3, size=60),
        }
    ).with_columns(time=pl.lit(None, pl.Int64))
    case = {"a": 2, "b": 2, "c": 0, "s": 2, "entry": 0, "time": 2}
    frame = pl.concat([others, pl.DataFrame([case] * copies)])
    matched = frame.match.risk_set("time", entry="entry", ratio=2, seed=5, **options)
    limits = options.get("within", {}) | ({"s": 1} if "score" in options else {})
    allowed = [
        at
        for at, row in enumerate(others.to_dicts())
        if row["entry"] < 2 and all(abs(row[own] - case[own]) <= limits[own] for own in limits)
    ]
    drawn = matched.filter(match_case=False).group_by("match_id").agg("match_row")["match_row"]
    counts = Counter(map(tuple, drawn.to_list()))
    assert len(allowed) > 2
    assert set(counts) == set(combinations(allowed, 2))
    assert chisquare(list(counts.values())).pvalue > 0.001
    assert not matched.equals(
        frame.match.risk_set("time", entry="entry", ratio=2, seed=6, **options)
    )
