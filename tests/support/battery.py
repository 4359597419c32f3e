"""A call of each verb, and the changes to its frame that must not move the answer."""

import re
from collections.abc import Callable
from functools import cache
from typing import NamedTuple

import numpy as np
import polars as pl
from polars.testing import assert_frame_equal

from dfmatch import SD, Mahalanobis

X = ["age", "income", "region"]
KEYS = {"site": "s{}", "hospital": "h{}", "wave": "w{}"}
FIGURES = ["estimate", "std_error"]  # The text of a term has the units in it.
LIMIT = {"caliper": SD(0.2)}


@cache
def people(rows):
    """Nothing ties. `site` has small strata, `wave` large ones, and `hospital` is a cluster."""
    rng = np.random.default_rng(rows)
    age, income = rng.normal(50, 10, rows), rng.lognormal(10, 0.4, rows)
    logit = -0.8 + 0.04 * (age - 50) + 1e-5 * (income - 24_000)
    scores = 1 / (1 + np.exp(-logit))
    treated = rng.random(rows) < scores
    columns = {
        "person": np.arange(rows),
        "t": treated,
        "s": scores,
        "age": age,
        "income": income,
        "region": rng.choice(["east", "north", "west"], rows, p=[0.5, 0.3, 0.2]),
        "site": rng.integers(0, rows // 7, rows),
        "hospital": rng.integers(0, rows // 5, rows),
        "wave": rng.integers(0, 2, rows),
        "y": treated + age / 10 + rng.normal(size=rows),
        "days": rng.exponential(size=rows),
        "dead": rng.random(rows) < 0.6,
        "start": np.where(treated, rng.random(rows), np.nan),
        "end": 1 + rng.random(rows),
        # Blocks of two rows, with one of each group.
        "half": np.arange(rows) % 2 == 0,
    }
    return pl.DataFrame(columns).with_columns(
        pl.col("start").fill_nan(None),
        stage=pl.when("dead").then("region").shift(),
        bent=pl.col("y") + (pl.col("age") - 55).abs() / 4,
    )


def _keys_as(pattern, dtype=pl.String):
    def change(frame):
        texts = (pl.format(pattern + own, key).alias(key) for key, own in KEYS.items())
        return frame.with_columns(text.cast(dtype) for text in texts)

    return change


CHANGES = {
    "short text": _keys_as(""),
    "long text": _keys_as("a name of many letters, "),
    "category": _keys_as("", pl.Categorical),
    "pandas": lambda frame: _keys_as("", pl.Categorical)(frame).to_pandas(),
    "row order": lambda frame: frame.sample(fraction=1, shuffle=True, seed=1),
    "units": lambda frame: frame.with_columns(
        pl.col("age") * 365.25 - 7_000, pl.col("income") / 1_300
    ),
}


class Call(NamedTuple):
    run: Callable
    depends_on: tuple[str, ...] = ()  # By the verb's own definition.
    shown: str | None = None  # A pattern for the columns that are in no covariate's units.


def _sites(frame):
    return frame.match.group_by("site")


def _waves(frame):
    return frame.match.group_by("wave")


def _matched(frame):
    return _sites(frame).nearest("t", "s", ratio=2, keep="all")


def _weighted(frame):
    return frame.match.weight("t", "s", estimand="ATE")


def _cohort(frame):
    return _sites(frame).risk_set("start", exit="end", score="s")


def _even(frame):
    return (
        frame[frame["person"] > 0] if hasattr(frame, "iloc") else frame.filter(pl.col("person") > 0)
    )


def _words(text):
    return pl.DataFrame({"text": [text]})


def _study(frame):
    study = frame.match.study("t", X, outcomes="y", exact="wave", cluster="hospital")
    return study.effects


def _page(frame):
    page = _matched(frame).match.report("t", "s", X, outcome="y", cluster="hospital")
    return _words(re.search(r"<p>(.*?)</p>", page._repr_html_(), re.DOTALL)[1])


CALLS = {
    "impute": Call(
        lambda d: _waves(d).impute(["start", "stage", *X], copies=2)[["start", "stage"]],
        ("row order",),
    ),
    "propensity": Call(lambda d: _waves(d).propensity("t", X)),
    "propensity with curves": Call(lambda d: d.match.propensity("t", X, curves=True)),
    "coefficients": Call(lambda d: _waves(d).coefficients("t", X), ("units",)),
    "maximal": Call(lambda d: _sites(d).maximal("t", "s", ratio=2, spread=True, **LIMIT)),
    "optimal": Call(lambda d: _sites(d).optimal("t", "s")),
    "optimal balanced": Call(lambda d: _sites(d).optimal("t", "s", penalty=SD(1), balance=X)),
    "optimal by distance": Call(lambda d: _sites(d).optimal("t", distance=Mahalanobis(X))),
    "nearest": Call(lambda d: _sites(d).nearest("t", "s", ratio=2, **LIMIT)),
    "nearest with reuse": Call(lambda d: _waves(d).nearest("t", "s", replace=True)),
    "nearest by distance": Call(
        lambda d: _waves(d).nearest("t", distance=Mahalanobis(X), order="closest")
    ),
    "complete": Call(lambda d: _even(d).match.complete("half", "s")),
    "full": Call(lambda d: _sites(d).full("t", "s", estimand="ATE")),
    "rematch": Call(lambda d: _sites(_matched(d)).rematch("t", "s")),
    "subclass": Call(lambda d: _sites(d).subclass("t", "s", classes=2)),
    "coarsened": Call(lambda d: _waves(d).coarsened("t", X)),
    "cardinality": Call(lambda d: _waves(d).cardinality("t", X)),
    "trim": Call(lambda d: _sites(d).trim("t", "s")),
    "weight": Call(lambda d: _sites(d).weight("t", "s", cap=0.9)),
    "weight by entropy": Call(lambda d: _waves(d).weight("t", balance=X[:2])),
    "risk_set": Call(_cohort),
    "follow_up": Call(lambda d: _cohort(d).match.follow_up("end", "dead", treated_at="start")),
    "min_caliper": Call(lambda d: pl.DataFrame([[_sites(d).min_caliper("t", "s", share=0.3)]])),
    "caliper_curve": Call(lambda d: _sites(d).caliper_curve("t", "s", calipers=[0.01, 0.1])),
    "pairs": Call(lambda d: _matched(d).match.pairs("t"), shown="person_.*|match_distance"),
    "summary": Call(lambda d: _sites(_matched(d)).summary("t")),
    "balance": Call(lambda d: _waves(_weighted(d)).balance("t", X), shown="(?!mean).*"),
    "table1": Call(lambda d: _matched(d).match.table1("t", X), shown="covariate|smd.*"),
    "effect": Call(lambda d: _matched(d).match.effect("t", "y", adjust=X, cluster="hospital")),
    "effect with curves": Call(
        lambda d: _weighted(d).match.effect("t", "bent", adjust=X, curves=True)[FIGURES]
    ),
    "effect in strata": Call(lambda d: _sites(_matched(d)).effect("t", "y")),
    "effect in time": Call(
        lambda d: _weighted(d).match.effect(
            "t", "dead", time="days", measure="hazard_ratio", cluster="hospital"
        )
    ),
    "effect with drop-out": Call(
        lambda d: _waves(_weighted(d)).effect(
            "t", "dead", time="days", measure="hazard_ratio", dropout=X
        )
    ),
    "subgroups": Call(
        lambda d: _matched(d).match.subgroups("t", "y", "region", adjust=X[:2], cluster="hospital")
    ),
    "survival": Call(
        lambda d: _matched(d).match.survival("t", "dead", "days", times=[0.5], cluster="hospital")
    ),
    "conditional": Call(lambda d: _matched(d).match.conditional("dead", ["t", "y"])),
    "sensitivity": Call(lambda d: _matched(d).match.sensitivity("t", "y")),
    "report": Call(_page),
    "study": Call(_study),
}


def answer(name, frame):
    """In an order, and with numbers for its sets and keys, that no change can move."""
    call = CALLS[name]
    table = call.run(frame)
    table = table if isinstance(table, pl.DataFrame) else pl.from_pandas(table)
    keys = [key for key in KEYS if key in table.columns]
    table = table.with_columns(pl.col(keys).cast(pl.String).str.extract(r"(\d+)$").cast(pl.Int64))
    if "person" in table.columns:
        for sets in {"match_id", "match_class"} & set(table.columns):
            members = pl.col("person").hash().sum().over(sets)
            table = table.with_columns(members.alias(sets))
        table = table.select("person", pl.col("^(match_[^r].*|propensity)$"))
    elif call.shown:
        table = table.select(own for own in table.columns if re.fullmatch(call.shown, own))
    exact = [own for own, dtype in table.schema.items() if not dtype.is_float()]
    return table.sort(exact, maintain_order=True) if exact else table


def assert_same(table, expected, cause):
    try:
        assert_frame_equal(table, expected, check_dtypes=False, rel_tol=1e-7, abs_tol=1e-8)
    except AssertionError as error:
        raise AssertionError(f"{cause} changed the answer") from error
