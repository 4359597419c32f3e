"""`study` and its slowest steps, against plain fits of the score on the same frame.

python -m tests.benchmarks.large_studies [PART ...] [--times 10]

The parts are `long`, `wide`, `skewed`, `balance` and `income`. `--times` multiplies the rows, and
each call is then timed once. Leave `income` out of that: its matrix would not fit.
"""

import argparse
import time
import warnings
from functools import partial

import numpy as np
import polars as pl
from scipy.optimize import linear_sum_assignment
from scipy.spatial.distance import cdist
from scipy.special import expit

from dfmatch import SD, Euclidean, MatchWarning
from tests.benchmarks.measure import (
    against,
    median_seconds,
    print_header,
    print_machine,
    print_row,
    reset_peak,
    resident_bytes,
)
from tests.benchmarks.study import NAMES, ROWS, people


def coded_people(rows, codes):
    """Diagnoses that 2% to 30% of people have. One in ten bears on the treatment and outcome."""
    rng = np.random.default_rng(0)
    shares = np.geomspace(0.3, 0.02, codes)
    columns = {
        f"c{k}": (rng.random(rows) < share).astype(np.int8) for k, share in enumerate(shares)
    }
    risk = sum(rng.normal(0, 0.3) * values for values in list(columns.values())[::10])
    treated = rng.random(rows) < expit(risk - risk.mean() - 1.1)
    return pl.DataFrame({**columns, "t": treated, "y": risk + treated + rng.normal(size=rows)})


def skewed_people(rows):
    """The treatment follows the logarithms of two covariates."""
    return people(rows).with_columns(pl.col("x0", "x1").exp())


def earners(rows):
    """In its own units, income is all but the whole of a distance."""
    rng = np.random.default_rng(0)
    age, school, income = rng.normal(size=(3, rows))
    treated = rng.random(rows) < expit(income + 0.3 * age)
    columns = {"age": 40 + 10 * age, "school": 12 + 2 * school, "income": np.exp(10 + income)}
    return pl.DataFrame({**columns, "t": treated})


def study_of(frame):
    names = frame.drop("t", "y").columns
    whole = partial(frame.match.study, "t", names, outcomes="y")
    return whole, "plain fit", partial(frame.match.propensity, "t", names)


def long(times):
    yield "`study`, 20 covariates", ROWS * times, *study_of(people(ROWS * times)), 12


def wide(times):
    for codes in (200, 1000):
        rows = 20_000 * times
        yield f"`study`, {codes:,} codes", rows, *study_of(coded_people(rows, codes)), 20


def skewed(times):
    score = partial(skewed_people(ROWS * times).match.propensity, "t", NAMES)
    name = "`propensity(curves=True)`, two covariates skewed"
    yield name, ROWS * times, partial(score, curves=True), "plain fit", score, 8


def balance(times):
    scored = people(ROWS * times).match.propensity("t", NAMES)
    match = partial(scored.match.optimal, "t", "propensity", scale="logit", balance=NAMES, seed=0)
    name = "`optimal(balance=...)` with no penalty"
    yield name, ROWS * times, match, "with a penalty", partial(match, penalty=SD(0.2)), 3


def income(times):
    frame = earners(5_000 * times)
    match = partial(frame.match.optimal, "t", distance=Euclidean(frame.drop("t").columns), seed=0)

    def dense():
        points = frame.drop("t").to_numpy()
        return linear_sum_assignment(cdist(points[frame["t"]], points[~frame["t"]]))

    yield "`optimal(distance=Euclidean)`, a raw income", frame.height, match, "SciPy", dense, 2


def measured_once(call):
    """Its seconds, and the GiB above those in use before."""
    before, started = resident_bytes("VmRSS"), time.perf_counter()
    reset_peak()
    call()
    return time.perf_counter() - started, (resident_bytes("VmHWM") - before) / 2**30


if __name__ == "__main__":
    parts = {part.__name__: part for part in (long, wide, skewed, balance, income)}
    parser = argparse.ArgumentParser()
    parser.add_argument("parts", nargs="*", default=list(parts))
    parser.add_argument("--times", type=int, default=1)
    asked = parser.parse_args()
    warnings.simplefilter("ignore", MatchWarning)
    print_machine()
    print_header("Work", "Rows", "s", "Extra GiB", "Compared with", "Ratio", "Target")
    for part in asked.parts:
        for name, rows, call, other, baseline, target in parts[part](asked.times):
            once, gib = measured_once(call)
            if asked.times == 1:
                seconds = median_seconds({name: call, other: baseline}, 3)
            else:
                seconds = {name: once, other: measured_once(baseline)[0]}
            ratio = against(seconds[name] / seconds[other], target)
            print_row(name, f"{rows:,}", f"{seconds[name]:.2f}", f"{gib:.2f}", other, ratio, target)
