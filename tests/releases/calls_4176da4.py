"""The calls whose results release 4176da4 recorded: each verb and argument that it added."""

import numpy as np
import polars as pl
from matplotlib.figure import Figure

from dfmatch import SD

NAMES = ["age", "z", "smokes"]
GAPPED = ["age", "z", "holed"]
ARMS = ["east", "north", "west"]
IN_TIME = {"time": "months", "dropout": ["age", "z"]}
STATUS = {"outcome": "status", "time": "months", "event": "cancer", "censored": "alive"}


def _pairs(study):
    return study.match.nearest("t", "s", caliper=0.1, ratio=2, keep="all").match


def _inverse(study, **options):
    return study.match.weight("t", "s", estimand="ATE", **options)


def _arms(study, estimand="ATE", **options):
    scored = study.match.propensity("region", NAMES, arms=ARMS)
    return scored.match.weight("region", "propensity", arms=ARMS, estimand=estimand, **options)


def _two_arms(frame):
    is_kept = frame["region"] != "north"
    return frame.filter(is_kept) if isinstance(frame, pl.DataFrame) else frame[is_kept]


def _stack(study):
    imputed = study.match.impute(GAPPED, using=["t", "y"], copies=3)
    scored = imputed.match.group_by("imputation").propensity("t", GAPPED)
    return scored.match.group_by("imputation").optimal("t", "propensity", seed=0, keep="all")


def _drawn_curves(study):
    ax = _pairs(study).plot.survival("t", "dead", ax=Figure().add_subplot(), **IN_TIME)
    return pl.DataFrame({"drawn": np.concatenate([line.get_ydata() for line in ax.lines[:2]])})


CALLS = {
    "propensity arms": lambda d: d.match.propensity("region", NAMES, arms=ARMS),
    "propensity arms curves": lambda d: d.match.propensity(
        "region", GAPPED, arms=ARMS, curves=True, missing="indicate", sampling_weights="sampling"
    ),
    "propensity and weights of arms": _arms,
    "propensity and overlap of arms": lambda d: _arms(d, "ATO"),
    "propensity and stabilised arms": lambda d: _arms(d, stabilize=True, truncate=(0.05, 0.95)),
    "weight stabilised": lambda d: _inverse(d, stabilize=True),
    "weight stabilised sampled": lambda d: _inverse(d, stabilize=True, sampling_weights="sampling"),
    "weight stabilised in strata": lambda d: d.match.group_by("site").weight(
        "t", "s", estimand="ATE", stabilize=True
    ),
    "weight truncated": lambda d: _inverse(d, truncate=(0.05, 0.95)),
    "optimal sampled balance": lambda d: d.match.optimal(
        "t", "s", penalty=SD(0.2), balance=NAMES, sampling_weights="sampling", seed=0
    ),
    "impute": lambda d: d.match.impute(GAPPED, using=["t", "y"], copies=2),
    "impute in strata": lambda d: d.match.group_by("site").impute(
        GAPPED, using=[{"category": "hospital"}, STATUS], copies=2, seed=3, name="copy"
    ),
    "effect curves": lambda d: _pairs(d).effect("t", "visits", adjust=NAMES, curves=True),
    "effect lost outcomes": lambda d: _pairs(d).effect(
        "t", "holed", dropout=NAMES, adjust=["z"], details=True
    ),
    "effect dropout hazards": lambda d: _pairs(d).effect(
        "t", "dead", measure="hazard_ratio", **IN_TIME
    ),
    "effect dropout subdistribution": lambda d: _inverse(d).match.effect(
        "t", "cause", measure="subdistribution_ratio", event=1, **IN_TIME
    ),
    "effect dropout rate": lambda d: _pairs(d).effect("t", "dead", measure="rate_ratio", **IN_TIME),
    "effect dropout horizon": lambda d: _pairs(d).effect("t", "dead", horizon=6, **IN_TIME),
    "effect dropout rmst": lambda d: _pairs(d).effect(
        "t", "dead", horizon=6, measure="rmst", **IN_TIME
    ),
    "survival dropout": lambda d: _pairs(d).survival("t", "dead", times=[3, 6], **IN_TIME),
    "subgroups curves": lambda d: _pairs(d).subgroups(
        "t", "y", "site", adjust=NAMES, curves=True, too_few="null"
    ),
    "subgroups dropout": lambda d: _pairs(d).subgroups(
        "t", "dead", "site", measure="hazard_ratio", **IN_TIME
    ),
    "plot.survival dropout": _drawn_curves,
}

POLARS_CALLS = {
    "lazy impute": lambda d: d.lazy().match.impute(GAPPED, using="t", copies=2),
    "propensity and weights of lazy arms": lambda d: _arms(d.lazy()),
}

# Their results were recorded, and so was their `code`, which must keep its numbers.
STUDIES = {
    "study greedy": lambda d: d.match.study(
        "t", NAMES, outcomes="y", method="nearest", ratio=2, caliper=SD(0.5), replace=True
    ),
    "study truncated": lambda d: d.match.study(
        "t",
        NAMES,
        outcomes={"y": {}, "dead": {"time": "months", "dropout": True}},
        method="weight",
        estimand="ATE",
        stabilize=True,
        truncate=(0.01, 0.99),
    ),
    "study entropy": lambda d: d.match.study(
        "t", NAMES, outcomes={"y": {"negative_control": True}}, method="entropy", curves=False
    ),
    "study own score": lambda d: d.match.study("t", NAMES, outcomes="y", score="s"),
    "study arms": lambda d: d.match.study("region", NAMES, outcomes="y", arms=ARMS, estimand="ATO"),
}


def _is_stack(saved):
    return "imputation" in saved.columns


def _table1(saved, study):
    if _is_stack(saved):
        return saved.match.table1("t", GAPPED, imputations="imputation")
    return saved.match.table1("region", NAMES, arms=ARMS)


def _compared(saved, verb, *arguments, **options):
    """The treated against the controls of a stack, or one arm against another."""
    if _is_stack(saved):
        return getattr(saved.match, verb)("t", *arguments, imputations="imputation", **options)
    return getattr(_two_arms(saved).match, verb)("region", *arguments, treated="west", **options)


# Format 4: the frames weighted for arms and the imputed stack that were saved, and their reports.
SAVED = {"arms": _arms, "overlap_of_arms": lambda d: _arms(d, "ATO"), "stack": _stack}
REPORTS = {
    "table1": _table1,
    "balance": lambda saved, study: _compared(saved, "balance", NAMES),
    "effect": lambda saved, study: _compared(saved, "effect", "y", adjust=["z"], details=True),
    "subgroups": lambda saved, study: _compared(saved, "subgroups", "y", "site"),
    "survival": lambda saved, study: _compared(saved, "survival", "dead", "months", times=[6]),
}
