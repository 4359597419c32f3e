"""Three or more arms: python -m tests.benchmarks.arms [RUNS | speed]"""

import sys
import warnings
from collections import Counter
from functools import cache, partial

import numpy as np
import polars as pl
from scipy.special import softmax

from dfmatch import MatchWarning
from tests.benchmarks.measure import against, median_seconds, print_header, print_machine, print_row
from tests.benchmarks.study import NAMES, ROWS, people

ARMS, X = list("abcde"), ["x0", "x1", "x2", "x3", "b0", "b1"]
INTERCEPTS = np.array([0, -0.4, -0.9, -0.6, -1.1])
SLOPES = np.array(
    [
        [0, 0, 0, 0, 0, 0],
        [0.4, -0.2, 0.2, 0, 0.3, -0.3],
        [-0.3, 0.4, 0.2, 0, -0.3, 0.3],
        [0.2, 0.3, -0.3, 0, 0.4, 0],
        [0.5, 0.1, 0, 0.2, 0, -0.4],
    ]
)
# The arms, the rows, and how the design differs from the plain one.
CASES = [
    (3, 600, "plain"),
    (3, 3000, "plain"),
    (5, 3000, "plain"),
    (3, 3000, "bent and sorted"),
    (3, 3000, "poor overlap"),
]


def population(rows, rng, count, kind):
    """The covariates, and for each arm everyone's probability of it and mean outcome in it."""
    x = np.column_stack([rng.normal(size=(rows, 4)), rng.random((rows, 2)) < [0.5, 0.3]])
    logits = INTERCEPTS[:count] + x @ SLOPES[:count].T * (5 if kind == "poor overlap" else 1)
    base = x @ [1, 0.5, -0.5, 0.3, 0.5, 0]
    if kind == "bent and sorted":
        logits[:, 1] += 0.8 * np.abs(x[:, 3]) - 0.6
        base += 1.5 * np.abs(x[:, 3])
    effects = np.arange(count) * (0.5 + 0.3 * x[:, :1]) + (np.arange(count) == 1) * 0.5 * x[:, 1:2]
    return x, softmax(logits, axis=1), base[:, None] + effects


@cache
def truth(count, kind, estimand):
    _, scores, means = population(2_000_000, np.random.default_rng(0), count, kind)
    tilts = None if estimand == "ATE" else 1 / (1 / scores).sum(axis=1)
    return np.average(means[:, 1:] - means[:, :1], 0, tilts)


def several_arms(rows, rng, count=3, kind="plain"):
    x, scores, means = population(rows, rng, count, kind)
    arms = (rng.random((rows, 1)) > scores.cumsum(axis=1)).sum(axis=1)
    outcomes = means[np.arange(rows), arms] + rng.normal(size=rows)
    frame = pl.DataFrame(x, X).with_columns(t=np.take(ARMS, arms), y=outcomes)
    return frame.sort("t", "y") if kind == "bent and sorted" else frame


def one_run(count, rows, kind, estimand, run):
    """Whether each main interval covers, and the checks that object."""
    frame = several_arms(rows, np.random.default_rng([rows, count, run]), count, kind)
    with warnings.catch_warnings(action="ignore", category=MatchWarning):
        study = frame.match.study("t", X, arms=ARMS[:count], estimand=estimand, outcomes="y")
    low, high = study.effects.filter(analysis="weighted")["conf_low", "conf_high"].to_numpy().T
    true = truth(count, kind, estimand)
    return (low <= true) & (true <= high), set(study.checks.filter(passes=False)["check"])


def coverage(runs, cases=CASES):
    print_header("Arms", "Rows", "Design", "Estimand", "Covers", "A check objects", "Which")
    for case in cases:
        for estimand in ("ATE", "ATO"):
            covers, failed = zip(*(one_run(*case, estimand, at) for at in range(runs)), strict=True)
            shares = ", ".join(f"{share:.1%}" for share in np.mean(covers, axis=0))
            objects, which = np.mean(list(map(bool, failed))), Counter(t for f in failed for t in f)
            print_row(*case, estimand, shares, f"{objects:.1%}", dict(which))


def speed():
    from sklearn.linear_model import LogisticRegression

    frame, rng = people(ROWS), np.random.default_rng(1)
    is_third = pl.Series(rng.normal(size=ROWS)) + pl.col("x1") / 2 > 0.7
    frame = frame.with_columns(arm=pl.when(is_third).then(2).otherwise(pl.col("t").cast(pl.Int32)))
    library = LogisticRegression(C=np.inf, solver="newton-cholesky", tol=1e-10)
    calls = {
        "two groups": partial(frame.match.propensity, "t", NAMES),
        "three arms": partial(frame.match.propensity, "arm", NAMES, arms=[0, 1, 2]),
        "scikit-learn": lambda: library.fit(frame[NAMES], frame["arm"]).predict_proba(frame[NAMES]),
    }
    seconds = median_seconds(calls, 3)
    print_header("The score on 1M rows", "ms", "Times that of two groups")
    for name, own in seconds.items():
        target = 4 if name == "three arms" else None
        print_row(name, f"{own * 1e3:.0f}", against(own / seconds["two groups"], target))


if __name__ == "__main__":
    print_machine()
    if sys.argv[1:] == ["speed"]:
        speed()
    else:
        coverage(int(sys.argv[1]) if sys.argv[1:] else 400)
