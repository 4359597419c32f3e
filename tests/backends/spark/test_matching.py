"""Matching and `summary` on a real local Spark."""

import datetime as dt
import warnings
from decimal import Decimal

import numpy as np
import polars as pl
import pytest
from polars.testing import assert_frame_equal
from sklearn.naive_bayes import GaussianNB

import dfmatch
from dfmatch import SD, Column, Lipschitz, MatchError, MatchWarning, Piecewise, Smallest
from tests.support.advice import ignores
from tests.support.invariants import check
from tests.support.pages import run_page
from tests.support.spark import ON_SPARK, to_polars, to_spark
from tests.support.studies import ROOT, simulated

# Tied scores, one large stratum, many small ones, and some with one group.
FRAME = simulated(900).select(
    "t",
    pl.col("s").round(2).clip(0.01, 0.99),
    position="id",
    person=pl.col("id") * 1009 - 400_000,
    code=pl.col("id").cast(pl.String).str.zfill(4),
    g=pl.when(pl.col("id") % 3 > 0).then(-1).otherwise(pl.col("id") % 211),
    h=pl.when(pl.col("id") % 2 == 0).then(pl.lit("a,b")).otherwise(pl.lit("a")),
    w=pl.col("id") % 5 / 50,
)
CALLS = [
    ("maximal", {"caliper": 0.02, "ratio": 2, "spread": True}),
    ("maximal", {"caliper": Column("w"), "keep": "all"}),
    ("maximal", {"caliper": Piecewise(lambda x, y: 0.013 + 0.1 * (x >= 0.5), [0.5])}),
    ("optimal", {"caliper": SD(0.2), "scale": "logit", "ratio": 2}),
    ("optimal", {"caliper": Lipschitz(lambda x, y: 0.013 + x / 7), "seed": 3}),
    ("nearest", {"order": "data", "within": {"w": 0.03}}),
    ("nearest", {"order": "random", "seed": 1}),
    ("nearest", {"replace": True, "ratio": 2, "caliper": 0.03, "keep": "all"}),
    ("optimal", {"penalty": SD(0.2), "scale": "logit", "estimand": "ATC"}),
    ("nearest", {"ratio": 2, "min_ratio": 2, "rounds": False}),
    ("nearest", {"replace": True, "ties": "spread", "estimand": "ATC", "caliper": Column("w")}),
    ("full", {"estimand": "ATE"}),
]


pytestmark = [ignores("row order", "lost rows", "ratio", "piles", "unmatched"), *ON_SPARK]


def in_input_order(matched):
    """Ids as Polars numbers them. Two sets that shared an id would be merged, and show."""
    treated, control = (
        pl.col("position").filter(t=own).min().over("match_id") for own in (True, False)
    )
    first = treated * 10**6 + control  # For the ATC, sets can share their treated row.
    number = pl.when(pl.col("match_id").is_not_null()).then(first).rank("dense").cast(pl.Int64) - 1
    return matched.with_columns(match_id=number).sort("position", "match_id")


@pytest.mark.parametrize(("partitions", "id_name"), [(1, "person"), (5, "code")])
@pytest.mark.parametrize(("verb", "options"), CALLS, ids=[verb for verb, _ in CALLS])
def test_equals_polars(spark, small_parts, verb, options, partitions, id_name):
    spark.conf.set("spark.sql.shuffle.partitions", partitions)
    spark.conf.set("spark.sql.adaptive.enabled", partitions == 1)
    table = dfmatch.on(to_spark(spark, FRAME, partitions), id=id_name).group_by("g", "h")
    matched = getattr(table, verb)("t", "s", **options)
    found = in_input_order(to_polars(matched.coalesce(1)))
    check(FRAME, found, verb, ["g", "h"], **options)
    expected = getattr(FRAME.match.group_by("g", "h"), verb)("t", "s", **options)
    assert_frame_equal(found, expected, check_exact=True)


@pytest.mark.parametrize(
    ("verb", "options"), [("subclass", {"keep": "all"}), CALLS[1], CALLS[7], *CALLS[-2:]]
)
def test_summary_equals_polars(spark, verb, options):
    matched = getattr(FRAME.match.group_by("g"), verb)("t", "s", **options)
    table = dfmatch.on(to_spark(spark, matched))
    assert_frame_equal(to_polars(table.summary("t")), matched.match.summary("t"))
    found = to_polars(table.group_by("g").summary("t"))
    assert_frame_equal(found.sort("g"), matched.match.group_by("g").summary("t").sort("g"))


def test_without_an_id_untied_scores_equal_polars(spark):
    frame = simulated(500).with_columns(
        position="id",
        g=pl.when(pl.col("id") % 50 > 0).then(pl.col("id") % 4),
        s=pl.when(pl.col("id") % 41 > 0).then("s"),
        arm=pl.when("t").then(pl.lit("yes")).otherwise(pl.lit("no")),
    )
    options = {"caliper": SD(0.1), "treated": "yes", "missing": "skip", "keep": "all"}
    matched = dfmatch.on(to_spark(spark, frame)).group_by("g").optimal("arm", "s", **options)
    expected = frame.match.group_by("g").optimal("arm", "s", **options)
    assert_frame_equal(in_input_order(to_polars(matched)), expected, check_exact=True)


def test_other_columns_come_through_unchanged(spark):
    schema = (
        "t int, `s.x` decimal(5, 2), `a``b` timestamp, naive timestamp_ntz, money decimal(38, 18), "
        "nested array<struct<at: timestamp, n: int>>, tags map<string, int>, hash binary"
    )
    at = dt.datetime(2021, 3, 28, 1, 30, 0, 123456)
    rows = [
        (
            1,
            Decimal("0.30"),
            at,
            at,
            Decimal("1.000000000000000001"),
            [(at, None)],
            {"a": 1},
            b"\0",
        ),
        (0, Decimal("0.31"), at, None, None, None, {}, None),
    ]
    spark.conf.set("spark.sql.session.timeZone", "Asia/Kolkata")
    frame = spark.createDataFrame(rows, schema).withMetadata("t", {"comment": "kept"})
    matched = dfmatch.on(frame).group_by("a`b").maximal("t", "s.x", caliper=0.02)
    assert matched.schema.fields[:-3] == frame.schema.fields
    assert [row[:-3] for row in matched.orderBy(-matched.t).collect()] == [
        tuple(r) for r in frame.collect()
    ]


def test_the_docs_example(spark):
    assert run_page(ROOT / "docs/spark.md")["matched"].unpersist().columns[-1] == "match_weight"


def test_an_empty_table(spark):
    matched = dfmatch.on(to_spark(spark, FRAME).limit(0)).group_by("g").full("t", "s")
    assert to_polars(matched).schema == FRAME.match.full("t", "s").schema
    assert dfmatch.on(matched).summary("t").first()[:3] == (0, 0, 0)


def test_calls_and_their_refusals_start_no_job(spark):
    frame = to_spark(spark, FRAME)
    plain, grouped = dfmatch.on(frame), dfmatch.on(frame).group_by("g")
    spark.sparkContext.setJobGroup("planning", "")
    matched = dfmatch.on(frame, id="person").group_by("g").nearest("t", "s", caliper=SD(1), seed=1)
    sets = dfmatch.on(matched)
    sets.summary("t")
    grouped.optimal("t", distance=dfmatch.Euclidean(["w"]))
    dfmatch.on(frame, id="person").group_by("g").risk_set("w", seed=1, person="code")
    for call, message in [
        (lambda: plain.optimal("t", "s"), "needs group_by"),
        (lambda: grouped.optimal("t", "S"), "Did you mean 's'"),
        (lambda: grouped.optimal("t", "h"), "score column 'h' is String"),
        (lambda: grouped.optimal("h", "s"), "Pass treated="),
        (lambda: grouped.optimal("t", "s", ratio=0), "whole number"),
        (lambda: grouped.optimal("t", "s", caliper=Smallest()), "Smallest caliper is not offered"),
        (lambda: grouped.optimal("t", "s", seed=1), "seed= needs a row order.*id="),
        (lambda: grouped.nearest("t", "s", order="data"), "needs a row order"),
        (lambda: grouped.nearest("t", "s", replace=True), "needs a row order"),
        (lambda: grouped.complete("t", "s"), "complete is not offered on Spark.*Polars"),
        (lambda: grouped.nearest("t", distance=dfmatch.Euclidean(["w"])), "needs a row order"),
        (
            lambda: grouped.optimal("t", distance=dfmatch.Mahalanobis(["w"], ranks=True)),
            "ranks=True is not offered on Spark.*Polars",
        ),
        (lambda: plain.optimal("t", distance=dfmatch.Mahalanobis(["w"])), "needs group_by"),
        (lambda: grouped.subclass("t", "s"), "subclass is not offered"),
        (lambda: grouped.risk_set("w", seed=1), "risk_set needs a row order"),
        (lambda: grouped.trim("t", "s"), "trim is not offered"),
        (lambda: grouped.rematch("t", "s"), "not offered"),
        (lambda: grouped.propensity("t", "w + h"), "a formula is not offered.*list of names"),
        (lambda: grouped.propensity("t", ["w"], model=GaussianNB()), "model= is not offered"),
        (lambda: grouped.propensity("t", ["w"], name="S"), "already has a column 's'"),
        (lambda: grouped.balance("t", ["W"]), "Did you mean 'w'"),
        (lambda: sets.balance("t", ["w"], before=FRAME), "it is a Polars frame"),
        (lambda: sets.effect("t", "w", adjust="s + h"), "a formula is not offered"),
        (
            lambda: sets.effect("t", "w", errors="jackknife"),
            "'jackknife' is not offered on Spark.*Polars",
        ),
        (
            lambda: sets.effect("t", "w", missing="skip_sets", cluster="h"),
            "'skip_sets' with cluster=.* is not offered",
        ),
        (lambda: sets.sensitivity("t", "w"), "sensitivity is not offered"),
        (lambda: sets.plot.balance("t", ["w"]), "plot.balance is not offered"),
        (lambda: grouped.pairs("t"), "not offered"),
        (lambda: grouped.min_caliper("t", "s", share=1), "not offered"),
        (lambda: grouped.caliper_curve("t", "s"), "not offered"),
        (lambda: dfmatch.on(frame, id="Person"), "Did you mean 'person'"),
        (lambda: dfmatch.on(FRAME, id="person"), "this frame has its own"),
    ]:
        with pytest.raises(MatchError, match=message):
            call()
    tracker = spark.sparkContext.statusTracker()
    assert tracker.getJobIdsForGroup("planning") == []
    matched.count()
    assert tracker.getJobIdsForGroup("planning") != []


@pytest.mark.parametrize(
    ("change", "options", "message"),
    [
        ({"s": pl.when(pl.col("position") >= 300).then("s")}, {}, "'s' has 300 missing values"),
        ({"g": pl.when(pl.col("position") >= 2).then("g")}, {}, "'g' has 2 missing values"),
        # No stratum holds more than two of these labels.
        ({"t": pl.col("t") * (1 + (pl.col("g") == -1))}, {"treated": 1}, "'t' has 3 labels"),
        ({"s": pl.col("s").round()}, {"scale": "logit", "caliper": SD(1)}, "strictly between"),
        ({"person": 1}, {}, "'person' must be unique"),
        ({"person": pl.col("position") // 2, "g": "position"}, {"seed": 1}, "must be unique"),
    ],
)
def test_bad_data_fails_with_the_usual_message(spark, change, options, message):
    table = dfmatch.on(to_spark(spark, FRAME.with_columns(**change)), id="person")
    matched = table.group_by("g").optimal("t", "s", **options)
    with pytest.raises(Exception, match=message):
        matched.count()


def test_summary_refuses_broken_sets(spark):
    treated = FRAME.match.optimal("t", "s").filter("t")
    with pytest.raises(Exception, match="1 treated rows and 0 controls"):
        dfmatch.on(to_spark(spark, treated)).summary("t").collect()


def test_summary_counts_the_unmatched_in_before(spark):
    matched = FRAME.match.group_by("g").nearest("t", "s", caliper=0.01, replace=True)
    table, before = dfmatch.on(to_spark(spark, matched)), to_spark(spark, FRAME.select("g", "t"))
    expected = matched.match.group_by("g").summary("t", before=FRAME)
    found = to_polars(table.group_by("g").summary("t", before=before))
    assert_frame_equal(found.sort("g"), expected.sort("g"))


def test_summary_warns_on_the_driver_that_unmatched_rows_were_dropped(spark):
    grouped = dfmatch.on(to_spark(spark, FRAME)).group_by("g")
    dropped, kept = (
        dfmatch.on(grouped.optimal("t", "s", keep=keep)) for keep in ("matched", "all")
    )
    with warnings.catch_warnings():
        warnings.simplefilter("error", MatchWarning)
        kept.summary("t")
        with pytest.raises(MatchWarning, match="before="):
            dropped.summary("t")


def test_text_is_compared_exactly_under_any_collation(spark):
    frame = FRAME.head(200).with_columns(
        h=pl.when(pl.col("position") % 2 == 0).then(pl.lit("a")).otherwise(pl.lit("A")),
        arm=pl.when("t").then(pl.lit("X")).otherwise(pl.lit("x")),
        code=pl.when(pl.col("position") < 100)
        .then("B" + pl.col("code"))
        .otherwise("a" + pl.col("code")),
    )
    table = to_spark(spark, frame)
    table = table.withColumns(
        {n: table[n].cast("string collate UTF8_LCASE") for n in ("h", "arm", "code")}
    )
    options = {"treated": "X", "replace": True, "keep": "all"}
    matched = dfmatch.on(table, id="code").group_by("h").nearest("arm", "s", **options)
    expected = frame.match.group_by("h").nearest("arm", "s", **options)
    assert_frame_equal(in_input_order(to_polars(matched)), expected)
    summary = dfmatch.on(matched).group_by("h").summary("arm", treated="X")
    assert summary.schema["h"].dataType == table.schema["h"].dataType
    assert_frame_equal(
        to_polars(summary).sort("h"), expected.match.group_by("h").summary("t").sort("h")
    )


def test_a_nan_id_is_no_set(spark):
    matched = FRAME.match.optimal("t", "s", caliper=0.01, keep="all")
    table = to_spark(spark, matched.with_columns(pl.col("match_id").cast(float).fill_null(np.nan)))
    assert_frame_equal(to_polars(dfmatch.on(table).summary("t")), matched.match.summary("t"))


@pytest.mark.parametrize("zone", ["GMT+8", "+05:30", "PST", "Z"])
def test_timestamp_keys_in_any_session_zone(spark, zone):
    spark.conf.set("spark.sql.session.timeZone", zone)
    columns = ("timestamp_seconds(id) n", "id < 2 t", "id s", "timestamp_seconds(id % 2) g")
    table = spark.range(4).selectExpr(*columns)
    table = table.selectExpr("*", "struct(g) AS nested")
    matched = dfmatch.on(table, id="n").group_by("g", "nested").optimal("t", "s")
    summary = dfmatch.on(matched).group_by("g").summary("t")
    assert sorted(map(tuple, summary.selectExpr("unix_seconds(g)", "max_distance").collect())) == [
        (0, 2),
        (1, 2),
    ]


def test_names_clash_whatever_their_case(spark):
    table = to_spark(spark, FRAME.rename({"w": "Match_ID"}))
    with pytest.raises(MatchError, match="already has a column 'Match_ID'"):
        dfmatch.on(table).group_by("g").optimal("t", "s")
    matched = to_spark(spark, FRAME.rename({"g": "Pairs"}).match.optimal("t", "s"))
    with pytest.raises(MatchError, match="both a stratum key and a column"):
        dfmatch.on(matched).group_by("Pairs").summary("t")


def test_nothing_runs_inside_a_broadcast(spark, capsys):
    spark.conf.set("spark.sql.adaptive.enabled", False)
    table = dfmatch.on(to_spark(spark, FRAME), id="person").group_by("g")
    dfmatch.on(table.nearest("t", "s", caliper=SD(0.2), replace=True)).summary("t").explain()
    plan = capsys.readouterr().out
    assert "MapInArrow" in plan
    assert "Broadcast" not in plan
