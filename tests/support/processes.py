"""Runs code in a new process, on a study that it finds as `frame`."""

import os
import subprocess
import sys

import polars as pl

from tests.support.studies import simulated

PRELUDE = """
import polars as pl, dfmatch
frame = pl.read_parquet("study.parquet")
"""
COMPILE_ALL = "dfmatch._kernels.compiler.pacing.PROCESS.choice = True\n"
FIRST_MATCH = "print(frame.match.optimal('t', 's', caliper=0.02)['id'].sum())"
FRAME = simulated(240_000).with_columns(
    g=pl.col("id") % 3000, site=pl.format("s{}", pl.col("id") % 9)
)


def starter(tmp_path):
    FRAME.write_parquet(tmp_path / "study.parquet")

    def start(code, is_paced=False, **environment):
        code = code if is_paced else COMPILE_ALL + code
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
