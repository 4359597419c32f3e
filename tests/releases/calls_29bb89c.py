"""The calls whose results release 29bb89c recorded. Each takes a study."""

import polars as pl

from dfmatch import SD, Column, Lipschitz, Piecewise, Smallest, on

NAMES = ["age", "smokes", "region"]
SLOPED = Lipschitz(lambda x, y: 0.013 + x / 7)
STEPPED = Piecewise(lambda x, y: 0.013 + 0.1 * (x >= 0.5), [0.5])


def _grouped(study):
    return study.match.group_by("site")


def _equal_groups(study):
    return study[:24]  # Its first rows take turns.


def _full(study):
    return study.match.full("t", "s", estimand="ATE")


def _everyone(study):
    return study.match.nearest("t", "s", caliper=0.06, ratio=2, keep="all")


def _reused(study):
    return _grouped(study).nearest("t", "s", caliper=0.15, ratio=2, replace=True, keep="all")


CALLS = {
    "propensity": lambda d: d.match.propensity("t", NAMES),
    "propensity formula": lambda d: d.match.propensity("t", "np.log(age) + C(site) + region"),
    "propensity grouped": lambda d: _grouped(d).propensity("t", ["age"], name="p"),
    "propensity skip": lambda d: d.match.propensity("arm", ["holed"], treated="b", missing="skip"),
    "maximal": lambda d: d.match.maximal("t", "s", caliper=0.05),
    "maximal spread": lambda d: d.match.maximal("t", "s", caliper=0.11, ratio=3, spread=True),
    "maximal Column": lambda d: d.match.maximal("t", "s", caliper=Column("w"), keep="all"),
    "maximal Piecewise": lambda d: d.match.maximal("t", "s", caliper=STEPPED, ratio=2),
    "maximal Smallest": lambda d: on(d).maximal("t", "s", caliper=Smallest(0.6), prefix="m_"),
    "optimal": lambda d: d.match.optimal("t", "s"),
    "optimal SD": lambda d: d.match.optimal("t", "s", caliper=SD(0.2), scale="logit", keep="all"),
    "optimal penalty": lambda d: d.match.optimal("t", "s", penalty=0.07, ratio=2),
    "optimal Lipschitz": lambda d: d.match.optimal("t", "s", caliper=SLOPED, seed=3),
    "optimal grouped": lambda d: _grouped(d).optimal("arm", "holed", treated="b", missing="skip"),
    "optimal treated=0": lambda d: d.match.optimal("t", "s", treated=0, ratio=2),
    "nearest": lambda d: d.match.nearest("t", "s"),
    "nearest largest": lambda d: d.match.nearest("t", "s", order="largest", ratio=2),
    "nearest smallest": lambda d: d.match.nearest("t", "s", order="smallest", caliper=SD(0.5)),
    "nearest data": lambda d: d.match.nearest("t", "s", order="data", within={"age": 6}),
    "nearest random": lambda d: d.match.nearest("t", "s", order="random", seed=7, ratio=2),
    "nearest closest": lambda d: d.match.nearest("t", "s", order="closest", ratio=2),
    "nearest closest Piecewise": lambda d: d.match.nearest(
        "t", "s", order="closest", caliper=STEPPED
    ),
    "nearest rematch": lambda d: d.match.nearest("t", "s", order="data", rematch=True, ratio=2),
    "nearest min_ratio": lambda d: d.match.nearest("t", "s", caliper=0.15, ratio=3, min_ratio=2),
    "nearest replace": lambda d: d.match.nearest("t", "s", replace=True),
    "nearest replace grouped": _reused,
    "complete": lambda d: _equal_groups(d).match.complete("t", "s"),
    "complete reverse": lambda d: _equal_groups(d).match.complete("t", "s", reverse=True),
    "full": lambda d: d.match.full("t", "s"),
    "full ATC": lambda d: _grouped(d).full("t", "s", estimand="ATC", seed=1),
    "full ATE": _full,
    "rematch": lambda d: d.match.nearest("t", "s", order="data").match.rematch("t", "s"),
    "min_caliper": lambda d: d.match.min_caliper("t", "s", share=0.8),
    "min_caliper pairs": lambda d: _grouped(d).min_caliper("t", "s", pairs=20, ratio=2),
    "caliper_curve": lambda d: d.match.caliper_curve("t", "s"),
    "pairs": lambda d: _everyone(d).match.pairs("t"),
    "pairs full": lambda d: _full(d).match.pairs("t"),
    "summary": lambda d: _everyone(d).match.summary("t"),
    "summary matched only": lambda d: d.match.optimal("t", "s").match.summary("t"),
    "summary grouped": lambda d: _grouped(_reused(d)).summary("t"),
    "balance": lambda d: _everyone(d).match.balance("t", NAMES),
    "balance formula": lambda d: _everyone(d).match.balance("t", "age + C(site)"),
    "balance no before": lambda d: d.match.optimal("t", "s").match.balance("t", NAMES),
    "balance skip": lambda d: _everyone(d).match.balance("t", ["age", "holed"], missing="skip"),
    "balance ATE": lambda d: _full(d).match.balance("t", NAMES, before=d, estimand="ATE"),
    "balance default estimand": lambda d: _full(d).match.balance("t", NAMES, before=d),
    "balance grouped": lambda d: _grouped(_reused(d)).balance("t", NAMES),
    "effect": lambda d: _everyone(d).match.effect("t", "y"),
    "effect binary": lambda d: _full(d).match.effect("t", "smokes", level=0.9),
    "effect skip": lambda d: _everyone(d).match.effect("t", "holed", missing="skip"),
    "effect grouped": lambda d: _grouped(_reused(d)).effect("t", "y"),
}
POLARS_CALLS = {
    "lazy": lambda d: _reused(d.lazy()),
    "lazy report": lambda d: _everyone(d.lazy()).match.balance("t", NAMES, before=d.lazy()),
    "expression": lambda d: d.with_columns(
        m=pl.col("s").match.optimal("t", caliper=SD(0.3)).over("site")
    ).unnest("m"),
}

# Format 1: the matched frames that were saved, and the reports on each with its study.
SAVED = {"everyone": _everyone, "reused": _reused, "full": _full}
REPORTS = {
    "summary": lambda saved, study: saved.match.summary("t"),
    "pairs": lambda saved, study: saved.match.pairs("t")[
        ["pair_id", "match_id", "match_distance", "match_weight", "y_treated", "y_control"]
    ],
    "balance": lambda saved, study: saved.match.balance("t", NAMES, before=study),
    "effect": lambda saved, study: saved.match.effect("t", "y"),
}
