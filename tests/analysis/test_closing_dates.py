"""`dropout=` at a horizon to which nobody of some kind can be followed."""

import json

import numpy as np
import polars as pl
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.special import expit

from dfmatch import MatchWarning
from tests.support.advice import ignores
from tests.support.studies import ROOT

TERMS = ["year", "x"]


def registry(rows, seed=0, rival_hazard=0.0, are_visits_yearly=False):
    """People enter over ten years, and then it closes. `risk` is the true one by five years."""
    rng = np.random.default_rng(seed)
    entry, x = rng.uniform(0, 10, rows), rng.standard_normal(rows)
    t = rng.random(rows) < expit(-0.6 + 0.1 * (entry - 5) + 0.5 * x)
    hazard = 0.08 * np.exp(0.5 * x - 0.5 * t)
    either = hazard + rival_hazard
    ended, closing = rng.exponential(1 / either), 10 - entry
    if are_visits_yearly:
        ended, closing = np.ceil(ended), np.ceil(closing)
    status = np.where(ended <= closing, 1 + (rng.random(rows) > hazard / either), 0)
    columns = {"t": t, "x": x, "year": entry.astype(np.int64), "status": status}
    risk = hazard / either * -np.expm1(-5 * either)
    return pl.DataFrame(columns | {"time": np.minimum(ended, closing), "risk": risk})


def at_five_years(frame, **options):
    asked = {"time": "time", "event": 1, "horizon": 5, "dropout": TERMS, "details": True}
    return frame.match.effect("t", "status", **asked | options).row(0, named=True)


def unweighted(frame):
    return frame.match.weight("t", balance=[])


@pytest.mark.parametrize("are_visits_yearly", [False, True])
@pytest.mark.parametrize("rival_hazard", [0, 0.05])
@pytest.mark.parametrize("year", ["year", "C(year)"])
def test_the_risks_are_right_and_nothing_warns(year, rival_hazard, are_visits_yearly):
    frame = registry(20_000, 0, rival_hazard, are_visits_yearly)
    found = at_five_years(unweighted(frame), dropout=f"{year} + x")
    truths = dict(frame.group_by("t").agg(pl.col("risk").mean()).rows())
    assert found["mean_treated"] == pytest.approx(truths[True], abs=0.025)
    assert found["mean_control"] == pytest.approx(truths[False], abs=0.025)


@pytest.mark.parametrize("months", [60, 120])
def test_mgus2_agrees_with_cox_standardisation(months):
    answers = json.loads((ROOT / "tests/data/mgus2.json").read_text())
    outcomes = {"death": {"time": "futime", "horizon": months}}
    people = pl.DataFrame(answers["people"])
    study = people.match.study(
        "sex", ["age", "dxyr"], treated="M", method="weight", outcomes=outcomes
    )
    assert "dropout=covariates" in study.code
    assert study.checks["passes"].all()
    exec(study.code, tables := {"df": people})
    risks = tables["weighted_1"]["mean_treated", "mean_control"].row(0)
    assert risks == pytest.approx(answers["risks_in_men"][str(months)], abs=0.02)


@pytest.mark.parametrize(
    ("measure", "rival_hazard"),
    [("difference", 0), pytest.param("rmst", 0.05, marks=pytest.mark.thorough)],
)
def test_the_error_is_that_of_a_jackknife_that_refits(measure, rival_hazard):
    """With few distinct times, leaving out a row moves no edge of an interval."""
    frame = unweighted(registry(300, 1, rival_hazard, are_visits_yearly=True)).with_row_index()
    estimates = [
        at_five_years(frame.filter(pl.col("index") != row), measure=measure)["estimate"]
        for row in range(frame.height)
    ]
    refitted = np.std(estimates) * np.sqrt(frame.height - 1)
    assert at_five_years(frame, measure=measure)["std_error"] == pytest.approx(refitted, rel=0.04)


@ignores("little data", "no estimate")
@given(st.integers(0, 2**16), st.sampled_from([0, 0.1]), st.booleans())
def test_if_no_one_leaves_before_the_horizon_it_is_the_plain_share(seed, rival_hazard, has_ties):
    everyone = registry(300, seed, rival_hazard, has_ties)
    frame = everyone.filter((pl.col("status") > 0) | (pl.col("time") > 5))
    has_event = (pl.col("status") == 1) & (pl.col("time") <= 5)
    shares = dict(frame.group_by("t").agg(has_event.mean()).rows())
    found = at_five_years(unweighted(frame))
    assert (found["mean_treated"], found["mean_control"]) == pytest.approx((shares[1], shares[0]))


@pytest.mark.parametrize("seed", range(3))
def test_a_curve_and_its_limits_are_risks(seed):
    frame = unweighted(registry(300, seed).with_columns(pl.col("time") / 3))
    curves = frame.match.survival("t", "status", "time", dropout=TERMS)
    figures = curves["risk", "conf_low", "conf_high"].drop_nulls().to_numpy()
    assert 0 <= figures.min() < figures.max() <= 1


def test_a_completed_risk_stops_at_one():
    rng = np.random.default_rng(29)
    x = rng.standard_normal(500)
    t = rng.random(500) < expit(0.8 * x)
    y = rng.random(500) < expit(3 + 1.5 * x + 0.5 * t)
    is_lost = rng.random(500) < expit(-0.5 + 1.2 * x)
    frame = pl.DataFrame({"x": x, "t": t, "y": np.where(is_lost, np.nan, y)})
    weighted = frame.match.propensity("t", ["x"]).match.weight("t", "propensity")
    with pytest.warns(MatchWarning) as caught:
        found = weighted.match.effect("t", "y", dropout=["x"], adjust=["x"], details=True)
    assert max(found["mean_treated", "mean_control"].row(0)) == 1
    assert any("outside" in str(warning.message) for warning in caught)


@ignores("little data")
@pytest.mark.parametrize("measure", ["hazard_ratio", "rate_ratio"])
def test_no_last_entrant_carries_a_ratio(measure):
    """The date of entry fixes each one's censoring, so some have almost no chance of staying."""
    shifts = []
    for seed in range(20):
        frame = registry(200, seed)
        entry = pl.when(status=0).then(10 - pl.col("time")).otherwise(pl.col("year") + 0.5)
        verbs, asked = unweighted(frame.with_columns(entry=entry)).match, {"measure": measure}
        plain, weighted = (
            verbs.effect("t", "status", time="time", dropout=terms, **asked).row(0)
            for terms in (None, ["entry"])
        )
        shifts.append(np.log(weighted[0] / plain[0]) / plain[1])
    assert np.abs(shifts).max() < 2


@pytest.mark.parametrize("options", [{"horizon": 2}, {"horizon": 6}, {"measure": "hazard_ratio"}])
def test_nothing_warns_though_the_hazard_falls_steeply_with_the_year(options):
    rng = np.random.default_rng(5)
    year, t = rng.integers(0, 8, 3000), rng.random(3000) < 0.4
    death, closing = rng.exponential(4 * np.exp(0.25 * year)), 9 - year - rng.random(3000)
    columns = {"year": year, "t": t, "time": np.minimum(death, closing), "dead": death < closing}
    verbs = unweighted(pl.DataFrame(columns)).match
    assert verbs.effect("t", "dead", time="time", dropout=["year"], **options)["p_value"][0] > 0.01
