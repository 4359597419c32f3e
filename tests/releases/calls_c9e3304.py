"""The calls whose results release c9e3304 recorded: each verb and argument that it added."""

import numpy as np
import pandas as pd
import polars as pl
from matplotlib.figure import Figure

from dfmatch import SD

NAMES = ["age", "z", "region"]
WEIGHTED = {"sampling_weights": "sampling"}
BY_A_YEAR = {"time": "months", "horizon": 12}
HAZARDS = {"time": "months", "measure": "hazard_ratio"}
LABELLED = {"event": "cancer", "censored": "alive"}


def _grouped(study):
    return study.match.group_by("site")


def _pairs(study):
    return study.match.nearest("t", "s", caliper=0.1, ratio=2, keep="all").match


def _inverse(study):
    return study.match.weight("t", "s", estimand="ATE")


def _overlap(study):
    return study.match.weight("t", "s", estimand="ATO")


def _entropy(study):
    return study.match.weight("t", balance=NAMES)


def _followed(study, **options):
    cohort = study.match.risk_set("start", exit="months", ratio=2, seed=5, keep="all")
    return cohort.match.follow_up("months", "cause", treated_at="start", **options)


def _copies(study):
    """Three copies whose z differs a little, each weighted by itself."""
    if isinstance(study, pd.DataFrame):
        copies = [study.assign(copy=k, z=study.z + (study.person * k % 7) / 20) for k in (1, 2, 3)]
        stack = pd.concat(copies, ignore_index=True)
    else:
        stack = pl.concat(
            study.with_columns(copy=k, z=pl.col("z") + (pl.col("person") * k % 7) / 20)
            for k in (1, 2, 3)
        )
    scored = stack.match.group_by("copy").propensity("t", NAMES)
    return scored.match.group_by("copy").weight("t", "propensity").match


def _drawn(study, plot, *arguments, **options):
    ax = getattr(_pairs(study).plot, plot)("t", *arguments, ax=Figure().add_subplot(), **options)
    parts = [ax.lines[0].get_xdata()] if plot == "forest" else [p.get_ydata() for p in ax.lines[:2]]
    return pl.DataFrame({"drawn": np.concatenate(parts)})


CALLS = {
    "propensity curves": lambda d: d.match.propensity("t", NAMES, curves=True),
    "propensity coefficients curves": lambda d: d.match.coefficients("dead", "months", curves=True),
    "optimal balance": lambda d: d.match.optimal("t", "s", penalty=SD(0.2), balance=NAMES),
    "optimal loose balance": lambda d: _grouped(d).optimal(
        "t", "s", balance=["age", "holed"], tolerance=2, missing="indicate", seed=1
    ),
    "cardinality": lambda d: d.match.cardinality("t", NAMES, tolerance={"region": 0}, seed=1),
    "risk_set event": lambda d: d.match.risk_set("months", event="dead", seed=2),
    "weight": lambda d: d.match.weight("t", "s"),
    "weight ATC capped": lambda d: _grouped(d).weight("t", "s", estimand="ATC", cap=0.9),
    "weight ATE": _inverse,
    "weight ATO": _overlap,
    "weight entropy": _entropy,
    "weight entropy from a score": lambda d: d.match.weight(
        "arm", "s", balance="age + holed", estimand="ATE", treated="b", missing="indicate"
    ),
    "weight entropy sampled": lambda d: d.match.weight("t", balance=NAMES, **WEIGHTED),
    "weight crude": lambda d: d.match.weight("t", balance=[], prefix="m_"),
    "follow_up": _followed,
    "follow_up set": lambda d: _followed(d, crossover="set"),
    "follow_up ignore": lambda d: _followed(d, crossover="ignore"),
    "table1 median": lambda d: _pairs(d).table1("t", NAMES, median=["age"]),
    "table1 imputations": lambda d: _copies(d).table1("t", NAMES, imputations="copy"),
    "balance imputations": lambda d: _copies(d).balance("t", NAMES, imputations="copy"),
    "effect weighted": lambda d: _inverse(d).match.effect("t", "y", adjust=NAMES, details=True),
    "effect overlap": lambda d: _overlap(d).match.effect("t", "y", adjust=["z"], **WEIGHTED),
    "effect population": lambda d: _pairs(d).effect("t", "y", adjust=NAMES, population=True),
    "effect indicate": lambda d: _pairs(d).effect("t", "y", adjust=["holed"], missing="indicate"),
    "effect jackknife": lambda d: _pairs(d).effect(
        "t", "y", cluster="hospital", errors="jackknife"
    ),
    "effect imputations": lambda d: _copies(d).effect("t", "y", adjust=["z"], imputations="copy"),
    "effect pooled jackknife": lambda d: _copies(d).effect(
        "t", "y", cluster="hospital", errors="jackknife", imputations="copy"
    ),
    "effect horizon": lambda d: _pairs(d).effect("t", "dead", **BY_A_YEAR, details=True),
    "effect horizon ratio": lambda d: _inverse(d).match.effect(
        "t", "cause", measure="risk_ratio", event=1, adjust=["z"], **BY_A_YEAR, details=True
    ),
    "effect rmst": lambda d: _pairs(d).effect("t", "dead", measure="rmst", **BY_A_YEAR),
    "effect competing": lambda d: _pairs(d).effect("t", "status", **HAZARDS, **LABELLED),
    "effect subdistribution": lambda d: _pairs(d).effect(
        "t", "cause", time="months", measure="subdistribution_ratio", event=2, details=True
    ),
    "effect rate of deaths": lambda d: _pairs(d).effect(
        "t", "dead", time="months", measure="rate_ratio", details=True
    ),
    "effect rate of counts": lambda d: _pairs(d).effect(
        "t", "visits", time="months", measure="rate_ratio", details=True
    ),
    "survival": lambda d: _pairs(d).survival("t", "dead", "months", times=[3, 12]),
    "survival competing": lambda d: _grouped(_inverse(d)).survival(
        "t", "status", "months", cluster="hospital", **LABELLED
    ),
    "conditional": lambda d: _pairs(d).conditional("dead", ["t", "z"]),
    "conditional Cox": lambda d: _pairs(d).conditional("dead", "t + age", time="months"),
    "subgroups": lambda d: _pairs(d).subgroups("t", "y", ["smokes", "region"], adjust=["z"]),
    "subgroups hazards": lambda d: _inverse(d).match.subgroups("t", "dead", "site", **HAZARDS),
    "plot.forest": lambda d: _drawn(d, "forest", "y", ["smokes"]),
    "plot.survival": lambda d: _drawn(d, "survival", "cause", "months", event=1, risk=True),
}

POLARS_CALLS = {
    "lazy weight": lambda d: _entropy(d.lazy()),
    "lazy follow_up": lambda d: _followed(d.lazy()),
}

# Their results were recorded, and so was their `code`, which must keep its numbers.
STUDIES = {
    "study": lambda d: d.match.study("t", NAMES, outcomes="y"),
    "study ATC": lambda d: d.match.study(
        "arm", "age + holed", outcomes={"dead": HAZARDS}, estimand="ATC", exact="site", treated="b"
    ),
    "study ATE": lambda d: d.match.study(
        "t",
        NAMES,
        outcomes={"y": {}, "holed": {"adjust": ["z"]}, "status": BY_A_YEAR | LABELLED},
        estimand="ATE",
        subgroups="smokes",
        labels={"age": "Age"},
        median="age",
    ),
    "study ATE clustered": lambda d: d.match.study(
        "t", ["age", "z"], outcomes="dead", estimand="ATE", cluster="hospital", **WEIGHTED
    ),
}


def _treatment(saved):
    return "match_case" if "match_case" in saved.columns else "t"


def _in_time(saved):
    if "match_event" in saved.columns:
        return "match_case", "match_event", "match_follow_up"
    return "t", "cause", "months"


def _risks(saved, study):
    treatment, outcome, time = _in_time(saved)
    return saved.match.effect(treatment, outcome, time=time, horizon=6, event=1)


# Format 3: the weighted and the followed-up frames that were saved, and the reports on each.
SAVED = {"inverse": _inverse, "overlap": _overlap, "entropy": _entropy, "followed": _followed}
REPORTS = {
    "summary": lambda saved, study: saved.match.summary(_treatment(saved)),
    "balance": lambda saved, study: saved.match.balance(_treatment(saved), NAMES),
    "table1": lambda saved, study: saved.match.table1(_treatment(saved), NAMES),
    "effect": lambda saved, study: saved.match.effect(_treatment(saved), "y", adjust=["z"]),
    "risks": _risks,
    "survival": lambda saved, study: saved.match.survival(*_in_time(saved), times=[6], event=1),
}
