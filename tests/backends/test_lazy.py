"""Lazy queries, expressions and the frames' own grouping."""

import polars as pl
import pyarrow.parquet as pq
import pytest
from polars.testing import assert_frame_equal

from dfmatch import SD, Column, MatchError
from tests.support.advice import ignores
from tests.support.invariants import COLUMNS
from tests.support.studies import simulated

FRAME = simulated(3000).with_columns(g=pl.col("id") % 7, unused=pl.col("id").cast(pl.String))
engines = pytest.mark.parametrize("engine", ["in-memory", "streaming"])


def matched(frame, **options):
    return frame.match.maximal("t", "s", caliper=0.01, **options)


def test_a_lazy_call_reads_nothing():
    def explode(frame):
        raise AssertionError("the frame was read")

    lazy = matched(FRAME.lazy().map_batches(explode))
    assert lazy.collect_schema() == matched(FRAME).schema
    assert "pairs" in lazy.match.summary("t").collect_schema()
    assert "id_control" in lazy.match.pairs("t").collect_schema()
    with pytest.raises(Exception, match="the frame was read"):
        lazy.collect()


@engines
@pytest.mark.parametrize("keep", ["matched", "all"])
@pytest.mark.parametrize(
    "then",
    [
        lambda frame: frame.filter(pl.col("s") > 0.5),
        lambda frame: frame.filter("t").select("match_id"),
        lambda frame: frame.filter(pl.col("id") < 100).head(20),
        lambda frame: frame.head(9),
        lambda frame: frame.tail(9),
        lambda frame: frame.select(pl.len()),
        lambda frame: frame.match.pairs("t").filter(pl.col("s_control") > 0.5).head(5),
        lambda frame: frame.match.summary("t").select("pairs"),
    ],
)
@ignores("unmatched")
def test_later_steps_do_not_change_the_pairs(tmp_path, engine, keep, then):
    FRAME.write_parquet(tmp_path / "study.parquet", row_group_size=200)
    lazy = matched(pl.scan_parquet(tmp_path / "study.parquet"), keep=keep)
    assert_frame_equal(then(lazy).collect(engine=engine), then(matched(FRAME, keep=keep)))


@engines
@ignores("unmatched")
def test_unused_columns_are_not_read(tmp_path, engine):
    path = tmp_path / "study.parquet"
    FRAME.write_parquet(path)
    chunk = pq.read_metadata(path).row_group(0).column(FRAME.columns.index("unused"))
    with path.open("r+b") as file:  # Ruin that column, so that reading it must fail.
        file.seek(chunk.dictionary_page_offset or chunk.data_page_offset)
        file.write(b"\xff" * chunk.total_compressed_size)
    lazy, eager = matched(pl.scan_parquet(path)), matched(FRAME)
    for query in (
        lambda frame: frame.select("id", "match_id"),
        lambda frame: frame.match.summary("t"),
        lambda frame: frame.match.pairs("t").select("id_control"),
    ):
        assert_frame_equal(query(lazy).collect(engine=engine), query(eager))
    with pytest.raises(pl.exceptions.PolarsError):
        lazy.collect(engine=engine)


@engines
def test_an_expression_sees_its_own_group(engine):
    expression = pl.col("s").match.maximal("t", caliper=SD(0.05)).alias("m")
    apart = pl.concat(
        part.match.maximal("t", "s", caliper=SD(0.05), keep="all")
        for part in FRAME.partition_by("g")
    ).sort("id")
    over = FRAME.lazy().with_columns(expression.over("g")).unnest("m")
    assert_frame_equal(over.collect(engine=engine), apart)
    listed = FRAME.lazy().group_by("g").agg("id", expression).explode("id", "m").unnest("m")
    assert_frame_equal(listed.collect(engine=engine).sort("id")[COLUMNS], apart[COLUMNS])


def test_an_expression_takes_expressions():
    expression = (pl.col("s") * 1).match.maximal(pl.col("t").not_(), caliper=0.01, treated=False)
    assert_frame_equal(FRAME.select(expression).unnest("s"), matched(FRAME, keep="all")[COLUMNS])


def test_expression_errors():
    with pytest.raises(MatchError, match="no keep="):
        pl.col("s").match.maximal("t", caliper=1, keep="all")
    with pytest.raises(Exception, match="score column 'unused' is String"):
        FRAME.select(pl.col("unused").match.maximal("t", caliper=1))
    with pytest.raises(Exception, match="differ in length"):
        FRAME.select(pl.col("s").head(5).match.maximal("t", caliper=1))


def test_native_grouping_works():
    expected = FRAME.match.group_by("g").maximal("t", "s", caliper=0.01)["id"].to_list()
    assert sorted(FRAME.group_by("g").map_groups(matched)["id"]) == expected
    assert sorted(FRAME.to_pandas().groupby("g")[["id", "t", "s"]].apply(matched)["id"]) == expected


@ignores("row order")
@engines
@pytest.mark.parametrize(
    "query",
    [
        lambda f: f.with_columns(k=1, s=0.5).match.group_by("k").optimal("t", "s"),
        lambda f: f.match.nearest("t", "s", within={"s": 0.01, "g": 0}, caliper=Column("s")),
        lambda f: matched(f.with_columns(pl.col("s").round(1)).sort("unused")).select(pl.sum("id")),
        lambda f: f.reverse().match.nearest("t", "s", order="data").unique("id").sort("id"),
        lambda f: f.match.nearest("t", "s", replace=True).filter(pl.col("s") < 0.5).head(30),
        lambda f: f.match.propensity("t", ["s"]).filter("t").select(pl.col("propensity").round(9)),
        lambda f: pl.concat([matched(f), matched(f, ratio=2), matched(f.filter(g=1))]),
        lambda f: matched(f.filter(g=-1)).match.summary("t"),
        lambda f: matched(f).match.rematch("t", "s").match.group_by("unused").effect("t", "s"),
    ],
)
@ignores("unmatched", "ratio", "broken sets", "no estimate")
def test_the_optimiser_changes_nothing(engine, query):
    assert_frame_equal(query(FRAME.lazy()).collect(engine=engine), query(FRAME))
