"""Whole processes, with the compile cache empty and warm: python -m tests.benchmarks.first_run

Each reads a CSV file of NHEFS, of rows drawn from it, or of simulated rows with two skewed
covariates. The baseline imports pandas and Polars.
Name `studies`, `verbs` or `loop` to run only that.
"""

import os
import statistics
import subprocess
import sys
import tempfile
import time
from pathlib import Path

import numpy as np
from causaldata import nhefs_complete

from tests.benchmarks.large_studies import skewed_people
from tests.benchmarks.measure import against, print_header, print_machine, print_row
from tests.benchmarks.study import NAMES

COVARIATES = ["sex", "race", "age", "education", "wt71"]
COVARIATES += ["smokeintensity", "smokeyrs", "exercise", "active"]
BARE = "import pandas as pd, polars"
START = f"""{BARE}, dfmatch, warnings
from dfmatch import SD, Lipschitz, Mahalanobis
warnings.simplefilter("ignore")
df = pd.read_csv("{{}}.csv", dtype=dict.fromkeys(["education", "exercise", "active"], "category"))
x = {COVARIATES}
"""
FOUR_STEPS = """
m = df.match.propensity("qsmk", x).match.optimal(
    "qsmk", "propensity", penalty=SD(0.2), scale="logit", keep="all", seed=1
)
m.match.table1("qsmk", x), m.match.effect("qsmk", "wt82_71", adjust=x)
"""
STUDY = 'df.match.study("qsmk", x, outcomes="wt82_71").save("page.html")'
CURVED_STUDY = f"""{BARE}, dfmatch
pd.read_csv("skewed.csv").match.study("t", {NAMES}, outcomes="y")
"""
LOOP = 'for _ in range(2000): df.match.optimal("qsmk", "score", caliper=0.02)'
OF_A_TABLE = [
    'propensity("qsmk", x)',
    'propensity("qsmk", x, curves=True)',
    'propensity("qsmk", "sex + age + I(age**2)")',
    'maximal("qsmk", "score", caliper=0.02)',
    'maximal("qsmk", "score", caliper=Lipschitz(lambda x, y: 0.02))',
    'optimal("qsmk", "score")',
    'optimal("qsmk", "score", penalty=SD(0.2), balance=x)',
    'optimal("qsmk", "score", penalty=SD(0.2), balance=x, tolerance=0.01)',
    'optimal("qsmk", distance=Mahalanobis(x))',
    'nearest("qsmk", "score", within={"age": 2})',
    'nearest("qsmk", "score", order="closest", ratio=2)',
    'nearest("qsmk", distance=Mahalanobis(x))',
    'full("qsmk", "score")',
    'subclass("qsmk", "score")',
    'coarsened("qsmk", x)',
    'cardinality("qsmk", x)',
    'weight("qsmk", balance=x)',
    'risk_set("days", event="death", ratio=4, within={"age": 2}, seed=1)',
    'caliper_curve("qsmk", "score", calipers=[0.001, 0.01, 0.1])',
    'group_by("age").propensity("qsmk", ["sex", "wt71"])',
    'study("qsmk", x, outcomes="wt82_71")',
]
OF_A_MATCH = [
    'balance("qsmk", x)',
    'effect("qsmk", "wt82_71", adjust=x, errors="jackknife")',
    'effect("qsmk", "death", time="days", measure="hazard_ratio")',
    'conditional("death", ["qsmk", "age", "wt71"])',
    'sensitivity("qsmk", "wt82_71")',
    'plot.balance("qsmk", x)',
    'report("qsmk", "score", x, outcome="wt82_71")',
]


def write_files(folder):
    rng = np.random.default_rng(0)
    nhefs = nhefs_complete.load_pandas().data
    nhefs.to_csv(folder / "nhefs.csv", index=False)
    skewed_people(30_000).write_csv(folder / "skewed.csv")
    for rows in (1_000, 2_000, 30_000, 1_000_000):
        df = nhefs[[*COVARIATES, "qsmk", "wt82_71", "death"]]
        df = df.sample(rows, replace=True, random_state=0, ignore_index=True)
        df[["wt71", "wt82_71"]] += rng.normal(size=(rows, 2))
        if rows <= 2_000:
            df = df.match.propensity("qsmk", COVARIATES, name="score")
            df["days"] = rng.exponential(size=rows)
        df.to_csv(folder / f"{rows}.csv", index=False)
        if rows == 2_000:
            matched = df.match.optimal("qsmk", "score", caliper=0.02, keep="all")
            matched.to_csv(folder / "matched.csv", index=False)


def seconds(folder, code, is_warm=False):
    with tempfile.TemporaryDirectory() as empty:
        environment = os.environ | ({} if is_warm else {"NUMBA_CACHE_DIR": empty})
        started = time.perf_counter()
        subprocess.run([sys.executable, "-c", code], cwd=folder, env=environment, check=True)
        return time.perf_counter() - started


def row(folder, name, code, is_warm, target, runs=3):
    times = [(seconds(folder, BARE), seconds(folder, code, is_warm)) for _ in range(runs)]
    bare, taken = map(statistics.median, zip(*times, strict=True))
    cache = "warm" if is_warm else "empty"
    print_row(
        name, cache, f"{bare:.2f}", f"{taken:.2f}", against(taken / bare, target), target or ""
    )


def studies(folder):
    for name, code, targets in (
        ("Four steps on NHEFS", START.format("nhefs") + FOUR_STEPS, (2, 2)),
        ("`study` on NHEFS, saved", START.format("nhefs") + STUDY, (5, None)),
        ("Four steps on 30,000 rows", START.format(30_000) + FOUR_STEPS, (5, None)),
        ("`study` on 30,000 rows with curves", CURVED_STUDY, (8, None)),
        ("Four steps on 1M rows", START.format(1_000_000) + FOUR_STEPS, (None, None)),
    ):
        for is_warm, target in enumerate(targets):
            row(folder, name, code, is_warm, target)


def verbs(folder):
    for file, calls in ((2_000, OF_A_TABLE), ("matched", OF_A_MATCH)):
        for call in calls:
            row(folder, f"`{call}`", f"{START.format(file)}df.match.{call}", False, 3, runs=3)


def loop(folder):
    for is_warm in (False, True):
        row(folder, "2,000 matches of 1,000 rows", START.format(1_000) + LOOP, is_warm, None, 3)


if __name__ == "__main__":
    print_machine()
    with tempfile.TemporaryDirectory() as name:
        write_files(Path(name))
        print_header("Process", "Cache", "Import: s", "Seconds", "Ratio", "Target")
        for part in (studies, verbs, loop):
            if part.__name__ in (sys.argv[1:] or [part.__name__]):
                part(Path(name))
