"""Dates as scores and in `within`, against the same match on their days."""

from datetime import date, timedelta

import numpy as np
import pandas as pd
import polars as pl
import pytest
from polars.testing import assert_frame_equal

from dfmatch import SD, Column, Euclidean, Lipschitz, MatchError, Smallest
from tests.support.advice import ignores

RNG = np.random.default_rng(0)
DAYS = pl.DataFrame(
    {
        "t": np.arange(120) % 2 == 0,
        "day": 18_000 + RNG.integers(200, size=120),
        "born": RNG.integers(-40, 40, size=120),
        "x": RNG.random(120),
    }
)
DATES = DAYS.with_columns(pl.col("day", "born").cast(pl.Date))
ADDED = ["match_id", "match_distance", "match_weight"]
errors = (MatchError, pl.exceptions.ComputeError)
CALLS = [
    ("maximal", lambda days: {"caliper": days(2)}),
    ("maximal", lambda _: {"caliper": Smallest(0.5)}),
    ("optimal", lambda days: {"caliper": days(4), "penalty": days(2.5)}),
    ("optimal", lambda _: {"penalty": SD(0.1)}),
    ("optimal", lambda days: {"distance": Euclidean(["x"]), "caliper": days(9), "penalty": 0.3}),
    ("nearest", lambda days: {"within": {"born": days(3)}, "caliper": days(30)}),
    ("nearest", lambda _: {"replace": True, "ties": "all"}),
    ("full", lambda _: {}),
    ("complete", lambda _: {}),
]


@ignores("row order")
@pytest.mark.parametrize(("verb", "options"), CALLS)
@pytest.mark.parametrize("dtype", [pl.Date, pl.Datetime("ns", "UTC"), pl.Duration("ms")], ids=str)
def test_times_match_as_their_days_do(backend, verb, options, dtype):
    times = pl.col("day", "born")
    frame = DATES.with_columns(
        (times - date(1970, 1, 1) if dtype == pl.Duration else times).cast(dtype)
    )
    found = backend.call(frame, verb, "t", "day", keep="all", **options(timedelta))
    expected = backend.call(DAYS, verb, "t", "day", keep="all", **options(float))
    assert_frame_equal(found[ADDED], expected[ADDED])


@pytest.mark.parametrize("span", [timedelta(2), pd.Timedelta(hours=48), np.timedelta64(2, "D")])
def test_an_expression_and_each_kind_of_span(span):
    found = DATES.select(pl.col("day").match.optimal("t", caliper=span)).unnest("day")
    assert_frame_equal(found, DAYS.match.optimal("t", "day", caliper=2, keep="all")[ADDED])
    with pytest.raises(errors, match="caliper must be a length of time"):
        DATES.select(pl.col("day").match.optimal("t", caliper=2))


def test_the_edge_is_exact_to_the_microsecond():
    moments = pl.Series([0, 10**6 + 1], dtype=pl.Int64) + 1_700_000_000_000_001
    frame = pl.DataFrame({"t": [True, False], "at": moments.cast(pl.Datetime("us"))})
    for microseconds, rows in ((10**6, 0), (10**6 + 1, 2)):
        assert frame.match.maximal("t", "at", caliper=timedelta(0, 0, microseconds)).height == rows
    with pytest.raises(MatchError, match="nanoseconds.*truncate"):
        frame.with_columns(at=moments.cast(pl.Datetime("ns"))).match.optimal("t", "at")


@pytest.mark.parametrize(
    ("score", "options", "message"),
    [
        ("day", {"caliper": 30}, "so caliper must be a length of time"),
        ("day", {"caliper": Column("x")}, "so caliper must be a length of time"),
        ("day", {"caliper": Lipschitz(min)}, "so caliper must be a length of time"),
        ("day", {"caliper": timedelta(-1)}, "zero or more"),
        ("day", {"scale": "logit"}, "has no logit"),
        ("x", {"within": {"born": 30}}, r"so within\['born'\] must be a length of time"),
        ("x", {"caliper": np.timedelta64(2, "ns")}, "caliper is a length of time, but"),
    ],
)
def test_refusals(backend, score, options, message):
    with pytest.raises(MatchError, match=message):
        backend.call(DATES, "nearest", "t", score, **options)
