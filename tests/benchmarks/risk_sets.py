"""Risk sets in a simulated registry: python -m tests.benchmarks.risk_sets

Each case gets five controls of the same sex and region, born within a year. It needs the extra
`benchmark`, and times R's Epi too if that is installed (Debian: r-cran-epi).
"""

import shutil
import subprocess
import sys
import tempfile
from datetime import timedelta
from functools import partial
from pathlib import Path

import polars as pl

import dfmatch
from tests.benchmarks.measure import against, median_seconds, print_header, print_machine, print_row
from tests.support.registry import registry

CAP_SECONDS = 60
# Neither can do all of it: cohortmatch has no late entry, and ccwc takes the year of birth exactly.
COHORTMATCH = """
import sys, time, warnings, pandas
from cohortmatch import match_risk_set
warnings.simplefilter("ignore")
table, started = pandas.read_csv(sys.argv[1]), time.perf_counter()
match_risk_set(table, event_time="exit", event="ill", ratio=5, exact=["sex", "region"],
               covariate_calipers={"born": 365}, random_state=1)
print(time.perf_counter() - started)
"""
CCWC = """
d <- read.csv(commandArgs(TRUE)[1]); d$year <- d$born %/% 365; suppressMessages(library(Epi))
took <- system.time(suppressWarnings(ccwc(entry = entry, exit = exit, fail = ill, controls = 5,
    match = list(sex, region, year), data = d, silent = TRUE)))
cat(took[["elapsed"]])
"""


def call(frame, **options):
    options = {"within": {"born": timedelta(days=365)}, "seed": 1, "ratio": 5} | options
    strata = dfmatch.on(frame).group_by("sex", "region")
    return partial(strata.risk_set, "ill", entry="entry", exit="exit", **options)


def against_the_sort():
    print_header("Rows", "Cases", "Call", "Seconds", "Times the sort", "Target")
    per_row = []
    for rows, repeats in ((10**6, 5), (10**7, 3)):
        frame = registry(rows)
        year = timedelta(days=365)
        calls = {
            "sort": partial(frame.sort, "born"),
            "draw": call(frame),
            "draw, and entry within a year": call(frame, within={"born": year, "entry": year}),
            "nearest in birth date": call(frame, within=None, score="born"),
        }
        seconds = median_seconds(calls, repeats)
        for name, own in seconds.items():
            target = 8 if name == "draw" else None
            share, ratio = frame["ill"].count() / rows, against(own / seconds["sort"], target)
            print_row(f"{rows:,}", f"{share:.1%}", name, f"{own:.2f}", ratio, target or "")
        per_row.append(seconds["draw"] / rows)
    print(f"\nTime per row at 10M over that at 1M: {against(per_row[1] / per_row[0], 1.5)}")


def peer_seconds(command):
    try:
        done = subprocess.run(command, capture_output=True, check=True, timeout=CAP_SECONDS)
    except subprocess.TimeoutExpired:
        return f"over {CAP_SECONDS}"
    return f"{float(done.stdout.split()[-1]):.3g}"


def against_peers(folder):
    peers = {"cohortmatch": [sys.executable, "-c", COHORTMATCH]}
    probe = ["Rscript", "-e", "library(Epi)"]
    if shutil.which("Rscript") and not subprocess.run(probe, capture_output=True).returncode:
        (folder / "ccwc.R").write_text(CCWC)
        peers["Epi::ccwc"] = ["Rscript", folder / "ccwc.R"]
    print_header("Seconds", "dfmatch", *peers)
    for rows in (10**4, 10**5, 10**6):
        frame, path = registry(rows), folder / "registry.csv"
        frame.with_columns(pl.col("ill").is_not_null()).cast(pl.Int32).write_csv(path)
        own = median_seconds({"own": call(frame)}, 5)["own"]
        others = (peer_seconds([*command, path]) for command in peers.values())
        print_row(f"{rows:,} rows", f"{own:.3g}", *others)


if __name__ == "__main__":
    print_machine()
    against_the_sort()
    with tempfile.TemporaryDirectory() as scratch:
        against_peers(Path(scratch))
