"""Threads, cold starts and restricted installs. Each runs apart, so that a deadlock times out."""

import os
import shutil
import subprocess
import sys
from pathlib import Path

import numba
import polars as pl
import pytest

import dfmatch
from tests.support.studies import simulated

PRELUDE = """
import polars as pl, dfmatch
frame = pl.read_parquet("study.parquet")
"""
FIRST_MATCH = "print(frame.match.optimal('t', 's', caliper=0.02)['id'].sum())"
FRAME = simulated(240_000).with_columns(
    g=pl.col("id") % 3000, site=pl.format("s{}", pl.col("id") % 9)
)


@pytest.fixture
def start(tmp_path):
    FRAME.write_parquet(tmp_path / "study.parquet")

    def start(code, **environment):
        return subprocess.Popen(
            [sys.executable, "-W", "error", "-c", PRELUDE + code],
            cwd=tmp_path,
            env=os.environ | environment,
            stdout=subprocess.PIPE,
            stderr=subprocess.PIPE,
            text=True,
        )

    return start


def output(process):
    try:
        printed, errors = process.communicate(timeout=300)
    finally:
        process.kill()
    assert process.returncode == 0, errors
    return printed.strip()


def expected():
    return str(FRAME.match.optimal("t", "s", caliper=0.02)["id"].sum())


CALLS = """
calls = [
    lambda f: f.match.maximal("t", "s", caliper=0.02),
    lambda f: f.match.maximal("t", "s", caliper=0.001),
    lambda f: f.match.group_by("site", "g").optimal("t", "s", ratio=2),
    lambda f: f.match.nearest("t", "s", caliper=dfmatch.Lipschitz(lambda x, y: x / 50)),
    lambda f: f.match.group_by("site").full("t", "s").match.summary("t"),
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


@pytest.mark.skipif(numba.config.DISABLE_JIT, reason="nothing is compiled")
def test_processes_that_start_together_on_an_empty_cache(start, tmp_path):
    cache = tmp_path / "cache"
    together = [start(FIRST_MATCH, NUMBA_CACHE_DIR=str(cache)) for _ in range(3)]
    assert [output(process) for process in together] == [expected()] * 3
    saved = {path: path.stat().st_mtime_ns for path in cache.rglob("*.nbc")}
    assert output(start(FIRST_MATCH, NUMBA_CACHE_DIR=str(cache))) == expected()
    assert saved
    assert saved == {path: path.stat().st_mtime_ns for path in cache.rglob("*.nbc")}


def test_a_read_only_install_with_no_home(start, tmp_path):
    package = tmp_path / "dfmatch"
    shutil.copytree(
        Path(dfmatch.__file__).parent, package, ignore=shutil.ignore_patterns("__pycache__")
    )
    # A file where each folder should go stops even root, which ignores permissions.
    for module in package.rglob("__init__.py"):
        (module.parent / "__pycache__").touch()
    nowhere = str(tmp_path / "study.parquet" / "nowhere")
    homes = dict.fromkeys(["HOME", "XDG_CACHE_HOME", "NUMBA_CACHE_DIR", "LOCALAPPDATA"], nowhere)
    code = f"assert dfmatch.__path__ == [{str(package)!r}]\n{FIRST_MATCH}"
    assert output(start(code, **homes)) == expected()
    assert not list(tmp_path.rglob("*.nbi"))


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


def test_import_loads_nothing_heavy_and_exports_only_the_contract(start):
    code = """
import sys
print({"numba", "sklearn", "formulaic", "matplotlib", "pyspark"} & set(sys.modules))
print(*sorted(name for name in dir(dfmatch) if name[0] != "_"))
"""
    assert output(start(code)).splitlines() == [
        "set()",
        "Column Lipschitz MatchError Piecewise SD Smallest on",
    ]
