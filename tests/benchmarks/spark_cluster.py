"""Parquet to Parquet on two Spark executor processes, beside Polars (on Linux).

Install the built wheel with the extra `spark`, then: python tests/benchmarks/spark_cluster.py
It imports nothing from the checkout, so that the executors run the wheel.
"""

import multiprocessing
import os
import re
import statistics
import sys
import tempfile
import time
from concurrent.futures import ProcessPoolExecutor
from functools import partial
from pathlib import Path

import numpy as np
import polars as pl
import pyspark
from polars.testing import assert_frame_equal
from pyspark.sql import SparkSession

import dfmatch

ROWS, STRATA, ONE_STRATUM, RUNS = 20_000_000, 2000, 10_000_000, 4
COVARIATES = ["x0", "x1", "x2", "x3", "region"]


def write_tables(folder):
    rng = np.random.default_rng(0)
    treated, root = rng.random(ROWS) < 0.25, np.sqrt(rng.random(ROWS))
    scores, strata = np.where(treated, root, 1 - root), rng.integers(0, STRATA, ROWS)
    frame = pl.DataFrame({"id": np.arange(ROWS), "t": treated, "s": scores, "g": strata})
    frame.write_parquet(folder / "scored", row_group_size=1_000_000)
    x, region = rng.normal(size=(4, ROWS)), rng.integers(0, 4, ROWS)
    signal = x.sum(axis=0) / 3 + region / 5
    treated = rng.random(ROWS) < 1 / (1 + np.exp(1.6 - signal))
    frame = frame.drop("s").with_columns(
        **dict(zip(COVARIATES, x, strict=False)),
        region=pl.Series(["north", "east", "south", "west"]).gather(region),
        t=treated,
        y=2 * treated + signal + rng.normal(size=ROWS),
    )
    frame.write_parquet(folder / "study", row_group_size=1_000_000)
    frame.head(ROWS // 10).write_parquet(folder / "tenth", row_group_size=100_000)


def start_spark(folder):
    os.environ.update(
        PYSPARK_PYTHON=sys.executable,
        SPARK_HOME=pyspark.__path__[0],
        SPARK_SCALA_VERSION="2.13",
        SPARK_LOCAL_IP="127.0.0.1",
        SPARK_LOCAL_HOSTNAME="127.0.0.1",
        POLARS_MAX_THREADS="1",  # The executors inherit this.
    )
    settings = {
        "spark.master": "local-cluster[2,1,4096]",
        "spark.executor.memory": "4g",
        "spark.driver.memory": "512m",  # Less than half the study's size.
        "spark.driver.host": "127.0.0.1",
        "spark.ui.enabled": "false",
        "spark.ui.showConsoleProgress": "false",
        "spark.sql.warehouse.dir": str(folder),
    }
    return SparkSession.builder.config(map=settings).getOrCreate()


def peak_bytes(command, pid=None):
    """The largest peak memory among this process and its descendants that have that command."""
    process = Path(f"/proc/{pid or os.getpid()}")
    peaks = [0]
    if command in (process / "cmdline").read_bytes():
        peaks = [1024 * int(re.search(r"VmHWM:\s*(\d+)", (process / "status").read_text())[1])]
    for children in process.glob("task/*/children"):
        peaks += [peak_bytes(command, child) for child in children.read_text().split()]
    return max(peaks)


def race(jobs, runs=RUNS):
    """They take turns, so that a busy spell slows them all."""
    seconds = {name: [] for name in jobs}
    for _ in range(runs):
        for name, job in jobs.items():
            started = time.perf_counter()
            job()
            seconds[name].append(time.perf_counter() - started)
    for name, (first, *later) in seconds.items():
        print(f"{name}: first {first:.1f} s, then {statistics.median(later):.1f} s", flush=True)


def matched(namespace, score="s"):
    return namespace.group_by("g").optimal("t", score, caliper=0.02)


def study(table, on, save):
    scored = on(table).propensity("t", COVARIATES)
    sets = on(save(matched(on(scored), "propensity")))
    return sets.balance("t", COVARIATES, before=table), sets.effect("t", "y", adjust=COVARIATES)


class Benchmark:
    def __init__(self, folder):
        self.folder, self.spark, self.reports = folder, start_spark(folder), {}

    def read(self, name):
        return self.spark.read.parquet(str(self.folder / name))

    def write(self, frame):
        frame.write.mode("overwrite").parquet(str(self.folder / "spark"))
        return self.read("spark")

    def write_polars(self, frame):
        frame.write_parquet(self.folder / "polars")
        return frame

    def spark_study(self, name):
        found = study(self.read(name), partial(dfmatch.on, id="id"), self.write)
        self.reports["Spark"] = [pl.from_arrow(own.toArrow()) for own in found]

    def polars_study(self):
        table = pl.read_parquet(self.folder / "study")
        self.reports["Polars"] = study(table, dfmatch.on, self.write_polars)

    def driver_memory(self):
        """First, while this process has held no table."""
        for name in ("tenth", "tenth", "study"):
            self.spark_study(name)
            python, java = (peak_bytes(own) >> 20 for own in (b"spark_cluster", b"SparkSubmit"))
            print(f"The driver's peak after {name}: Python {python} MB, JVM {java} MB", flush=True)

    def whole_study(self):
        jobs = {"Polars": self.polars_study, "Spark": partial(self.spark_study, "study")}
        race({f"A whole study, {name}": job for name, job in jobs.items()}, runs=3)
        for found, expected in zip(self.reports["Spark"], self.reports["Polars"], strict=True):
            assert_frame_equal(*(own.drop("^ks_.*$") for own in (found, expected)), abs_tol=1e-6)
        print(f"Both estimate {self.reports['Spark'][1]['estimate'][0]:.6f}.")

    def matching(self):
        table, scan = self.read("scored"), pl.scan_parquet(self.folder / "scored")
        to_python = table.mapInArrow(lambda own: (batch[:0] for batch in own), table.schema)
        race(
            {
                "Matching, Polars": lambda: matched(scan.match).sink_parquet(
                    self.folder / "polars"
                ),
                "Spark only reads the rows into Python": to_python.collect,
                "Spark only copies the result": lambda: self.write(self.read("polars")),
                "Matching, Spark": lambda: self.write(matched(dfmatch.on(table, id="id"))),
            }
        )
        first_of_set = pl.col("id").min().over("match_id")
        results = [
            pl.read_parquet(self.folder / path).with_columns(match_id=first_of_set).sort("id")
            for path in ("polars", "spark/*.parquet")
        ]
        assert results[0].equals(results[1])
        print(f"Both give the same {results[0].height:,} rows.")
        one_stratum = table.filter(table.id < ONE_STRATUM).withColumn("g", table.g * 0)
        self.write(matched(dfmatch.on(one_stratum, id="id")))
        print(f"One large stratum: {peak_bytes(b'pyspark.daemon') / ONE_STRATUM:.0f} bytes a row")


def main(folder):
    print(f"dfmatch from {dfmatch.__path__[0]}, PySpark {pyspark.__version__}")
    with ProcessPoolExecutor(1, multiprocessing.get_context("spawn")) as pool:
        pool.submit(write_tables, folder).result()
    pl.thread_pool_size()  # Starts Polars' threads here before the executors' limit is set.
    benchmark = Benchmark(folder)
    benchmark.driver_memory()
    benchmark.matching()
    benchmark.whole_study()
    benchmark.spark.stop()


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as folder:
        main(Path(folder))
