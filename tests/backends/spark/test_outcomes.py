"""Curves, weights, times to events and what is refused, on a real local Spark."""

import polars as pl
import pytest
from polars.testing import assert_frame_equal

import dfmatch
from dfmatch import MatchError
from tests.support.outcomes import followed
from tests.support.spark import ON_SPARK, to_polars, to_spark
from tests.support.studies import confounded

pytestmark = ON_SPARK
FRAME = followed(300, 0).with_columns(
    pl.col("status").replace_strict({0: "alive", 1: "relapse", 2: "died"})
)


@pytest.mark.parametrize(
    "options",
    [
        {"horizon": 3, "adjust": ["x"], "population": True},
        {"measure": "hazard_ratio"},
        {"measure": "rate_ratio"},
    ],
)
def test_times_to_events_equal_polars(spark, options):
    options = {"time": "time", "event": "relapse", "censored": "alive", **options}
    found = dfmatch.on(to_spark(spark, FRAME)).effect("t", "status", **options)
    assert_frame_equal(to_polars(found), FRAME.match.effect("t", "status", **options))


def test_curves_equal_polars(spark):
    frame = confounded(1500).with_columns(pl.col("t") | (pl.col("age") < 36))
    expected = frame.match.coefficients("t", ["age"], curves=True)
    found = dfmatch.on(to_spark(spark, frame)).coefficients("t", ["age"], curves=True)
    assert expected.height > 2
    assert_frame_equal(to_polars(found), expected)


@pytest.mark.parametrize(
    "options",
    [
        {"balance": ["age", "region"]},
        {"score": "s", "cap": 0.95},
        {"score": "s", "stabilize": True, "truncate": (0.05, 0.95)},
    ],
)
def test_weights_equal_polars(spark, options):
    frame = confounded(600).match.propensity("t", ["age"], name="s")
    expected = frame.match.weight("t", **options)
    found = dfmatch.on(to_spark(spark, frame)).weight("t", **options)
    assert_frame_equal(to_polars(found).sort("y"), expected.sort("y"))
    effect = to_polars(dfmatch.on(found).effect("t", "y"))
    assert_frame_equal(effect, expected.match.effect("t", "y"))


def test_the_rest_is_refused_by_name(spark):
    verbs = dfmatch.on(to_spark(spark, FRAME))
    for name, call in {
        "curves=True": lambda: verbs.effect("t", "x", adjust=["time"], curves=True),
        "arms=": lambda: verbs.propensity("t", ["x"], arms=[0, 1, 2]),
        "dropout=": lambda: verbs.effect("t", "x", dropout=["time"]),
        "impute": lambda: verbs.impute(["x"]),
        "jackknife": lambda: verbs.effect("t", "x", errors="jackknife"),
        "imputations": lambda: verbs.effect("t", "x", imputations="time"),
        "survival": lambda: verbs.survival("t", "status", "time"),
        "conditional": lambda: verbs.conditional("t", ["x"]),
        "subgroups": lambda: verbs.subgroups("t", "x", "time"),
        "follow_up": lambda: verbs.follow_up("time", "t", treated_at="time"),
        "cardinality": lambda: verbs.cardinality("t", ["x"], prefix="c"),
        "balance=": lambda: verbs.group_by("time").optimal("t", "x", balance=["x"], prefix="c"),
    }.items():
        with pytest.raises(MatchError, match=f"{name}.* is not offered on Spark"):
            call()
