"""Scores, tables and estimates on a real local Spark. `test_shards` tries many more arguments."""

import datetime as dt
from decimal import Decimal

import numpy as np
import polars as pl
import pytest
from polars.testing import assert_frame_equal

import dfmatch
from dfmatch import SD, MatchError, MatchWarning
from tests.support.spark import ON_SPARK, to_polars, to_spark, with_sets_named
from tests.support.studies import confounded

pytestmark = ON_SPARK

FRAME = confounded(1200).with_columns(
    position=pl.int_range(pl.len()),
    event=pl.col("y") > 6.5,
    w=1 + pl.int_range(pl.len()) % 4,
    ward=pl.int_range(pl.len()) % 97,
)
COVARIATES = ["age", "income", "region"]


def study(frame, on, by, match, sampling, effect):
    def grouped(own):
        return on(own).group_by(*by) if by else on(own)

    weighted = {"sampling_weights": sampling}
    scored = grouped(frame).propensity("t", COVARIATES, **weighted)
    matched = on(scored).group_by("g").nearest("t", "propensity", caliper=SD(0.2), **match)
    before = {"before": None if match.get("keep") else frame, **weighted}
    return {
        "sets": matched,
        "coefficients": grouped(frame).coefficients("t", COVARIATES, **weighted),
        "balance": grouped(matched).balance("t", COVARIATES, **before),
        "table1": grouped(matched).table1("t", COVARIATES, **before),
        "effect": grouped(matched).effect("t", details=True, **effect, **weighted),
    }


def with_id(frame):
    return dfmatch.on(frame, id="position")


@pytest.mark.parametrize(
    ("partitions", "by", "match", "sampling", "effect"),
    [
        (1, [], {"ratio": 2}, None, {"outcome": "y", "adjust": COVARIATES}),
        (2, ["g"], {"keep": "all"}, "w", {"outcome": "event", "measure": "risk_ratio"}),
        (
            5,
            [],
            {"replace": True},
            "w",
            {"outcome": "event", "measure": "odds_ratio", "adjust": ["age"], "cluster": "ward"},
        ),
    ],
)
def test_a_whole_study_equals_polars(spark, small_parts, partitions, by, match, sampling, effect):
    spark.conf.set("spark.sql.adaptive.enabled", partitions != 2)
    expected = study(FRAME, dfmatch.on, by, match, sampling, effect)
    found = study(to_spark(spark, FRAME, partitions), with_id, by, match, sampling, effect)
    found = {name: to_polars(own) for name, own in found.items()}
    for results in (found, expected):
        results["sets"] = with_sets_named(results["sets"])
    ks = pl.col("^ks_.*$")
    expected["balance"] = expected["balance"].with_columns(
        pl.when(pl.col("covariate").str.starts_with("region")).then(ks)
    )
    for name, own in found.items():
        assert_frame_equal(own, expected[name], rel_tol=1e-8, abs_tol=1e-10)
    assert not spark.sparkContext._jsc.getPersistentRDDs()


def test_equal_rows_get_equal_scores(spark):
    rng = np.random.default_rng(0)
    kinds = confounded(37).with_columns(**{f"x{at}": rng.normal(size=37) for at in range(9)})
    frame = kinds[rng.integers(0, 37, 3001)].with_columns(t=rng.random(3001) < 0.3)
    covariates = [*COVARIATES, *(f"x{at}" for at in range(9))]
    scored = to_polars(dfmatch.on(to_spark(spark, frame, 4)).propensity("t", covariates))
    assert scored["propensity"].n_unique() == scored.select("age", "propensity").n_unique() == 37


def test_a_retried_task_changes_nothing(spark, small_parts, monkeypatch, tmp_path):
    table = to_spark(spark, FRAME, 5)

    def results():
        scored = dfmatch.on(table).propensity("t", ["age"])
        matched = with_id(scored).group_by("g").optimal("t", "propensity", caliper=SD(0.2))
        return to_polars(matched).sort("position"), to_polars(dfmatch.on(matched).effect("t", "y"))

    def failing_once(frame, work, schema):
        name = getattr(getattr(work, "func", work), "__name__", "match")
        marker = tmp_path / name

        def attempt(batches):
            for batch in work(batches):
                yield batch  # So the first try has already sent some of its output.
                try:
                    marker.touch(exist_ok=False)
                except FileExistsError:
                    continue
                raise OSError("this try fails")

        return map_in_arrow(frame, attempt, schema)

    expected, map_in_arrow = results(), type(table).mapInArrow
    monkeypatch.setattr(type(table), "mapInArrow", failing_once)
    for found, own in zip(results(), expected, strict=True):
        assert_frame_equal(found, own, check_exact=True)
    failed = {path.name for path in tmp_path.iterdir()}
    assert failed >= {
        "_pack",
        "_work",
        "_add_results",
        "with_computed",
        "_split",
        "match",
        "_repack",
    }


def test_keys_keep_their_types(spark):
    at = dt.datetime(2021, 3, 28, 1, 30)
    schema = (
        "t int, x double, `a.b` string collate UTF8_LCASE, zoned timestamp, naive timestamp_ntz, "
        "day date, money decimal(5, 2), nested struct<n: int>, small tinyint"
    )
    keys = (at, at, at.date(), Decimal("1.50"), (1,), 3)
    rows = [(n % 2, float(n * n), "aA"[n // 4], *keys) for n in range(8)]
    spark.conf.set("spark.sql.session.timeZone", "Asia/Kolkata")
    frame = spark.createDataFrame(rows, schema).coalesce(1)
    found = dfmatch.on(frame).group_by(*frame.columns[2:]).balance("t", ["x"])
    assert found.dtypes[:7] == frame.dtypes[2:]
    # PySpark 4.0.0 collects no row of any table that has a collated column.
    found = found.withColumn("a.b", found["`a.b`"].cast("string collate UTF8_BINARY"))
    assert [row[:9] for row in found.collect()] == [("A", *keys, "x", 37.0), ("a", *keys, "x", 5.0)]


def test_before_in_one_partition_and_with_other_key_types(spark):
    matched = FRAME.match.group_by("g").optimal("t", "age")
    before = FRAME.cast({"g": pl.Float64})
    table, earlier = (to_spark(spark, own).coalesce(1) for own in (matched, before))
    found = dfmatch.on(table).group_by("g").table1("t", ["age"], before=earlier)
    expected = matched.match.group_by("g").table1("t", ["age"], before=before)
    assert_frame_equal(to_polars(found), expected)


def test_an_empty_table(spark):
    matched = FRAME.match.optimal("t", "age").clear()
    table, own = dfmatch.on(to_spark(spark, matched)).group_by("g"), matched.match.group_by("g")
    found = table.balance("t", ["age"], before=to_spark(spark, matched))
    assert_frame_equal(to_polars(found), own.balance("t", ["age"], before=matched))
    assert_frame_equal(to_polars(table.propensity("t", ["age"])), own.propensity("t", ["age"]))


def test_errors_and_warnings_reach_the_driver_as_they_are(spark):
    frame = FRAME.match.optimal("t", "age").with_columns(pl.col("income").shift(30))
    table = dfmatch.on(to_spark(spark, frame))
    with pytest.raises(MatchError, match=r"^outcome column 'income' has 30 missing values"):
        table.effect("t", "income")
    assert not spark.sparkContext._jsc.getPersistentRDDs()
    with pytest.raises(MatchWarning, match="left out 30 matched rows"):
        table.effect("t", "income", missing="skip")


def test_a_report_reads_its_table_once(spark, small_parts, tmp_path):
    """Sets that are not saved could be numbered in another way the second time."""
    log = tmp_path / "rows"

    def counted(batches):
        for batch in batches:
            with log.open("a") as file:
                file.write("." * len(batch))
            yield batch

    matched = with_id(to_spark(spark, FRAME)).group_by("g").nearest("t", "age", replace=True)
    dfmatch.on(matched.mapInArrow(counted, matched.schema)).effect("t", "y", cluster="ward")
    assert len(log.read_text()) == matched.count()
