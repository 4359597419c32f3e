"""The docs' statistical figures: python -m tests.benchmarks.simulations

Each run is a stratum, so that all runs take one call.
"""

import numpy as np
import polars as pl
from scipy.special import expit

import dfmatch
from tests.benchmarks.measure import print_header, print_row

EFFECT = 2.0


def runs(count, rows, seed=0):
    """One normal confounder x. The effect on "y" is constant; "own_effect" grows with x."""
    rng = np.random.default_rng(seed)
    x = rng.normal(size=count * rows)
    score = expit(x - 1)
    treated = rng.random(len(x)) < score
    y = EFFECT * treated + x + rng.normal(size=len(x))
    columns = {"run": np.arange(len(x)) // rows, "t": treated, "x": x, "s": score, "y": y}
    return pl.DataFrame(columns).with_columns(own_effect=EFFECT + pl.col("x"))


def trade_offs(count=500):
    """For each method: pairs, the score difference left in SDs, and the effect in the matched."""
    frame = runs(count, 2000)
    width, strata = 0.2 * frame["s"].std(), frame.match.group_by("run")
    methods = {
        "maximal": strata.maximal("t", "s", caliper=width),
        "maximal, SD(0.02)": strata.maximal("t", "s", caliper=width / 10),
        "optimal": strata.optimal("t", "s", caliper=width),
        "optimal, penalty = caliper": strata.optimal("t", "s", caliper=width, penalty=width),
        "optimal, no caliper": strata.optimal("t", "s"),
        "nearest, largest first": strata.nearest("t", "s", caliper=width),
        "nearest, data order": strata.nearest("t", "s", caliper=width, order="data"),
    }
    figures = {}
    for name, matched in methods.items():
        treated, controls = matched.filter("t"), matched.filter(~pl.col("t"))
        lean = (treated["s"].mean() - controls["s"].mean()) / frame["s"].std()
        figures[name] = (treated.height / count, lean, treated["own_effect"].mean())
    return figures


def coverage(count=2000, fitted=False):
    """For each method: the mean estimate, its SD, the mean standard error, and the coverage."""
    frame = runs(count, 1000).drop("s" if fitted else [])
    frame = frame.match.group_by("run").propensity("t", ["x"], name="s") if fitted else frame
    strata, narrow = frame.match.group_by("run"), {"caliper": dfmatch.SD(0.02), "scale": "logit"}
    usual = {"caliper": dfmatch.SD(0.2), "scale": "logit"}
    methods = {
        "optimal, SD(0.02)": strata.optimal("t", "s", **narrow),
        "nearest, SD(0.02), ratio 3": strata.nearest("t", "s", ratio=3, **narrow),
        "optimal, SD(0.2)": strata.optimal("t", "s", **usual),
        "nearest, SD(0.2), replace": strata.nearest("t", "s", replace=True, **usual),
        "full": strata.full("t", "s", scale="logit"),
    }
    covers = (pl.col("conf_low") <= EFFECT) & (pl.col("conf_high") >= EFFECT)
    estimate = pl.col("estimate")
    return {
        name: matched.match.group_by("run")
        .effect("t", "y")
        .select(
            mean=estimate.mean(),
            sd=estimate.std(),
            error=pl.mean("std_error"),
            covers=covers.mean(),
        )
        .row(0)
        for name, matched in methods.items()
    }


if __name__ == "__main__":
    print_header("Method", "Pairs", "Score difference left, in SDs", "True effect in the matched")
    for name, (pairs, lean, effect) in trade_offs().items():
        print_row(name, f"{pairs:.1f}", f"{lean:.3f}", f"{effect:.2f}")
    print_header(
        "Method", "Score", "Mean estimate", "SD of estimates", "Mean std_error", "Coverage"
    )
    for fitted in (False, True):
        for name, (*sizes, covers) in coverage(fitted=fitted).items():
            print_row(
                name, "fitted" if fitted else "true", *(f"{v:.3f}" for v in sizes), f"{covers:.1%}"
            )
