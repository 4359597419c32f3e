from functools import cache

import numpy as np
import polars as pl
import pytest
from hypothesis import given
from hypothesis import strategies as st
from polars.testing import assert_frame_equal
from statsmodels.duration.hazard_regression import PHReg

from dfmatch import SD, MatchError, MatchWarning
from dfmatch._analysis.effect.measures import MEASURES
from dfmatch._statistics.e_values import e_values
from tests.support.advice import ignores
from tests.support.estimates import cox, g_computation
from tests.support.studies import MORE, confounded, groups, nhefs

NAMES, FORMULA = ["age", "income", "region"], "age + I(income / 1e4) + region"
RNG, ROWS = np.random.default_rng(1), 1500
SCORED = (
    confounded(ROWS)
    .match.propensity("t", NAMES, name="s")
    .with_columns(
        dead=pl.col("y") + RNG.normal(0, 3, ROWS) > 7,
        months=(pl.Series(RNG.exponential(30, ROWS)) / pl.col("y").abs().sqrt()).round(),
        hospital=pl.format("h{}", pl.Series(RNG.integers(0, 12, ROWS))),
        person=pl.int_range(ROWS),
    )
)
MATCHES = {
    "pairs": ("ATT", lambda m: m.optimal("t", "s", penalty=SD(0.2), keep="all")),
    "ratio": ("ATT", lambda m: m.nearest("t", "s", caliper=0.01, ratio=3)),
    "replace": ("ATT", lambda m: m.nearest("t", "s", ratio=2, replace=True)),
    "reused treated": ("ATC", lambda m: m.nearest("t", "s", replace=True, estimand="ATC")),
    "full": ("ATE", lambda m: m.full("t", "s", estimand="ATE")),
}
PAIRS = MATCHES["pairs"][1](SCORED.match)
HAZARD = {"measure": "hazard_ratio", "time": "months"}
kinds = pytest.mark.parametrize("kind", MATCHES)
errors = (MatchError, pl.exceptions.ComputeError)


@cache
def nhefs_sets():
    return nhefs().match.nearest("t", "s", caliper=0.01, ratio=2)


@pytest.mark.parametrize("run", MORE["effects"], ids=range(6))
def test_equals_r(backend, run):
    options = {"measure": run["measure"], "adjust": MORE["covariates"] if run["adjust"] else None}
    row = backend.call(nhefs_sets(), "effect", "t", run["outcome"], details=True, **options).row(
        0, named=True
    )
    names = ("mean_treated", "mean_control", "estimate", "std_error")
    assert [row[name] for name in names] == pytest.approx([run[name] for name in names], abs=1e-8)


def test_the_hazard_ratio_equals_rs_coxph(backend):
    row = backend.call(nhefs_sets(), "effect", "t", "death", **HAZARD).row(0)
    assert row[:2] == pytest.approx(tuple(MORE["hazard_ratio"].values()), abs=1e-8)


@kinds
@pytest.mark.parametrize(
    ("outcome", "measure"), [("y", "difference"), ("dead", "risk_ratio"), ("dead", "odds_ratio")]
)
@pytest.mark.parametrize(
    ("adjust", "clusters"),
    [(None, ["hospital"]), (NAMES, []), ("age * g + hospital", [])],
    ids=range(3),
)
def test_equals_one_model_with_every_interaction(kind, outcome, measure, adjust, clusters):
    estimand, matched = MATCHES[kind][0], MATCHES[kind][1](SCORED.match)
    found = matched.match.effect(
        "t", outcome, measure=measure, adjust=adjust, cluster=next(iter(clusters), None)
    )
    formula = FORMULA if adjust == NAMES else adjust
    expected = g_computation(matched, outcome, formula, measure, estimand, clusters)
    assert found.row(0)[:2] == pytest.approx(expected, rel=1e-6)


@pytest.mark.parametrize("estimand", ["ATC", "ATE"])
def test_a_given_estimand_says_whose_predictions_count(estimand):
    found = PAIRS.match.effect("t", "y", adjust=NAMES, estimand=estimand).row(0)[:2]
    assert found == pytest.approx(g_computation(PAIRS, "y", FORMULA, estimand=estimand), rel=1e-6)


def test_an_estimand_that_the_weights_do_not_give():
    matched = MATCHES["ratio"][1](SCORED.match)
    with pytest.warns(MatchWarning, match="estimand='ATE' contradicts"):
        matched.match.effect("t", "y", estimand="ATE")
    weighted = matched.with_columns(pl.col("match_weight") * pl.col("age"))
    with pytest.warns(MatchWarning, match="does not show the estimand"):
        weighted.match.effect("t", "y", adjust=NAMES)


@kinds
@pytest.mark.parametrize("clusters", [[], ["hospital"]], ids=str)
def test_the_hazard_ratio_equals_a_literal_cox_model(kind, clusters):
    matched = MATCHES[kind][1](SCORED.match)
    found = matched.match.effect("t", "dead", cluster=next(iter(clusters), None), **HAZARD)
    assert found.row(0)[:2] == pytest.approx(cox(matched, "dead", "months", clusters), rel=1e-6)


@ignores("little data", "no estimate")
@given(st.lists(st.tuples(st.integers(0, 5), st.booleans(), st.integers(0, 1)), max_size=40))
def test_small_cox_models_with_ties(rows):
    frame = pl.DataFrame(rows, {"months": int, "dead": bool, "g": int}, orient="row")
    matched = (
        frame.with_columns(t=pl.int_range(pl.len()) % 2 == 0, s=0)
        .match.group_by("g")
        .optimal("t", "s")
    )
    for g, estimate in (
        matched.match.group_by("g").effect("t", "dead", **HAZARD)["g", "estimate"].rows()
    ):
        own = matched.filter(g=g)
        last = {t: own.filter(t=t)["months"].max() for t in (True, False)}
        sides = [own.filter("dead", pl.col("months") <= last[not t], t=t).height for t in last]
        assert (estimate is not None) == all(sides)
        if estimate is not None:
            columns = (own[name].cast(float).to_numpy() for name in ("months", "t", "dead"))
            fit = PHReg(next(columns), next(columns)[:, None], next(columns), ties="efron").fit(
                tol=1e-12
            )
            assert np.log(estimate) == pytest.approx(fit.params[0], abs=1e-6)


def test_follow_up_may_be_a_duration(backend):
    frame = PAIRS.with_columns(months=pl.duration(days=pl.col("months").cast(int)))
    assert_frame_equal(
        backend.call(frame, "effect", "t", "dead", **HAZARD),
        PAIRS.match.effect("t", "dead", **HAZARD),
    )


@ignores("little data")
@kinds
@pytest.mark.parametrize(
    "options",
    [
        {"adjust": NAMES, "cluster": "hospital"},
        {"adjust": "age + I(age**2)", "measure": "risk_ratio"},
        HAZARD,
    ],
    ids=range(3),
)
def test_each_stratum_is_estimated_as_if_alone(kind, options):
    matched = MATCHES[kind][1](SCORED.match.group_by("g"))
    table = matched.match.group_by("g").effect("t", "dead", details=True, **options)
    for g in range(3):
        alone = matched.filter(g=g).match.effect("t", "dead", details=True, **options)
        assert_frame_equal(table.filter(g=g).drop("g"), alone, rel_tol=1e-7)


def test_details_and_limits_of_a_ratio(backend):
    matched = MATCHES["replace"][1](SCORED.match)
    table = backend.call(
        matched, "effect", "t", "dead", measure="risk_ratio", details=True, level=0.9
    )
    row, summary = (
        table.row(0, named=True),
        matched.match.summary("t", before=SCORED).row(0, named=True),
    )
    assert table.columns[5:] == [
        "mean_treated",
        "mean_control",
        "treated_ess",
        "control_ess",
        "sets",
        "e_value",
        "e_value_limit",
    ]
    assert row["estimate"] == pytest.approx(row["mean_treated"] / row["mean_control"])
    assert np.log(row["conf_high"] / row["estimate"]) == pytest.approx(1.6448536 * row["std_error"])
    assert (row["sets"], row["treated_ess"]) == (summary["treated"],) * 2
    assert row["control_ess"] == pytest.approx(summary["control_ess"])
    assert row["e_value_limit"] == pytest.approx(
        row["conf_low"] + (row["conf_low"] * (row["conf_low"] - 1)) ** 0.5
    )
    assert backend.call(matched, "effect", "t", "y", details=True).row(0)[-2:] == (None, None)


@pytest.mark.parametrize(
    ("measure", "figures", "expected"),
    [
        ("risk_ratio", (10.73, 8.02, 14.36, 0.5), (20.94777, 15.52336)),
        ("risk_ratio", (1 / 10.73, 0.01, 1 / 8.02, 0.5), (20.94777, 15.52336)),
        ("risk_ratio", (2, 0.9, 4, 0.5), (2 + 2**0.5, 1)),
        ("odds_ratio", (2, 2, 4, 0.1), (2 + 2**0.5,) * 2),
        ("odds_ratio", (4, 4, 9, 0.3), (2 + 2**0.5,) * 2),
        ("hazard_ratio", (4, 0.5, 9, 0.3), (4.55974, 1)),
    ],
)
def test_e_values(measure, figures, expected):
    found = e_values(MEASURES[measure].as_risk_ratio, *np.array(figures, float)[:, None])
    assert np.concatenate(found) == pytest.approx(expected, abs=1e-5)


@ignores("lost sets")
@kinds
def test_skip_sets_makes_up_the_weights(backend, kind):
    matched = MATCHES[kind][1](SCORED.match).drop_nulls("match_id")
    holed = matched.with_columns(y=pl.when(pl.col("person") % 7 > 0).then("y"))
    weight, seen = pl.col("match_weight"), pl.col("y").is_not_null()
    by_hand = (
        holed.with_columns(
            weight * (weight.sum() / weight.filter(seen).sum()).over("match_id", "t")
        )
        .filter(seen)
        .filter(pl.col("t").n_unique().over("match_id") == 2)
    )
    found = backend.call(holed, "effect", "t", "y", missing="skip_sets", details=True)
    assert found.row(0)[:2] == pytest.approx(g_computation(by_hand, "y", None), rel=1e-6)
    assert found["sets"][0] == by_hand["match_id"].n_unique() < matched["match_id"].n_unique()
    with pytest.raises(errors, match="missing='skip_sets'"):
        backend.call(holed, "effect", "t", "y")


@pytest.mark.parametrize(
    "options",
    [{"measure": "risk_ratio"}, {"measure": "odds_ratio"}, {"adjust": NAMES}, HAZARD],
    ids=range(4),
)
@pytest.mark.parametrize("side", ["treated", "controls"])
def test_a_group_with_no_events(backend, options, side):
    frame = PAIRS.with_columns(pl.col("dead") & (pl.col("t") == (side == "controls")))
    with pytest.warns(MatchWarning, match=f"the {side} have no events") as caught:
        assert backend.call(frame, "effect", "t", "dead", **options).row(0) == (None,) * 5
    assert len(caught) == 1


def test_events_that_never_meet_the_other_group():
    frame = PAIRS.with_columns(pl.col("months") + 10_000 * pl.col("t"))
    with pytest.warns(MatchWarning, match="after the other's follow-up has ended"):
        assert frame.match.effect("t", "dead", **HAZARD)["estimate"][0] is None


def test_an_outcome_model_that_separates(backend):
    frame = PAIRS.with_columns(
        dead=pl.col("age") > 55, rare=(pl.col("person") % 20 == 0) & ~pl.col("dead")
    )
    with pytest.warns(
        MatchWarning, match=r"rows perfectly \(separation\), so the estimate is null"
    ):
        assert (
            backend.call(frame, "effect", "t", "dead", adjust=NAMES, measure="odds_ratio").row(0)
            == (None,) * 5
        )
    frame = frame.with_columns(dead=PAIRS["dead"])
    with pytest.warns(MatchWarning, match="separation.*leaves out their noise"):
        found = backend.call(frame, "effect", "t", "dead", adjust=["age", "rare"])
    assert found.row(0)[:2] == pytest.approx(PAIRS.match.effect("t", "dead").row(0)[:2], abs=0.03)


@pytest.mark.parametrize("name", ["region", "hospital"])
def test_a_level_that_only_the_treated_have(name):
    frame = PAIRS.with_columns(
        pl.when("t", pl.col("person") < 60).then(pl.lit("z")).otherwise(name).alias(name)
    )
    with pytest.warns(MatchWarning, match="the controls cannot show the effect of 1 term "):
        assert frame.match.effect("t", "y", adjust=["age", name])["estimate"][0] == pytest.approx(
            2, abs=0.3
        )


def test_collinear_covariates_change_nothing():
    frame = PAIRS.with_columns(born=2000 - pl.col("age"), one=1)
    found = frame.match.effect("t", "y", adjust=[*NAMES, "born", "one"])
    assert_frame_equal(found, PAIRS.match.effect("t", "y", adjust=NAMES))


def test_few_clusters():
    with pytest.warns(MatchWarning, match="rests on 3.0 effective clusters"):
        MATCHES["pairs"][1](SCORED.match.group_by("g")).match.effect("t", "y", cluster="g")


@ignores("little data", "no estimate")
@pytest.mark.parametrize(
    "options", [{"adjust": ["s"]}, {"adjust": "I(s**2)"}, HAZARD], ids=range(3)
)
def test_nothing_to_estimate_from(backend, options):
    frame = groups([1, 9], [1, 2]).with_columns(g=pl.Series([0, 1, 0, 2]), dead=True, months=1)
    matched = frame.match.group_by("g").optimal("t", "s", keep="all")
    assert backend.call(matched.clear(), "effect", "t", "dead", **options).row(0) == (None,) * 5
    assert (
        backend.call(matched, "effect", "t", "dead", by=["g"], **options)["std_error"].null_count()
        == 3
    )


@pytest.mark.parametrize(
    ("outcome", "options", "message"),
    [
        ("y", {"measure": "risk_ratio"}, "needs an outcome of 0 or 1"),
        ("y", {"measure": "ratio"}, "measure='ratio' is unknown"),
        ("dead", {"measure": "hazard_ratio"}, "needs time="),
        ("dead", {"time": "months"}, "time= with measure='difference' needs horizon="),
        ("dead", {**HAZARD, "adjust": NAMES}, "adjust= cannot go with"),
        ("dead", {**HAZARD, "time": "early"}, r"negative follow-up in \d+ matched rows"),
        ("y", {"adjust": ["age", "y"]}, "outcome column 'y' is in adjust="),
        ("y", {"adjust": "t * age"}, "treatment column 't' is in adjust="),
        ("y", {"adjust": []}, "adjust names no column"),
        ("y", {"cluster": "Hospital"}, "Did you mean 'hospital'"),
        ("y", {"estimand": "ATO"}, "estimand='ATO'"),
        ("y", {"missing": "drop"}, "missing='drop' is unknown"),
    ],
)
def test_refusals(backend, outcome, options, message):
    with pytest.raises(errors, match=message):
        backend.call(
            PAIRS.with_columns(early=pl.col("months") - 3), "effect", "t", outcome, **options
        )
