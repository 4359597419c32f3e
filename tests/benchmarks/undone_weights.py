"""The warnings of weights that undo themselves, on sound studies and on broken ones.

python -m tests.benchmarks.undone_weights [RUNS]
"""

import sys
import warnings
from functools import partial

import numpy as np
import polars as pl
from scipy.special import expit
from sklearn.ensemble import HistGradientBoostingClassifier, RandomForestClassifier
from sklearn.linear_model import LogisticRegression

from tests.benchmarks.measure import print_header, print_row

ARMS, NAMES, EFFECT = ["none", "low", "high"], ["x", "u", "v"], 2
WORDS = "brings back", "memorised", "wrong arms"


def people(rng, rows, intercept):
    x, u, v, noise = rng.standard_normal((4, rows))
    t = rng.random(rows) < expit(intercept + 0.7 * x + 0.3 * u)
    arm = (np.outer(x, [0, 0.5, -0.5]) + rng.gumbel(size=(rows, 3))).argmax(axis=1)
    columns = {"x": x, "u": u, "v": v, "t": t, "arm": np.array(ARMS)[arm]}
    return pl.DataFrame(columns | {"y": EFFECT * t + x + noise, "z": arm + x + noise})


def of_two(rng, rows=2000, intercept=-0.8, model=None, **options):
    scored = people(rng, rows, intercept).match.propensity("t", NAMES, model=model)
    scored = scored.with_columns(pl.col("propensity").clip(0.001, 0.999))
    return scored.match.weight("t", "propensity", estimand="ATE", **options).match.effect("t", "y")


def of_arms(rng, rows, order=ARMS):
    scored = people(rng, rows, 0).match.propensity("arm", NAMES, arms=ARMS)
    named = scored.rename({f"propensity_{a}": f"p_{b}" for a, b in zip(ARMS, order, strict=True)})
    weighted = named.match.weight("arm", "p", arms=ARMS, estimand="ATE")
    return weighted.filter(pl.col("arm") != "low").match.effect("arm", "z", treated="high")


USUAL = {"truncate": (0.01, 0.99)}
CASES = {
    "Stabilised and truncated at 1% and 99%": partial(of_two, stabilize=True, **USUAL),
    "The same, in 20,000 people": partial(of_two, rows=20_000, stabilize=True, **USUAL),
    "Stabilised and truncated at 10% and 90%": partial(of_two, stabilize=True, truncate=(0.1, 0.9)),
    "Truncated, with 1% treated": partial(of_two, rows=20_000, intercept=-5, **USUAL),
    "`cap=0.99`": partial(of_two, cap=0.99),
    "`model=`: logistic": partial(of_two, model=LogisticRegression()),
    "`model=`: shallow boosting": partial(
        of_two, model=HistGradientBoostingClassifier(max_depth=2, max_iter=40)
    ),
    "`model=`: default boosting": partial(of_two, model=HistGradientBoostingClassifier()),
    "`model=`: a forest with leaves of 5": partial(
        of_two, model=RandomForestClassifier(30, min_samples_leaf=5)
    ),
    "Three arms, 150 people": partial(of_arms, rows=150),
    "Three arms, in alphabetical order": partial(of_arms, rows=1000, order=sorted(ARMS)),
}


def covers_and_warns(case, run):
    with warnings.catch_warnings(record=True, action="always") as caught:
        low, high = case(np.random.default_rng(run))["conf_low", "conf_high"].row(0)
    return low <= EFFECT <= high, any(word in str(w.message) for w in caught for word in WORDS)


if __name__ == "__main__":
    runs = int(sys.argv[1]) if sys.argv[1:] else 100
    print_header("Weights", "Covers", "Warns")
    for name, case in CASES.items():
        shares = np.mean([covers_and_warns(case, run) for run in range(runs)], axis=0)
        print_row(name, *(f"{share:.0%}" for share in shares))
