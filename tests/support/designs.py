"""One study, matched in each way. Each has its treatment and what its reports need."""

import polars as pl

from dfmatch import Mahalanobis
from tests.support.advice import ignoring
from tests.support.studies import confounded

NAMES = ["age", "income", "region", "sex", "is_old"]
SCORED = (
    confounded(900)
    .with_columns(
        sex=pl.when(pl.int_range(900) % 5 < 2).then(pl.lit("m")).otherwise(pl.lit("f")),
        is_old=pl.col("age") > pl.col("age").median(),
        treated_at=pl.when("t").then(pl.int_range(900) % 17),
    )
    .match.propensity("t", NAMES, name="s")
)
DESIGNS = {
    "pairs": lambda m: m.optimal("t", "s", caliper=0.01, keep="all"),
    "reuse": lambda m: m.nearest("t", "s", replace=True, estimand="ATC", keep="all"),
    "full": lambda m: m.full("t", "s", estimand="ATE"),
    "classes": lambda m: m.subclass("t", "s", classes=12),
    "distances": lambda m: m.optimal("t", distance=Mahalanobis(NAMES), keep="all"),
    "risk sets": lambda m: m.risk_set("treated_at", score="s", ratio=2, keep="all"),
}
ESTIMANDS = {"reuse": "ATC", "full": "ATE"}


def matched_by(design):
    with ignoring("lost rows"):
        matched = DESIGNS[design](SCORED.match)
    before = SCORED if design in ("full", "classes") else None
    return matched, "match_case" if design == "risk sets" else "t", before
