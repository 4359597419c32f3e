"""Tables that are sorted, that change between readings, or that have odd columns."""

import polars as pl
import pytest
from polars.testing import assert_frame_equal

import dfmatch
from dfmatch import MatchError
from tests.support.spark import ON_SPARK, to_polars, to_spark, with_sets_named

pytestmark = ON_SPARK


def test_without_an_id_ties_are_shuffled(spark):
    table = spark.range(0, 4000, 1, 1).selectExpr("id % 10 = 0 AS t", "0.5D AS s", "1 AS g", "id")
    matched = to_polars(dfmatch.on(table).group_by("g").optimal("t", "s"))
    assert matched.filter(t=False)["id"].mean() == pytest.approx(2000, abs=200)


def changing(spark, name):
    """A table in which one column is drawn anew at each reading."""
    table = spark.range(300).selectExpr("id % 3 = 0 AS t", "id / 300 AS s", "id % 4 AS g", "id")
    return table.withColumn(name, table[name] + _random())


def _random():
    from pyspark.sql import functions as F

    return F.expr("cast(reflect('java.lang.Math', 'random') AS double)")


@pytest.mark.parametrize(("name", "options"), [("id", {"seed": 1}), ("s", {})])
def test_a_match_refuses_readings_that_disagree(spark, name, options):
    table = changing(spark, name)
    with pytest.raises(Exception, match="two readings.*localCheckpoint"):
        dfmatch.on(table, id="id").group_by("g").optimal("t", "s", **options).count()
    fixed = dfmatch.on(table.localCheckpoint(), id="id")
    assert fixed.group_by("g").optimal("t", "s", **options).count() == 200


def test_a_score_refuses_them_too(spark):
    with pytest.raises(MatchError, match="two readings.*localCheckpoint"):
        dfmatch.on(changing(spark, "s")).propensity("t", ["s"])


def test_intervals_are_carried_along(spark):
    months = ["make_ym_interval(1, cast(id AS int)) AS span", "array(INTERVAL 2 YEARS) AS spans"]
    table = spark.range(40).selectExpr("id % 2 = 0 AS t", "id", "1 AS g", *months)
    matched = dfmatch.on(dfmatch.on(table).propensity("t", ["id"])).group_by("g").optimal("t", "id")
    assert matched.select(*table.columns).exceptAll(table).count() == 0
    assert matched.dtypes[:5] == table.dtypes
    with pytest.raises(MatchError, match="'odd' holds calendar intervals"):
        dfmatch.on(table.selectExpr("*", "make_interval(1) AS odd")).group_by("g").full("t", "id")


def test_a_null_key_is_no_second_stratum(spark):
    frame = (
        pl.DataFrame(
            {
                "who": [0, 0, 1, 2, 2, 3],
                "g": [None, 1, 1, 1, None, 1],
                "entry": [0, 4, 0, 0, 8, 0],
                "days": [4, 9, 6, 8, 9, 9],
                "event": [1, 0, 1, 0, 0, 0],
            }
        )
        .with_row_index("position")
        .cast(pl.Int64)
    )
    options = {"event": "event", "entry": "entry", "person": "who", "missing": "skip"}
    options |= {"ratio": 9, "seed": 1}
    found = (
        dfmatch.on(to_spark(spark, frame), id="position").group_by("g").risk_set("days", **options)
    )
    expected = frame.match.group_by("g").risk_set("days", **options)
    assert expected["who"].to_list() == [1, 2, 3]
    assert_frame_equal(with_sets_named(to_polars(found)), with_sets_named(expected))
