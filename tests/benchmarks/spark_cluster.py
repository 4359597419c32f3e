"""Parquet to Parquet on two Spark executor processes, beside Polars (on Linux).

Install the built wheel with the extra `spark`, then: python tests/benchmarks/spark_cluster.py
It imports nothing from the checkout, so that the executors run the wheel.
"""

import os
import re
import sys
import tempfile
import time
from pathlib import Path

import numpy as np
import polars as pl
import pyspark
from pyspark.sql import SparkSession

import dfmatch

ROWS, STRATA, ONE_STRATUM = 20_000_000, 2000, 10_000_000


def write_study(path):
    rng = np.random.default_rng(0)
    treated, root = rng.random(ROWS) < 0.25, np.sqrt(rng.random(ROWS))
    scores, strata = np.where(treated, root, 1 - root), rng.integers(0, STRATA, ROWS)
    frame = pl.DataFrame({"id": np.arange(ROWS), "t": treated, "s": scores, "g": strata})
    frame.write_parquet(path, row_group_size=1_000_000)


def start_spark(folder):
    os.environ.update(
        PYSPARK_PYTHON=sys.executable,
        SPARK_HOME=pyspark.__path__[0],
        SPARK_SCALA_VERSION="2.13",
        SPARK_LOCAL_IP="127.0.0.1",
        SPARK_LOCAL_HOSTNAME="127.0.0.1",
        POLARS_MAX_THREADS="1",  # The executors inherit this. Polars here has started already.
    )
    settings = {
        "spark.master": "local-cluster[2,1,4096]",
        "spark.executor.memory": "4g",
        "spark.driver.host": "127.0.0.1",
        "spark.ui.enabled": "false",
        "spark.ui.showConsoleProgress": "false",
        "spark.sql.warehouse.dir": str(folder),
    }
    return SparkSession.builder.config(map=settings).getOrCreate()


def largest_worker_bytes():
    """The peak memory of the Python workers that this process has started."""

    def peaks(pid):
        process = Path(f"/proc/{pid}")
        if b"pyspark.daemon" in (process / "cmdline").read_bytes():
            yield 1024 * int(re.search(r"VmHWM:\s*(\d+)", (process / "status").read_text())[1])
        for children in process.glob("task/*/children"):
            for child in children.read_text().split():
                yield from peaks(child)

    return max(peaks(os.getpid()))


def timed(name, job):
    for run in ("first", "second"):
        started = time.perf_counter()
        job()
        print(f"{name}, {run} run: {time.perf_counter() - started:.1f} s", flush=True)


def matched(namespace):
    return namespace.group_by("g").optimal("t", "s", caliper=0.02)


def main(folder):
    print(f"dfmatch from {dfmatch.__path__[0]}, PySpark {pyspark.__version__}")
    source, by_polars, by_spark = (str(folder / name) for name in ("study", "polars", "spark"))
    write_study(source)
    timed("Polars", lambda: matched(pl.scan_parquet(source).match).sink_parquet(by_polars))
    spark = start_spark(folder)
    table = spark.read.parquet(source)

    def write(frame):
        matched(dfmatch.on(frame, id="id")).write.mode("overwrite").parquet(by_spark)

    timed("Spark", lambda: write(table))
    first_of_set = pl.col("id").min().over("match_id")
    results = [
        pl.read_parquet(path).with_columns(match_id=first_of_set).sort("id")
        for path in (by_polars, f"{by_spark}/*.parquet")
    ]
    assert results[0].equals(results[1])
    print(f"Both give the same {results[0].height:,} rows.")
    write(table.filter(table.id < ONE_STRATUM).withColumn("g", table.g * 0))
    print(f"One large stratum: {largest_worker_bytes() / ONE_STRATUM:.0f} bytes a row")
    spark.stop()


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as folder:
        main(Path(folder))
