"""dfmatch and R's MatchIt, on the same machine: python -m tests.benchmarks.beside_matchit FOLDER

FOLDER is that of `tests.benchmarks.acic`. `Rscript` must be on the path, with MatchIt and sandwich.
"""

import statistics
import subprocess
import sys
import tempfile
import warnings
from functools import partial
from pathlib import Path

import polars as pl

from dfmatch import MatchWarning
from tests.benchmarks.measure import median_seconds, print_header, print_machine, print_row
from tests.benchmarks.study import match, people


def acic_sets(folder):
    """Every seventh."""
    covariates = pl.read_parquet(folder / "covariates.parquet")
    sets = pl.read_parquet(folder / "sets.parquet").partition_by("setting")[::7]
    return [covariates.hstack(rows.select("y", t="z")) for rows in sets]


def in_matchit(frames):
    with tempfile.TemporaryDirectory() as folder:
        files = [f"{folder}/{at}.csv" for at in range(len(frames))]
        for frame, file in zip(frames, files, strict=True):
            frame.with_columns(pl.col("t").cast(pl.Int8)).write_csv(file)
        command = ["Rscript", Path(__file__).with_name("matchit.R"), *files]
        lines = subprocess.run(command, check=True, stdout=subprocess.PIPE, text=True).stdout
    return [tuple(map(float, line.split())) for line in lines.splitlines()]


def in_dfmatch(frame):
    names = frame.drop("t", "y").columns

    def steps(with_effect):
        matched = match(frame.match.propensity("t", names)).match
        return matched.balance("t", names), with_effect and matched.effect("t", "y", adjust=names)

    whole = partial(frame.match.study, "t", names, outcomes="y")
    calls = {"balance": partial(steps, False), "effect": partial(steps, True), "study": whole}
    return tuple(median_seconds(calls, 1).values())


if __name__ == "__main__":
    warnings.simplefilter("ignore", MatchWarning)
    print_machine()
    print_header(
        "Median seconds", "MatchIt", "And its effect", "dfmatch", "And its effect", "study"
    )
    for name, frames in (
        ("ACIC 2016", acic_sets(Path(sys.argv[1]))),
        ("100,000 rows", [people(100_000)]),
    ):
        columns = [
            *zip(*in_matchit(frames), strict=True),
            *zip(*map(in_dfmatch, frames), strict=True),
        ]
        print_row(name, *(f"{statistics.median(column):.2f}" for column in columns))
