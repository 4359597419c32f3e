"""Calls from several threads. Each test runs apart, so that a deadlock times out."""

from functools import partial

import polars as pl
import pytest
from polars.testing import assert_frame_equal

from dfmatch import SD, Column
from tests.support.advice import ignores
from tests.support.processes import FIRST_MATCH, expected, output
from tests.support.studies import simulated

pytestmark = pytest.mark.deep
CALLS = """
calls = [
    lambda f: f.match.group_by("g").optimal("t", "s"),
    lambda f: f.match.maximal("t", "s", caliper=0.02),
    lambda f: f.match.maximal("t", "s", caliper=0.001),
    lambda f: f.match.group_by("site", "g").nearest("t", "s", ratio=2),
    lambda f: f.match.nearest("t", "s", caliper=dfmatch.Lipschitz(lambda x, y: x / 50)),
    lambda f: f.match.group_by("site").full("t", "s").match.summary("t", before=f),
    lambda f: f.match.propensity("t", ["g", "site"]).select(pl.col("propensity").round(9)),
] * 3
"""
AT_ONCE = {
    "threads": """
from concurrent.futures import ThreadPoolExecutor
with ThreadPoolExecutor(len(calls)) as pool:
    results = list(pool.map(lambda call: call(frame), calls))
""",
    "collect_all": "results = pl.collect_all([c(frame.lazy()) for c in calls], engine='in-memory')",
    "streaming": "results = pl.collect_all([c(frame.lazy()) for c in calls], engine='streaming')",
}


@pytest.mark.parametrize("threads", ["1", "4"])
@pytest.mark.parametrize("way", AT_ONCE)
def test_calls_at_once_equal_calls_in_turn(start, way, threads):
    compare = "\nprint({a.equals(call(frame)) for a, call in zip(results, calls, strict=True)})"
    assert output(start(CALLS + AT_ONCE[way] + compare, POLARS_MAX_THREADS=threads)) == "{True}"


@pytest.mark.parametrize("threads", ["1", "4"])
def test_over_with_thousands_of_groups(start, threads):
    code = """
over = frame.select(pl.col("s").match.optimal("t", caliper=0.02).over("g")).unnest("s")
grouped = frame.match.group_by("g").optimal("t", "s", caliper=0.02, keep="all")
print(over["match_distance"].equals(grouped["match_distance"]))
"""
    assert output(start(code, POLARS_MAX_THREADS=threads)) == "True"


def test_polars_thread_limit_is_honoured(start):
    code = f"""
import threading
started, start_thread = [], threading.Thread.start
threading.Thread.start = lambda thread: (started.append(thread), start_thread(thread))
{FIRST_MATCH}
print(bool(started))
"""
    assert output(start(code, POLARS_MAX_THREADS="1")).split() == [expected(), "False"]
    assert output(start(code, POLARS_MAX_THREADS="2")).split() == [expected(), "True"]


@ignores("row order")
@pytest.mark.parametrize("by", [[], ["g"], ["lopsided"]], ids=str)
@pytest.mark.parametrize(
    ("verb", "options"),
    [
        ("maximal", {"caliper": Column("w"), "ratio": 2, "spread": True}),
        ("maximal", {"caliper": 0.02, "estimand": "ATC", "keep": "all"}),
        ("optimal", {"penalty": SD(0.2), "scale": "logit"}),
        ("optimal", {"caliper": 0.001}),
        ("nearest", {"order": "random", "seed": 1, "ratio": 2, "within": {"w": 0.01}}),
        ("nearest", {"order": "closest", "rematch": True}),
        ("full", {}),
    ],
    ids=range(7),
)
def test_any_number_of_threads_gives_one_match(monkeypatch, verb, options, by):
    frame = simulated(40_000).with_columns(
        pl.col("s").round(4).clip(0.001, 0.999),
        g=pl.col("id") % 3001,
        lopsided=pl.col("id").clip(0, 5),
        w=pl.col("id") % 7 / 200,
    )
    call = partial(
        getattr(frame.match.group_by(by) if by else frame.match, verb), "t", "s", **options
    )
    expected = call()
    monkeypatch.setattr("polars.thread_pool_size", lambda: 5)
    monkeypatch.setattr("dfmatch._engine.threads.ROWS_WORTH_A_THREAD", 100)
    assert_frame_equal(call(), expected, check_exact=True)
