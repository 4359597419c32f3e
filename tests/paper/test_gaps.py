"""What `study`, `report` and the plots do about gaps, drop-out and hazards that cross."""

import re

import matplotlib.pyplot as plt
import numpy as np
import pytest
from polars.testing import assert_frame_equal

from dfmatch import MatchError, MatchWarning
from dfmatch._analysis.figures import as_p_equals
from tests.benchmarks import gaps as designs
from tests.benchmarks.registry import NAMES, Registry
from tests.support.gaps import COVARIATES, answers, nhefs_with_gaps


@pytest.fixture(autouse=True)
def close_figures():
    yield
    plt.close("all")


def simulated(make, rows=3000, seed=0):
    return make(Registry(rows, np.random.default_rng(seed))).frame


def objections(study):
    return dict(study.checks.filter(passes=False)["check", "text"].rows())


@pytest.mark.parametrize(
    ("make", "asked", "words"),
    [
        (designs.lost_outcomes, {}, "chance of having it by logistic regression"),
        (designs.stopping, designs.IN_TIME, "Time at risk was weighted"),
        (designs.stopping, designs.AT_3, "A second Cox regression"),
    ],
)
def test_a_study_allows_for_leaving_that_depends_on_the_covariates(make, asked, words):
    study = simulated(make).match.study("t", NAMES, outcomes={"y": asked})
    calls = dict(re.findall(r"(\w+)_1 = (.*?\))\n(?! )", study.code, re.DOTALL))
    assert {name for name in calls if "dropout=" not in calls[name]} - {"complete"} == {"crude"}
    assert words in study.methods
    assert "because leaving depended on the covariates" in study.methods
    assert "Kaplan-Meier" not in study.methods
    assert "That left out" not in study.methods
    assert not objections(study)
    assert "allows for drop-out" in study._repr_html_()


def test_the_user_can_turn_it_on_or_off():
    def study(make, dropout):
        outcomes = {"y": designs.IN_TIME | dropout}
        return simulated(make).match.study("t", NAMES, outcomes=outcomes)

    off = study(designs.stopping, {"dropout": None})
    assert "dropout=" not in off.code
    assert (
        "censored for y depends on the covariates among the treated" in objections(off)["Drop-out"]
    )
    assert "dropout=" not in study(lambda people: people.timed(0.12), {}).code
    on = study(lambda people: people.timed(0.12), {"dropout": ["sev"]})
    assert "Cox regression on sev," in on.methods
    assert "We did so because" not in on.methods


def test_the_remedy_for_lost_sets_works():
    frame = simulated(lambda people: people.number().lacking("y", people.coin(-1.5)))
    with pytest.warns(MatchWarning, match=re.escape("give it {'dropout': True}")):
        frame.match.study("t", NAMES, outcomes="y")
    assert not objections(frame.match.study("t", NAMES, outcomes={"y": {"dropout": True}}))


def test_the_tests_of_leaving_and_of_hazards_are_rs():
    scored = nhefs_with_gaps().match.propensity("qsmk", COVARIATES)
    page = scored.match.weight("qsmk", "propensity").match.report(
        "qsmk", None, COVARIATES, outcome="status", time="time", event=1, measure="hazard_ratio"
    )
    text = page._repr_html_().replace("&lt;", "<")
    assert f"over the follow-up ({as_p_equals(answers()['trend_p'])})" in text
    assert f"among the controls ({as_p_equals(min(answers()['leaving_p']))})" in text
    assert "Call effect with the covariates as dropout=" in text


@pytest.mark.parametrize("missing", ["indicate", "impute"])
@pytest.mark.deep
def test_hazards_that_cross_fail_a_check_whose_remedy_works(missing):
    frame = simulated(Registry.crossing, 6000)
    study = frame.match.study("t", NAMES, outcomes={"y": designs.IN_TIME}, missing=missing)
    assert re.search(
        "falls over the follow-up.*'horizon'", objections(study)["Proportional hazards"]
    )
    assert not objections(frame.match.study("t", NAMES, outcomes={"y": designs.AT_3}))


@pytest.mark.parametrize("missing", ["indicate", "skip"])
@pytest.mark.deep
def test_the_gaps_check_objects_sooner_in_a_larger_study(missing):
    def check(rows):
        frame = simulated(lambda people: people.lacking("sev", people.coin(-3.2)), rows)
        return objections(frame.match.study("t", NAMES, missing=missing)).get("Gaps")

    assert check(1000) is None
    assert check(12_000).endswith("Pass missing='impute'.")


@pytest.mark.deep
def test_imputing_is_the_chain_of_verbs_and_removes_the_bias():
    frame = simulated(designs.thin_records, 8000)
    study = frame.match.study("t", NAMES, outcomes="y", missing="impute", median="age", seed=3)
    stack = frame.match.impute(NAMES, using=["t", "y"], seed=3)
    assert study.matched[stack.columns].equals(stack)
    assert study.table1["covariate"].n_unique() == study.table1.height
    plain = frame.match.study("t", NAMES, outcomes="y")
    assert study.effects[0].equals(plain.effects[0])
    assert study.effects[1, "conf_low"] < -0.063 < study.effects[1, "conf_high"]
    assert plain.effects[1, "conf_low"] > -0.063
    assert not objections(study)
    assert "on average over 10 imputed" in repr(study)
    assert f"{frame.height:,} people" in study._repr_html_()


def test_imputing_nothing_gives_the_usual_estimate():
    frame = simulated(designs.varying, 1000).with_columns(imputation=0)
    usual, imputed = (
        frame.match.study("t", NAMES, outcomes="y", estimand="ATE", missing=missing)
        for missing in ("indicate", "impute")
    )
    assert_frame_equal(
        imputed.effects["estimate", "std_error"], usual.effects["estimate", "std_error"]
    )
    assert "No covariate had a gap" in imputed.methods


def test_a_covariate_that_is_mostly_imputed_fails_a_check():
    frame = simulated(lambda people: people.lacking("bmi", people.coin(1)), 1000)
    assert "are in bmi" in objections(frame.match.study("t", NAMES, missing="impute"))["Gaps"]


@pytest.mark.parametrize("name", ["t", "fem"])
def test_imputing_refuses_a_gap_in_the_treatment_or_a_stratum(name):
    frame = simulated(lambda people: people.lacking(name, people.coin(-3)), 300)
    with pytest.raises(MatchError, match=rf"'{name}' has \d+ missing.*fills only covariates"):
        frame.match.study("t", ["age"], exact="fem", missing="impute")


def test_each_plot_pools_the_copies():
    frame = simulated(lambda people: designs.a_few_gaps(designs.stopping(people)), 1000)
    copies, pooled = frame.match.impute(NAMES, copies=3).match.group_by("imputation"), "imputation"
    scored = copies.propensity("t", NAMES)
    verbs = scored.match.group_by(pooled).optimal("t", "propensity", keep="all", seed=0).match
    marks = verbs.plot.balance("t", NAMES, imputations=pooled).collections[-1].get_offsets()
    smds = verbs.balance("t", NAMES, imputations=pooled)["smd_after"]
    assert marks[:, 0].tolist() == pytest.approx(smds.to_list())
    bars = verbs.plot.scores("t", "propensity", imputations=pooled).patches[0].get_data().values
    assert bars.sum() == pytest.approx(frame["t"].sum())
    shares = verbs.plot.covariate("t", "smk", imputations=pooled).patches[1].get_width()
    assert shares == pytest.approx(frame.filter("t")["smk"].mean())
    for options in ({}, {"dropout": NAMES}):
        curve = verbs.survival("t", "y", "years", imputations=pooled, **options).filter("group")
        ax = verbs.plot.survival("t", "y", "years", imputations=pooled, risk=True, **options)
        assert ax.lines[0].get_ydata()[1:-1] == pytest.approx(curve["risk"].to_numpy())
    curve = scored.match.group_by(pooled).caliper_curve("t", "propensity", calipers=[1e-4])
    ax = scored.match.plot.calipers("t", "propensity", calipers=[1e-4], imputations=pooled)
    assert ax.lines[0].get_ydata().tolist() == curve["treated_share"].to_list()
