"""A study follows its protocol, and answers for all whom its estimand names."""

import json

import numpy as np
import polars as pl
import pytest
from polars.testing import assert_frame_equal
from scipy.special import logit
from statsmodels.duration.survfunc import SurvfuncRight

from dfmatch import SD, MatchError
from tests.benchmarks import gaps, protocols
from tests.benchmarks.registry import NAMES, Registry
from tests.support.advice import ignores
from tests.support.gaps import COVARIATES, nhefs_with_gaps
from tests.support.studies import ROOT

MATCH = {"scale": "logit", "seed": 0, "keep": "all"}
CHAINS = [
    ({"method": "optimal"}, "optimal", {"penalty": SD(0.2), "balance": NAMES, **MATCH}),
    ({"method": "optimal", "caliper": SD(0.05)}, "optimal", MATCH),
    ({"method": "optimal", "ratio": 2}, "optimal", MATCH),
    ({"method": "nearest", "ratio": 4, "caliper": SD(0.2)}, "nearest", MATCH),
    ({"method": "nearest", "replace": True, "estimand": "ATC"}, "nearest", MATCH),
    ({"method": "full"}, "full", MATCH),
    ({"estimand": "ATO"}, "weight", {}),
    (
        {"method": "weight", "estimand": "ATE", "stabilize": True, "truncate": (0, 0.99)},
        "weight",
        {},
    ),
    ({"method": "entropy", "estimand": "ATE"}, "weight", {"balance": NAMES}),
]


def simulated(make=Registry.number, rows=1500, seed=0, **shape):
    return make(Registry(rows, np.random.default_rng(seed), **shape)).frame


def objections(study):
    return dict(study.checks.filter(passes=False)["check", "text"].rows())


def printed(study):
    return " ".join(repr(study).split())


@pytest.mark.parametrize(("asked", "verb", "options"), CHAINS)
def test_each_method_is_its_chain_of_verbs(asked, verb, options):
    study = simulated().match.study("t", NAMES, outcomes="y", **asked)
    scored = simulated().match.propensity("t", NAMES, curves=True)
    own = {key: value for key, value in asked.items() if key != "method"}
    assert study.matched.equals(getattr(scored.match, verb)("t", "propensity", **own | options))
    analyses = ["crude", "weighted"] if verb == "weight" else ["crude", "matched", "weighted"]
    assert study.effects["analysis"].to_list() == analyses
    assert ("match" in study.methods.replace("dfmatch", "") + repr(study).lower()) == (
        verb != "weight"
    )
    assert study.other_effects["analysis"].to_list() == ["all", "unadjusted"]
    assert study.other_effects.schema == study.effects.schema


def test_one_to_four_greedy_matching_is_matchits():
    r = json.loads((ROOT / "tests/data/nhefs-greedy.json").read_text())
    outcomes = {"wt82_71": {}, "status": {"time": "time", "event": 1}}
    protocol = {"method": "nearest", "ratio": 4, "caliper": SD(0.2), "curves": False}
    frame = nhefs_with_gaps().drop_nulls("wt82_71")
    study = frame.match.study("qsmk", COVARIATES, outcomes=outcomes, **protocol)
    matched = study.matched.drop_nulls("match_id").with_columns(s=logit(pl.col("propensity")))
    assert matched.group_by("match_id").sum()["s"].sort().to_list() == pytest.approx(r["sets"])
    assert study.events["people"].to_list() == r["sizes"][::-1]
    assert study.events["median_follow_up"].to_list() == r["median_follow_up"][::-1]
    assert study.other_effects[1, "estimate"] == pytest.approx(r["effect"][0], abs=0.01)
    assert study.other_effects[1, "std_error"] == pytest.approx(r["effect"][1], rel=0.01)
    for words in (
        "logistic regression on sex, age, wt71 and smokeyrs.\n\nTo estimate",
        "up to 4 controls, without replacement, by greedy nearest-neighbour matching on the logit",
        "The caliper was 0.2 standard deviations of that logit",
        "from the highest score down, for one partner in each of 4 rounds",
    ):
        assert words in study.methods
    assert "Friedman" not in study.methods
    assert study.terms.is_empty()


@pytest.mark.parametrize(
    ("asked", "message"),
    [
        ({"ratio": 2}, "ratio= cannot go with the default design.*'optimal' or 'nearest'"),
        ({"method": "full", "caliper": SD(1)}, "caliper= cannot go with method='full'"),
        ({"method": "optimal", "replace": True}, "replace= cannot go with method='optimal'"),
        ({"method": "entropy", "truncate": (0, 0.9)}, "truncate= cannot go with method='entropy'"),
        ({"method": "nearest", "stabilize": True}, "stabilize= cannot go with method='nearest'"),
        ({"method": "nearest", "caliper": 0.2}, r"caliper=dfmatch.SD\(0.2\), not 0.2"),
        ({"method": "nearest", "estimand": "ATE"}, "'full', 'weight' or 'entropy'"),
        ({"method": "entropy", "estimand": "ATO"}, "cannot give estimand='ATO'.*'weight'"),
        ({"method": "weight", "exact": "fem"}, "exact= is about partners"),
        ({"method": "weight", "truncate": 0.99}, r"\(0, 0.99\) for the upper alone, not 0.99"),
        ({"method": "iptw"}, "method='iptw' is unknown"),
        ({"score": "age"}, "'age' is missing, or not strictly between 0 and 1"),
        ({"score": "age", "missing": "impute"}, "score= cannot go with missing='impute'"),
        ({"outcomes": {"y": []}}, "or a list of such dicts"),
        ({"outcomes": {"y": {"negative_control": "yes"}}}, "must be True or False"),
    ],
)
def test_arguments_that_do_not_go_together_are_refused_by_name(asked, message):
    with pytest.raises(MatchError, match=message):
        simulated().match.study("t", NAMES, **asked)


def test_the_users_own_score_is_taken_as_it_is():
    frame = simulated().match.propensity("t", NAMES, name="own")
    study = frame.match.study("t", NAMES, outcomes="y", score="own", labels={"own": "our score"})
    fitted = simulated().match.study("t", NAMES, outcomes={"y": {"curves": True}}, curves=False)
    assert study.effects.equals(fitted.effects)
    assert "propensity" not in study.matched.columns
    assert "estimated beforehand, as our score" in study.methods


def test_the_effect_in_all_the_treated_is_given_where_the_match_drifts():
    frame = simulated(protocols.steep, 6000, **protocols.DRIFTING)
    study = frame.match.study("t", NAMES, outcomes="y")
    weighted = frame.match.propensity("t", NAMES, curves=True).match.weight("t", "propensity")
    expected = weighted.match.effect("t", "y", adjust=NAMES, curves=True, population=True)
    assert study.other_effects.row(0)[3:] == expected.row(0)[:5]
    assert f"In all the {frame['t'].sum():,} treated, by weighting, it is" in printed(study)
    assert "by weighting, it is" in study._repr_html_()
    assert "higher in all the treated" in objections(study)["Drift"]
    matched = study.matched.drop_nulls("match_id")
    gap = (frame.filter("t")[NAMES].mean() - matched.filter("t")[NAMES].mean()).to_numpy()[0]
    slopes = [
        np.linalg.lstsq(own.select(*NAMES, one=1.0).to_numpy(), own["y"], rcond=None)[0][:-1]
        for own in matched.sort("t").partition_by("t")
    ]
    size = gap @ (slopes[1] - slopes[0]) / study.effects[1, "std_error"]
    assert f"is {size:.1f} standard errors higher" in objections(study)["Drift"]


def test_a_match_that_drops_few_says_nothing_of_all_and_one_effect_does_not_drift():
    assert "In all the" not in printed(
        simulated(intercept=-3).match.study("t", NAMES, outcomes="y")
    )
    study = simulated(rows=6000, **protocols.DRIFTING).match.study("t", NAMES, outcomes="y")
    assert study.checks.filter(check="Drift")["passes"].item()


def test_the_data_cannot_tell_where_overlap_fails():
    frame = simulated(rows=2000, intercept=-3, strength=6)
    study = frame.match.study("t", NAMES, outcomes="y")
    assert study.other_effects.row(0) == ("y", "all", "difference", *[None] * 5)
    assert "The data cannot tell the effect in all the" in printed(study)
    assert "in all the treated" not in study.methods
    assert "everyone" not in study.code


@pytest.mark.parametrize("missing", ["indicate", "impute"])
def test_complete_cases_are_a_study_of_their_own(missing):
    frame = simulated(lambda people: gaps.a_few_gaps(people.number()))
    study = frame.match.study("t", NAMES, outcomes="y", missing=missing)
    alone = frame.drop_nulls().match.study("t", NAMES, outcomes="y")
    assert study.other_effects[2, "analysis"] == "complete"
    assert study.other_effects.row(2)[3:] == pytest.approx(alone.effects.row(1)[3:])


def test_with_no_complete_case_that_analysis_alone_is_null():
    def make(people):
        return people.number().lacking("bmi", people.fem).lacking("lab", ~people.fem)

    study = simulated(make).match.study("t", NAMES, outcomes="y")
    assert study.other_effects["estimate"].is_null().to_list() == [False, False, True]


@pytest.mark.parametrize("library", [pl.DataFrame.clone, pl.DataFrame.to_pandas])
def test_several_measures_share_a_heading_and_their_events(library):
    frame = simulated(lambda people: people.timed(0.3, competing=0.05))
    measures = [gaps.RIVALS, gaps.RIVALS | {"horizon": 3, "measure": "risk_ratio"}]
    study = library(frame).match.study("t", NAMES, outcomes={"y": measures})
    assert list(study.effects["measure"]) == ["hazard_ratio"] * 3 + ["risk_ratio"] * 3
    assert study._repr_html_().count("Outcome: y") == 1
    events, matched = (pl.DataFrame(own) for own in (study.events, study.matched))
    groups = matched.drop_nulls("match_id").sort("t", descending=True).partition_by("t")
    for row, own in zip(events.rows(), groups, strict=True):
        median = SurvfuncRight(own["years"], own["y"] == 0).quantile(0.5)
        counts = [(own["y"] == code).sum() for code in (1, 2, 0)]
        assert row[:6] == ("y", own[0, "t"], own.height, *counts)
        assert row[6:] == pytest.approx([own["years"].sum(), median])


def test_terms_are_those_of_both_models():
    frame, names, _ = protocols.designs.square(3000, np.random.default_rng(0))
    study = frame.match.study("t", names, outcomes="y")
    added = frame.match.coefficients("t", names, curves=True)["term"][len(names) + 1 :]
    chosen = study.matched.match.effect("t", "y", adjust=names, curves=True)["terms"].item()
    assert added.len()
    assert study.terms.rows() == [("score", t) for t in added] + [
        ("y", t) for t in chosen.split("; ")
    ]
    assert all(term in study.methods for term in added)
    assert study.events.is_empty()


def test_a_negative_control_objects_under_a_hidden_confounder():
    frame = simulated(protocols.no_effect, 4000)
    assert not objections(frame.match.study("t", NAMES, **protocols.CONTROL))
    study = frame.match.study("t", ["age", "bmi"], **protocols.CONTROL)
    assert "cannot affect y" in objections(study)["Negative control"]
    assert "y (a negative control)" in repr(study)


def test_the_remedy_for_the_balance_of_full_matching_works():
    frame, names, _ = protocols.designs.austin(1000, np.random.default_rng(0))
    asked = {"outcomes": "y", "estimand": "ATE"}
    assert "method='entropy'" in objections(frame.match.study("t", names, **asked))["Balance"]
    assert not objections(frame.match.study("t", names, method="entropy", **asked))


@ignores("limited weights")
def test_weights_are_stabilised_and_then_truncated_in_each_stratum(backend):
    scored = simulated().match.propensity("t", NAMES).with_columns(w=pl.int_range(1500) % 3 + 1)
    asked = {"estimand": "ATE", "sampling_weights": "w", "stabilize": True, "truncate": (0.05, 0.9)}
    found = backend.call(scored, "weight", "t", "propensity", by=["fem"], **asked)
    share = np.average(found["t"], weights=found["w"])
    for own in found.partition_by("fem"):
        e = own["propensity"].to_numpy()
        weights = np.where(own["t"], share / e, (1 - share) / (1 - e))
        expected = np.clip(weights, *np.quantile(weights, [0.05, 0.9]))
        assert own["match_weight"].to_numpy() == pytest.approx(expected)


@pytest.mark.parametrize("estimand", ["ATT", "ATE", "ATO"])
def test_stabilising_changes_no_estimate(estimand):
    scored = simulated().match.propensity("t", NAMES).match
    plain, stable = (
        scored.weight("t", "propensity", estimand=estimand, stabilize=own).match.effect("t", "y")
        for own in (False, True)
    )
    assert_frame_equal(plain, stable)


@pytest.mark.parametrize("other", [{"cap": 0.9}, {"balance": NAMES}])
def test_truncating_goes_with_no_other_limit(other):
    scored = simulated().match.propensity("t", NAMES).match
    with pytest.raises(MatchError, match=r"truncate=.*Drop one of the two"):
        scored.weight("t", "propensity", truncate=(0, 0.9), **other)
