"""`dropout=`, against R's survival package and against simulated truths."""

import numpy as np
import polars as pl
import pytest
import statsmodels.api as sm
from hypothesis import given
from hypothesis import strategies as st
from polars.testing import assert_frame_equal

from dfmatch import MatchError, MatchWarning
from dfmatch._statistics.censoring import cox_model
from dfmatch._statistics.censoring.following import CensoringFit
from tests.benchmarks import gaps as designs
from tests.benchmarks.registry import NAMES, Registry, timed_truth
from tests.support.advice import ignores
from tests.support.gaps import COVARIATES, answers, nhefs_with_gaps

IN_TIME = {"outcome": "status", "time": "time", "event": 1, "dropout": COVARIATES}
ASKED = {
    "unseen": {"outcome": "wt82_71", "dropout": COVARIATES},
    "risk": IN_TIME | {"horizon": 96},
    "rmst": IN_TIME | {"horizon": 96, "measure": "rmst"},
    **{
        name: IN_TIME | {"measure": name}
        for name in ("hazard_ratio", "subdistribution_ratio", "rate_ratio")
    },
}


def weighted(frame=None, treatment="qsmk", covariates=COVARIATES):
    frame = nhefs_with_gaps() if frame is None else frame
    return frame.match.propensity(treatment, covariates).match.weight(treatment, "propensity")


def simulated(make, rows, seed=0):
    return weighted(make(Registry(rows, np.random.default_rng(seed))).frame, "t", NAMES)


@pytest.mark.parametrize("name", ASKED)
def test_each_measure_equals_rs(backend, name):
    found = backend.call(weighted(), "effect", "qsmk", **ASKED[name])
    estimate, error = answers()[name]
    if "horizon" in ASKED[name]:  # R sums over every month, and takes its Cox fits as known.
        assert found["estimate"].item() == pytest.approx(estimate, abs=0.005 * error)
        assert found["std_error"].item() == pytest.approx(error, rel=0.01)
        return
    assert found["estimate"].item() == pytest.approx(
        np.exp(estimate) if name.endswith("ratio") else estimate, rel=1e-5
    )
    # R's error of a rate has no correction for leverage.
    assert found["std_error"].item() == pytest.approx(error, rel=0.01 if "rate" in name else 1e-5)


@given(st.integers(0, 2**16), st.sampled_from([3, 20, 10**6]))
def test_the_model_of_leaving_is_coxs(seed, ticks):
    rng = np.random.default_rng(seed)
    x = rng.standard_normal((2, 60))
    times = np.ceil(rng.standard_exponential(60) * np.exp(-x[0] / 2) * ticks)
    has_left = (rng.random(60) < 0.7) & (times < times.max())
    fit = CensoringFit(x, *np.unique(times, return_inverse=True), has_left, np.ones(60)).fit
    oracle = sm.PHReg(times - 0.5 * ~has_left, x.T, has_left, ties="efron")
    assert np.abs(oracle.score(fit.point.slopes)).max() < 1e-4
    assert fit.gain == pytest.approx(oracle.loglike(fit.point.slopes) - oracle.loglike([0, 0]))


def test_a_start_from_a_sample_changes_no_answer(monkeypatch):
    expected = weighted().match.effect("qsmk", **ASKED["hazard_ratio"])
    monkeypatch.setattr(cox_model, "ROWS_IN_A_START", 100)
    assert_frame_equal(weighted().match.effect("qsmk", **ASKED["hazard_ratio"]), expected)


@pytest.mark.parametrize("design", ["stopping", "staggered", "bent_leaving"])
@pytest.mark.parametrize("options", [{"measure": "hazard_ratio"}, {"horizon": 3}])
@pytest.mark.deep
def test_it_removes_the_bias_of_censoring(design, options):
    verbs = simulated(getattr(designs, design), 60_000).match
    truth = timed_truth(options.get("measure", "difference"), options.get("horizon", 5))
    plain, mended = (
        verbs.effect("t", "y", time="years", dropout=names, level=0.995, **options)
        for names in (None, NAMES)
    )
    assert plain["conf_high"].item() < truth
    assert mended["conf_low"].item() < truth < mended["conf_high"].item()


def test_censoring_by_the_calendar_gets_a_period_of_its_own():
    """A second closing date would flatten the coefficients of one model."""
    rng = np.random.default_rng(0)
    x = rng.standard_normal((1, 20_000))
    leaves = rng.standard_exponential(20_000) / (0.2 * np.exp(x[0]))
    times = np.minimum(leaves, rng.choice([2.0, 3.0], 20_000, p=[0.8, 0.2]))
    everyone = np.ones(20_000, bool), np.ones(20_000)
    following = CensoringFit(x, *np.unique(times, return_inverse=True), *everyone).following()
    staying = following.given(following.hazards[:, np.searchsorted(following.times, 2.0)])
    assert np.abs(staying - np.exp(-0.4 * np.exp(x[0]))).mean() < 0.01


@pytest.mark.parametrize("options", [{}, {"adjust": NAMES, "curves": True, "errors": "jackknife"}])
@pytest.mark.deep
def test_it_removes_the_bias_of_lost_outcomes_and_drops_no_set(options):
    frame = simulated(designs.lost_outcomes, 30_000).drop("match_weight", "match_target")
    matched = frame.match.nearest("t", "propensity", replace=True, keep="all")
    found = matched.match.effect("t", "y", dropout=NAMES, details=True, **options)
    assert found["conf_low"].item() < 0.5 + 0.4 * frame.filter("t")["sev"].mean()
    assert found["conf_high"].item() > 0.5 + 0.4 * frame.filter("t")["sev"].mean()
    assert found["sets"].item() == frame["t"].sum()


def test_a_yes_or_no_outcome_may_be_missing():
    people = Registry(30_000, np.random.default_rng(1)).binary()
    whole = weighted(people.frame, "t", NAMES)
    lacking = whole.with_columns(pl.when(pl.Series(people.coin(1 - people.sev))).then("y"))
    options = {"measure": "risk_ratio", "adjust": NAMES, "details": True}
    found = lacking.match.effect("t", "y", dropout=NAMES, **options)
    expected = whole.match.effect("t", "y", **options)
    assert found["mean_treated"].item() == pytest.approx(expected["mean_treated"].item(), abs=0.01)
    assert found["std_error"].item() > expected["std_error"].item()


@ignores("little data")
@pytest.mark.parametrize("asked", [{"outcome": "age"}, IN_TIME | {"horizon": 11}])
def test_where_no_one_left_it_changes_nothing(asked):
    verbs = weighted().match
    assert verbs.effect("qsmk", **asked | {"dropout": ["sex"]}).equals(
        verbs.effect("qsmk", **asked | {"dropout": None})
    )


@pytest.mark.parametrize("name", ASKED)
def test_strata_and_subgroups_have_models_of_their_own(name):
    frame, asked = weighted(), ASKED[name] | {"dropout": "age + np.log(wt71)"}
    alone = pl.concat(frame.filter(sex=sex).match.effect("qsmk", **asked) for sex in (0, 1))
    assert_frame_equal(frame.match.group_by("sex").effect("qsmk", **asked).drop("sex"), alone)
    assert_frame_equal(frame.match.subgroups("qsmk", by="sex", **asked)[alone.columns], alone)


def test_the_jackknife_agrees_with_the_sandwich():
    frame = weighted().with_columns(site=pl.int_range(pl.len()) % 40)
    errors = [
        frame.match.effect("qsmk", cluster="site", errors=own, **ASKED["hazard_ratio"])["std_error"]
        for own in ("sandwich", "jackknife")
    ]
    assert errors[0].item() == pytest.approx(errors[1].item(), rel=0.05)


def test_a_curve_is_the_effect_at_each_horizon(backend):
    curves = backend.call(weighted(), "survival", "qsmk", times=[96, 50], **IN_TIME)
    for horizon in (50, 96):
        effect = weighted().match.effect("qsmk", horizon=horizon, details=True, **IN_TIME)
        risks, errors = curves.filter(time=horizon)["risk", "std_error"]
        assert risks.to_list() == pytest.approx(effect["mean_treated", "mean_control"].row(0))
        assert np.hypot(*errors) == pytest.approx(effect["std_error"].item())


@pytest.mark.filterwarnings("ignore:the weights for drop-out are capped")
def test_the_whole_curve_rises_and_is_close_to_that():
    verbs = simulated(designs.staggered, 8_000).match
    plain, whole = (verbs.survival("t", "y", "years", dropout=own) for own in (None, NAMES))
    assert whole["group", "time", "at_risk"].equals(plain["group", "time", "at_risk"])
    treated = whole.filter("group")
    assert treated["risk"].is_sorted()
    some = treated.gather_every(37)[1:-1]
    exact = verbs.survival("t", "y", "years", dropout=NAMES, times=some["time"]).filter("group")
    assert ((some["risk"] - exact["risk"]).abs() < 0.6 * exact["std_error"]).all()
    assert some["std_error"].to_list() == pytest.approx(exact["std_error"].to_list(), rel=0.2)
    ax = verbs.group_by("fem").plot.survival("t", "y", "years", dropout=NAMES, risk=True)
    assert ax.lines[0].get_ydata()[1:-1] == pytest.approx(treated["risk"].to_numpy())
    ax.figure.clear()


def test_the_tail_of_a_curve_is_no_surer_than_the_plain_one():
    verbs = simulated(lambda people: people.timed(0.4, 40), 3_000).match
    plain, whole = (verbs.survival("t", "y", "years", dropout=own) for own in (None, NAMES))
    last = [own.group_by("group", maintain_order=True).last() for own in (plain, whole)]
    assert ((last[1]["risk"] - last[0]["risk"]).abs() < last[0]["std_error"]).all()
    assert (last[1]["std_error"] > 0.7 * last[0]["std_error"]).all()
    asked = verbs.survival("t", "y", "years", dropout=NAMES, times=last[1]["time"].sort()[:1])
    assert asked["std_error"].max() > 0.7 * last[0]["std_error"].min()


def test_weights_of_sampling_count_as_rows_do():
    frame = weighted().with_columns(w=pl.int_range(pl.len()) % 3)
    repeated = frame[np.repeat(np.arange(frame.height), frame["w"])]
    found = frame.match.effect("qsmk", sampling_weights="w", **ASKED["unseen"])
    expected = repeated.match.effect("qsmk", **ASKED["unseen"])
    assert found["estimate"].item() == pytest.approx(expected["estimate"].item())


def test_a_gap_in_its_covariates_follows_missing():
    frame, asked = weighted(), ASKED["risk"] | {"dropout": ["age", "income"]}
    with pytest.raises(MatchError, match=r"'income' has 62 missing values.*'indicate'"):
        frame.match.effect("qsmk", **asked)
    marked = frame.with_columns(
        pl.col("income").fill_null(strategy="mean"), gap=pl.col("income").is_null()
    )
    assert_frame_equal(
        frame.match.effect("qsmk", missing="indicate", **asked),
        marked.match.effect("qsmk", **asked | {"dropout": ["age", "income", "gap"]}),
    )


@pytest.mark.parametrize(
    ("verb", "options"),
    [
        ("effect", {"outcome": "z"}),
        ("effect", {"outcome": "y", "time": "years", "horizon": 3}),
        ("effect", {"outcome": "y", "time": "years", "measure": "hazard_ratio"}),
        ("survival", {"outcome": "y", "time": "years"}),
    ],
)
def test_it_warns_when_almost_everyone_of_a_kind_left(verb, options):
    def make(people):
        people.having(z=people.risk).lacking("z", people.coin(4 * people.sev - 1))
        return people.timed(0.15 * np.exp(2.5 * people.sev))

    with pytest.warns(MatchWarning, match=r"capped at 20, which leaves \d+% of the"):
        getattr(simulated(make, 4_000).match, verb)("t", dropout=NAMES, **options)


def test_it_warns_of_too_few_for_the_model():
    with pytest.warns(MatchWarning, match="known for 13 of the treated, too few for the 5 terms"):
        weighted(
            nhefs_with_gaps()[:80].with_columns(pl.when(pl.col("age") != 43).then("wt82_71"))
        ).match.effect("qsmk", **ASKED["unseen"])


@ignores("little data")
def test_a_group_with_no_outcome_has_no_estimate():
    is_seen = (pl.col("sex") == 0) | (pl.col("qsmk") == 0)
    frame = weighted().with_columns(pl.when(is_seen).then("wt82_71"))
    with pytest.warns(MatchWarning, match="none of the treated in stratum sex=1.0 has a value"):
        found = frame.match.group_by("sex").effect("qsmk", "wt82_71", dropout=["age"])
    assert found["estimate"].is_null().to_list() == [False, True]


@pytest.mark.parametrize(
    ("options", "message"),
    [
        (ASKED["risk"] | {"dropout": ["age", "time"]}, "'time' is in dropout="),
        (ASKED["unseen"] | {"dropout": []}, "dropout names no column"),
        (ASKED["unseen"] | {"dropout": True}, "dropout must be a list of names or a formula"),
        (ASKED["rate_ratio"] | {"event": None}, "needs to know who was censored"),
    ],
)
def test_bad_arguments(options, message):
    with pytest.raises(MatchError, match=message):
        weighted().match.effect("qsmk", **options)


def test_an_empty_frame_has_no_rows_in_any_stratum():
    verbs = weighted().clear().match.group_by("sex")
    assert verbs.effect("qsmk", **ASKED["risk"]).is_empty()
    assert verbs.survival("qsmk", **IN_TIME).is_empty()
