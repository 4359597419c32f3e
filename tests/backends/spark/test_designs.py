"""Distances, dates, risk sets and coarsened classes on a real local Spark."""

import warnings
from datetime import timedelta

import numpy as np
import polars as pl
import pytest
from polars.testing import assert_frame_equal

import dfmatch
from dfmatch import SD, Euclidean, Mahalanobis, MatchError, MatchWarning
from tests.support.advice import ignores
from tests.support.spark import ON_SPARK, to_polars, to_spark, with_sets_named
from tests.support.studies import confounded

pytestmark = [ignores("row order", "lost rows", "ratio", "piles", "tied controls"), *ON_SPARK]

ROWS, RNG = 700, np.random.default_rng(0)
FRAME = (
    confounded(ROWS)
    .with_columns(
        position=pl.int_range(ROWS),
        g=pl.int_range(ROWS) // 2 % 11,
        years=(pl.col("age") / 4).round(),
        flag=RNG.random(ROWS) < 0.3,
        w=RNG.integers(1, 5, ROWS),
        day=pl.Series(RNG.integers(18_000, 18_400, ROWS)).cast(pl.Date),
        gappy=pl.when(pl.int_range(ROWS) % 9 > 0).then("age"),
        code=pl.Series(RNG.integers(0, 30, ROWS)).cast(pl.String),
        # Two periods for each person.
        person=pl.int_range(ROWS) // 2,
        entry=pl.int_range(ROWS) % 2 * 10.0,
        exit=pl.when(pl.int_range(ROWS) % 2 == 0).then(10.0),
        event=pl.when(pl.int_range(ROWS) % 6 == pl.int_range(ROWS) // 350).then(
            pl.int_range(ROWS) % 2 * 10 + pl.Series(RNG.integers(1, 10, ROWS))
        ),
    )
    .with_columns(
        # The spread differs by stratum, and one has a level of its own.
        income=pl.col("income") * (1 + pl.col("g")),
        region=pl.when(pl.col("position") < 2).then(pl.lit("isle")).otherwise("region"),
        naive=pl.col("day").cast(pl.Datetime("us")),
        zoned=pl.col("day").cast(pl.Datetime("us", "UTC")),
        span=pl.col("day") - pl.date(2019, 1, 1),
    )
    .cast({"span": pl.Duration("us")})
    .with_columns(event_at=pl.when(pl.col("event").is_not_null()).then("zoned"))
)
COLUMNS = ["age", "income", "region"]
PERIODS = {"entry": "entry", "exit": "exit", "person": "person"}
CALLS = [
    ("optimal", ["t"], {"distance": Mahalanobis(COLUMNS), "ratio": 2}),
    ("nearest", ["t"], {"distance": Mahalanobis(["gappy", "flag"], limit=0.3), "missing": "skip"}),
    (
        "nearest",
        ["t", "y"],
        {"distance": Mahalanobis(["years", "region"]), "caliper": SD(2), "seed": 1},
    ),
    ("nearest", ["t"], {"distance": Euclidean(["years", "w"]), "replace": True, "ties": "all"}),
    ("optimal", ["t"], {"distance": Euclidean(["years", "w"]), "within": {"age": 3}}),
    ("nearest", ["t", "years"], {"replace": True, "ties": "all", "keep": "all"}),
    ("nearest", ["t", "day"], {"caliper": SD(0.1), "within": {"zoned": timedelta(days=9)}}),
    *(("maximal", ["t", own], {"caliper": SD(0.03)}) for own in ("naive", "zoned", "span")),
    ("risk_set", ["event"], {"ratio": 3, "seed": 2, "keep": "all", **PERIODS}),
    ("risk_set", ["event"], {"seed": 2, "replace": False, "within": {"age": 4, "w": 1}, **PERIODS}),
    ("risk_set", ["event_at"], {"score": "gappy", "caliper": SD(0.05), "missing": "skip"}),
]


def table_of(spark, partitions=2):
    table = to_spark(spark, FRAME, partitions)
    return dfmatch.on(table.withColumn("naive", table.naive.cast("timestamp_ntz")), id="position")


def assert_equals_polars(spark, verb, args, options, by, partitions):
    spark.conf.set("spark.sql.session.timeZone", "Europe/London")
    spark.conf.set("spark.sql.shuffle.partitions", partitions)
    spark.conf.set("spark.sql.adaptive.enabled", partitions == 1)
    table = table_of(spark, partitions)
    matched = getattr(table.group_by(*by) if by else table, verb)(*args, **options)
    expected = getattr(FRAME.match.group_by(*by) if by else FRAME.match, verb)(*args, **options)
    assert expected["match_weight"].sum() > 50
    assert_frame_equal(with_sets_named(to_polars(matched)), with_sets_named(expected), rel_tol=1e-9)


@pytest.mark.parametrize("partitions", [1, 3])
@pytest.mark.parametrize(("verb", "args", "options"), CALLS, ids=[own[0] for own in CALLS])
def test_equals_polars(spark, small_parts, verb, args, options, partitions):
    assert_equals_polars(spark, verb, args, options, ["g"], partitions)


@pytest.mark.parametrize(
    ("covariates", "options", "by", "partitions"),
    [
        (["age", "income"], {"keep": "all"}, [], 5),
        ([*COLUMNS, "flag"], {"bins": {"age": 3, "income": [1e5, 3e5]}, "estimand": "ATE"}, [], 1),
        (["code", "day"], {"bins": {"code": "exact", "day": 2}, "sampling_weights": "w"}, [], 3),
        (["gappy"], {"missing": "skip", "keep": "all"}, ["g"], 3),
    ],
)
def test_coarsened_equals_polars(spark, small_parts, covariates, options, by, partitions):
    assert_equals_polars(spark, "coarsened", ["t", covariates], options, by, partitions)


def test_a_person_in_two_strata_is_refused_and_the_remedy_serves(spark):
    table = table_of(spark)
    with pytest.raises(Exception, match=r"350 people in person column 'person' have rows in sev"):
        table.group_by("g", "entry").risk_set("event", seed=1, **PERIODS).count()
    options = {"score": "age", "replace": False, **PERIODS}
    found = table.group_by("g").risk_set("event", within={"w": 0}, **options)
    expected = FRAME.match.group_by("g", "w").risk_set("event", **options)
    assert_frame_equal(with_sets_named(to_polars(found)), with_sets_named(expected))


def test_gaps_in_a_covariance_are_counted_at_once(spark):
    grouped = dfmatch.on(to_spark(spark, FRAME)).group_by("g")
    with pytest.raises(MatchError, match="'gappy' has 78 missing values"):
        grouped.optimal("t", distance=Mahalanobis(["gappy"]))


def test_coarsened_warns_on_the_driver_of_lost_rows(spark, small_parts):
    messages = []
    for namespace in (FRAME.match, table_of(spark)):
        with warnings.catch_warnings():
            warnings.simplefilter("error", MatchWarning)
            with pytest.raises(MatchWarning, match=r"treated rows and .* controls are in") as heard:
                namespace.coarsened("t", COLUMNS, estimand="ATE")
        messages.append(str(heard.value))
    assert messages[0] == messages[1]


@pytest.mark.parametrize(
    "as_id",
    [
        "position / 7",
        "cast(position as decimal(9, 2))",
        "timestamp_seconds(position)",
        "cast(lpad(position, 4, '0') as binary)",
        "struct(position div 10, position % 10)",
        "array(position div 10, position % 10)",
    ],
)
def test_an_id_of_any_type_orders_the_rows(spark, as_id):
    frame = FRAME.select("position", "g", "t", "years")
    table = dfmatch.on(to_spark(spark, frame).selectExpr("*", f"{as_id} AS id"), id="id")
    found = to_polars(table.group_by("g").nearest("t", "years", order="data").drop("id"))
    expected = frame.match.group_by("g").nearest("t", "years", order="data")
    assert_frame_equal(with_sets_named(found), with_sets_named(expected))


def test_ids_may_restart_in_each_stratum(spark):
    frame = FRAME.select("position", "g", "t", "years", id=pl.int_range(pl.len()).over("g"))
    found = dfmatch.on(to_spark(spark, frame), id="id").group_by("g").optimal("t", "years")
    expected = frame.match.group_by("g").optimal("t", "years")
    assert_frame_equal(with_sets_named(to_polars(found)), with_sets_named(expected))
