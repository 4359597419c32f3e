"""The calls whose results release 8fd6513 recorded: each verb and argument that it added."""

from datetime import timedelta

import numpy as np
import pandas as pd
import polars as pl
from matplotlib.figure import Figure

from dfmatch import SD, Euclidean, Mahalanobis

NAMES = ["age", "z", "region"]
NEAR = Mahalanobis(NAMES)
WEIGHTED = {"sampling_weights": "sampling"}
FOLLOWED = {"entry": "entry", "exit": "exit"}
SURVIVAL = {"measure": "hazard_ratio", "time": "months"}


def _grouped(study):
    return study.match.group_by("site")


def _pairs(study):
    return study.match.nearest("t", "s", caliper=0.1, ratio=2, keep="all").match


def _reused(study):
    return study.match.nearest("t", "s", replace=True, ratio=2, keep="all").match


def _classes(study):
    return study.match.subclass("t", "s", classes=4, estimand="ATE", keep="all")


def _cells(study):
    return study.match.coarsened("t", ["age", "region"], bins={"age": 4}, keep="all")


def _risk_sets(study):
    return study.match.risk_set("ill", **FOLLOWED, ratio=2, seed=5, keep="all")


def _by_day(study, verb, **options):
    """Matches on the entry as a duration, which is then dropped."""
    if isinstance(study, pd.DataFrame):
        timed = study.assign(day=pd.to_timedelta(study["entry"], "D"))
        return getattr(timed.match, verb)("t", **options).drop(columns="day")
    timed = study.with_columns(day=pl.duration(days="entry"))
    return getattr(timed.match, verb)("t", **options).drop("day")


def _drawn(study, plot, *arguments, **options):
    """The figures that a plot shows, without those of its layout."""
    ax = getattr(_pairs(study).plot, plot)("t", *arguments, ax=Figure().add_subplot(), **options)
    if plot == "balance":
        parts = [points.get_offsets()[:, 0] for points in ax.collections]
    elif plot == "survival":
        parts = [line.get_ydata() for line in ax.lines[:2]]
    else:
        parts = [bars.get_data().values for bars in ax.patches]
    return pl.DataFrame({"drawn": np.concatenate([np.asarray(part) for part in parts])})


def _is_a_page(study, *arguments, **options):
    """Its wording, layout and checks may change."""
    page = _pairs(study).report("t", *arguments, title="Its title", **options)
    return float("Its title" in page._repr_html_() and callable(page.save))


CALLS = {
    "propensity indicate": lambda d: d.match.propensity("t", ["age", "holed"], missing="indicate"),
    "propensity weighted": lambda d: d.match.propensity("t", NAMES, **WEIGHTED),
    "propensity coefficients": lambda d: d.match.coefficients("t", "age + C(hospital) + I(2*age)"),
    "propensity coefficients weighted": lambda d: _grouped(d).coefficients("t", NAMES, **WEIGHTED),
    "propensity coefficients indicate": lambda d: d.match.coefficients(
        "arm", ["holed"], treated="b", missing="indicate"
    ),
    "maximal ATC": lambda d: d.match.maximal("t", "s", caliper=0.05, ratio=2, estimand="ATC"),
    "optimal ATC": lambda d: d.match.optimal("t", "s", penalty=SD(0.2), estimand="ATC"),
    "optimal Mahalanobis": lambda d: d.match.optimal("t", distance=NEAR, penalty=1.5),
    "optimal Mahalanobis within": lambda d: _grouped(d).optimal(
        "t", "s", distance=NEAR, caliper=0.2, within={"age": 9}, seed=2
    ),
    "optimal Euclidean": lambda d: d.match.optimal("t", distance=Euclidean(["y", "z"], limit=0.5)),
    "optimal days": lambda d: _by_day(d, "optimal", score="day", caliper=timedelta(days=1)),
    "nearest ATC": lambda d: d.match.nearest("t", "s", estimand="ATC", replace=True),
    "nearest ranks": lambda d: d.match.nearest("t", distance=Mahalanobis(NAMES, ranks=True)),
    "nearest Mahalanobis": lambda d: d.match.nearest("t", distance=NEAR, order="closest", ratio=2),
    "nearest in turn": lambda d: d.match.nearest("t", "s", ratio=2, min_ratio=2, rounds=False),
    "nearest spread": lambda d: d.match.nearest("t", "s", replace=True, ties="spread"),
    "nearest all ties": lambda d: d.match.nearest("t", "s", replace=True, ties="all"),
    "nearest within days": lambda d: _by_day(
        d, "nearest", score="s", within={"day": timedelta(days=2)}
    ),
    "subclass": lambda d: d.match.subclass("t", "s"),
    "subclass ATE": _classes,
    "subclass cuts": lambda d: _grouped(d).subclass(
        "arm", "s", classes=[0.3, 0.5], estimand="ATC", treated="b", prefix="m_", **WEIGHTED
    ),
    "subclass skip": lambda d: d.match.subclass("t", "holed", classes=3, missing="skip"),
    "coarsened": lambda d: d.match.coarsened("t", ["age", "smokes"]),
    "coarsened bins": _cells,
    "coarsened cuts": lambda d: _grouped(d).coarsened(
        "t", ["holed"], bins={"holed": [12, 16]}, missing="skip", estimand="ATE", **WEIGHTED
    ),
    "coarsened exact": lambda d: d.match.coarsened("t", ["region", "hospital"], bins="exact"),
    "trim": lambda d: _grouped(d).trim("t", "s"),
    "trim treated": lambda d: d.match.trim("t", "holed", drop="treated", missing="skip"),
    "trim between": lambda d: d.match.trim("arm", "s", between=(0.25, 0.5), treated="b"),
    "risk_set": _risk_sets,
    "risk_set nearest": lambda d: _grouped(d).risk_set(
        "ill", exit="exit", score="s", caliper=SD(0.5), ratio=2, min_ratio=2, prefix="m_"
    ),
    "risk_set once": lambda d: d.match.risk_set(
        "ill", **FOLLOWED, replace=False, person="person", closed="both", seed=1
    ),
    "risk_set within": lambda d: d.match.risk_set(
        "ill", **FOLLOWED, within={"age": 8, "holed": 5}, missing="skip", seed=1
    ),
    "summary before": lambda d: d.match.optimal("t", "s").match.summary("t", before=d),
    "summary classes": lambda d: _cells(d).match.summary("t"),
    "balance unmatched": lambda d: d.match.balance("t", NAMES),
    "balance indicate": lambda d: _pairs(d).balance("t", ["age", "holed"], missing="indicate"),
    "balance weighted": lambda d: _pairs(d).balance("t", "age * region + I(z**2)", **WEIGHTED),
    "table1": lambda d: _pairs(d).table1("t", [*NAMES, "smokes"], labels={"age": "Age"}),
    "table1 classes": lambda d: _classes(d).match.table1("t", NAMES, before=d, **WEIGHTED),
    "table1 ATC": lambda d: _grouped(d).table1(
        "arm", ["holed"], estimand="ATC", treated="b", missing="indicate"
    ),
    "effect adjusted": lambda d: _pairs(d).effect("t", "y", adjust=NAMES, details=True),
    "effect formula": lambda d: _reused(d).effect("t", "y", adjust="z + I(age**2)", estimand="ATE"),
    "effect by site": lambda d: _pairs(d).group_by("site").effect("t", "y", adjust=["z"]),
    "effect risk_ratio": lambda d: _pairs(d).effect(
        "t", "dead", measure="risk_ratio", adjust=["age"], details=True
    ),
    "effect odds_ratio": lambda d: _reused(d).effect(
        "t", "dead", measure="odds_ratio", details=True
    ),
    "effect hazard_ratio": lambda d: _pairs(d).effect("t", "dead", **SURVIVAL, details=True),
    "effect cluster": lambda d: _reused(d).effect("t", "y", cluster="hospital", **WEIGHTED),
    "effect skip_sets": lambda d: _pairs(d).effect("t", "holed", missing="skip_sets"),
    "effect classes": lambda d: _classes(d).match.effect("t", "dead", adjust=["z"], details=True),
    "effect classes cluster": lambda d: _cells(d).match.effect("t", "y", cluster="hospital"),
    "effect classes hazard_ratio": lambda d: _cells(d).match.effect("t", "dead", **SURVIVAL),
    "sensitivity": lambda d: _pairs(d).sensitivity("t", "y"),
    "sensitivity less": lambda d: _pairs(d).sensitivity(
        "arm", "holed", gammas=[1, 2], alternative="less", treated="b", missing="skip_sets"
    ),
    "plot.balance": lambda d: _drawn(
        d, "balance", ["age", "z"], sort=True, absolute=True, labels={"z": "Z"}, **WEIGHTED
    ),
    "plot.scores": lambda d: _drawn(d, "scores", "s", bins=5, density=True, **WEIGHTED),
    "plot.covariate": lambda d: _drawn(d, "covariate", "holed", bins=4, missing="skip"),
    "plot.survival": lambda d: _drawn(d, "survival", "dead", "months", **WEIGHTED),
    "report": lambda d: _is_a_page(
        d, None, ["age"], outcome="dead", cluster="hospital", **SURVIVAL, **WEIGHTED
    ),
}
POLARS_CALLS = {
    "lazy risk_set": lambda d: _risk_sets(d.lazy()),
    "lazy effect": lambda d: _cells(d.lazy()).match.effect("t", "y", adjust=["z"]),
    "expression subclass": lambda d: d.with_columns(
        m=pl.col("s").match.subclass("t", classes=3).over("site")
    ).unnest("m"),
}


def _treatment(saved):
    return "match_case" if "match_case" in saved.columns else "t"


def _described(saved, study, verb):
    before = None if "match_case" in saved.columns else study
    return getattr(saved.match, verb)(_treatment(saved), NAMES, before=before)


# Format 2: the frames of classes and of risk sets that were saved, and the reports on each.
SAVED = {"classes": _classes, "cells": _cells, "risk_sets": _risk_sets}
REPORTS = {
    "summary": lambda saved, study: saved.match.summary(_treatment(saved)),
    "balance": lambda saved, study: _described(saved, study, "balance"),
    "table1": lambda saved, study: _described(saved, study, "table1"),
    "effect": lambda saved, study: saved.match.effect(_treatment(saved), "y", adjust=["z"]),
}
