"""Risks at a horizon, competing events, rates, and `survival`."""

from datetime import timedelta

import numpy as np
import polars as pl
import pytest
import statsmodels.api as sm
from hypothesis import given
from hypothesis import strategies as st
from polars.testing import assert_frame_equal
from statsmodels.duration.survfunc import CumIncidenceRight, SurvfuncRight

import dfmatch
from dfmatch import MatchError, MatchWarning
from dfmatch._analysis.effect import sample
from tests.support.advice import ignores
from tests.support.designs import DESIGNS, matched_by
from tests.support.estimates import g_computation
from tests.support.outcomes import (
    FOLLOWED,
    R,
    fine_gray,
    followed,
    incidence,
    matched_as_in_r,
    with_pseudo_values,
)
from tests.support.split import Split

MATCHED, LARGE = matched_as_in_r(), followed(400, 0)
FIRST = {"time": "time", "event": 1}
CALLS = [
    {"horizon": 3},
    {"horizon": 3.5, "measure": "rmst", "adjust": ["x"]},
    {"horizon": 3, "measure": "odds_ratio", "adjust": ["x"], "population": True},
    {"measure": "hazard_ratio"},
    {"measure": "subdistribution_ratio"},
    {"measure": "rate_ratio"},
]


@pytest.mark.parametrize(
    ("outcome", "event", "expected"),
    [("any", None, run) for run in R["any_event"]] + [("status", 1, r) for r in R["first_event"]],
)
def test_estimates_at_a_horizon_equal_rs(backend, outcome, event, expected):
    options = {"measure": expected["measure"], "horizon": R["horizon"], "event": event}
    options["adjust"] = R["covariates"] if expected["adjust"] else None
    found = backend.call(MATCHED, "effect", "t", outcome, time="time", details=True, **options)
    for name in ("mean_treated", "mean_control", "estimate", "std_error"):
        assert found[name].item() == pytest.approx(expected[name], rel=1e-5)


@pytest.mark.parametrize("measure", ["rate_ratio", "hazard_ratio", "subdistribution_ratio"])
def test_ratios_over_the_follow_up_equal_rs(measure):
    outcome, event = ("any", None) if measure == "rate_ratio" else ("status", 1)
    found = MATCHED.match.effect("t", outcome, measure=measure, time="time", event=event)
    assert found.row(0)[:2] == pytest.approx(np.ravel(list(R[measure].values())[-2:]), rel=1e-7)


@ignores("little data", "impossible mean")
@given(FOLLOWED, st.sampled_from([1, 2.5, 6]), st.sampled_from([None, "x"]))
def test_a_horizon_is_a_regression_on_pseudo_values(frame, horizon, adjust):
    literal = with_pseudo_values(frame, horizon)
    for measure, column in (("difference", "risk"), ("rmst", "area"))[: 1 + (horizon > 1)]:
        options = {"measure": measure, "horizon": horizon, "adjust": adjust, **FIRST}
        found = frame.match.effect("t", "status", details=True, **options)
        estimate, error = g_computation(literal.with_columns(pl.col(column) + 2), column, adjust)
        assert found["std_error"].item() == pytest.approx(error, abs=1e-6)
        bounds = {0, horizon if measure == "rmst" else 1}
        if bounds.isdisjoint(found["mean_treated", "mean_control"].row(0)):  # None was held there.
            assert found["estimate"].item() == pytest.approx(estimate, abs=1e-6)


@ignores("little data")
@given(FOLLOWED)
def test_fine_and_gray_equals_the_expanded_model(frame):
    found = frame.match.effect("t", "status", measure="subdistribution_ratio", **FIRST)
    assert found.row(0)[:2] == pytest.approx(fine_gray(frame), rel=1e-6)


@pytest.mark.filterwarnings("ignore:cov_type not fully")
@ignores("codes counted")
def test_a_rate_ratio_is_a_poisson_model():
    frame = LARGE.with_columns(pl.col("time") + 0.5)
    t, counts, time, ids, weights = frame["t", "status", "time", "match_id", "match_weight"]
    x, family = sm.add_constant(t.cast(float).to_numpy()), sm.families.Poisson()
    model = sm.GLM(counts.to_numpy(), x, family, exposure=time, var_weights=weights.to_numpy())
    fit = model.fit(cov_type="cluster", cov_kwds={"groups": ids.to_numpy()})
    found = frame.match.effect("t", "status", measure="rate_ratio", time="time", details=True)
    assert found.row(0)[:2] == pytest.approx((np.exp(fit.params[1]), fit.bse[1]))
    assert found["mean_control"].item() == pytest.approx(np.exp(fit.params[0]))


@given(FOLLOWED)
def test_curves_equal_statsmodels(frame):
    frame = frame.with_columns(any=pl.col("status") > 0)
    for (group,), rows in frame.group_by("t"):
        time, status, weights = rows["time", "status", "match_weight"].to_numpy().T
        found = frame.match.survival("t", "any", "time").filter(group=group)
        curve = SurvfuncRight(time, status > 0, freq_weights=weights)
        expected = [curve.surv_times, curve.n_risk, 1 - curve.surv_prob]
        np.testing.assert_allclose(found["time", "at_risk", "risk"].to_numpy().T, expected)
        risks = CumIncidenceRight(time, status, freq_weights=weights)
        found = frame.match.survival("t", "status", "time", event=1, times=risks.times)
        np.testing.assert_allclose(found.filter(group=group)["risk"], risks.cinc[0], atol=1e-12)


@given(FOLLOWED, st.sampled_from([1, 2.5, 6]))
def test_a_curves_errors_are_clustered_by_set(frame, time):
    literal, sets, rows = with_pseudo_values(frame, time), frame["match_id"].n_unique(), len(frame)
    found = frame.match.survival("t", "status", "time", event=1, times=[time])
    for group, _, _, risk, error, low, high in found.rows():
        ids, weights, values = literal.filter(t=group)["match_id", "match_weight", "risk"]
        squares = np.square(np.bincount(ids, weights * (values - risk) / weights.sum())).sum()
        expected = squares * sets / (sets - 1) * (rows - 1) / (rows - 2)
        assert error**2 == pytest.approx(expected, abs=1e-9)
        assert 0 <= low <= risk <= high <= 1


@ignores("little data")
@pytest.mark.parametrize("design", DESIGNS)
def test_every_kind_of_matched_frame(design):
    matched, t, _ = matched_by(design)
    status, time = np.random.default_rng(0).integers(0, [[3], [9]], (2, len(matched)))
    frame = matched.with_columns(status=status, time=time, x="age", hit=status == 1)
    for options in CALLS:
        assert frame.match.effect(t, "status", **FIRST, **options)["std_error"].item() > 0
    risks = frame.match.survival(t, "status", "time", event=1, times=[3])["risk"]
    for risk, group in zip(risks, (True, False), strict=True):
        rows = frame.filter(pl.col(t) == group, pl.col("match_weight") > 0)
        columns = rows["time", "status", "match_weight"].to_numpy().T
        assert risk == pytest.approx(incidence(*columns, 3)[0])
    # With no censoring, and no event in the other group, a curve's error is that of a plain mean.
    plain = frame.with_columns(hit=pl.col("hit") & ~pl.col(t), match_follow_up=1)
    errors = plain.match.survival(t, "hit", "match_follow_up")["std_error"]
    assert errors.item() == pytest.approx(plain.match.effect(t, "hit")["std_error"].item())


@pytest.mark.parametrize("options", CALLS)
def test_strata_shards_durations_and_labels_change_nothing(options, backend):
    frame, shared = LARGE.with_columns(g=pl.col("match_id") % 2), {"details": True, **options}
    parts = frame.partition_by("g")
    expected = pl.concat(part.match.effect("t", "status", **FIRST, **shared) for part in parts)
    found = dfmatch.on(Split(frame, 3)).group_by("g").effect("t", "status", **FIRST, **shared)
    assert_frame_equal(found.drop("g"), expected)
    labels = pl.col("status").replace_strict({0: "alive", 1: "relapse", 2: "died"})
    frame = frame.with_columns(labels, time=pl.duration(days="time"))
    shared |= {"time": "time", "event": "relapse", "censored": "alive"}
    shared |= {"horizon": timedelta(options["horizon"])} if "horizon" in options else {}
    found = backend.call(frame, "effect", "t", "status", by=["g"], **shared)
    assert_frame_equal(found.drop("g"), expected)


def test_survival_on_every_back_end(backend):
    frame = LARGE.with_columns(g=pl.col("match_id") % 2, time=pl.duration(days="time"))
    options = {"event": 1, "times": [timedelta(2), timedelta(6)]}
    found = backend.call(frame, "survival", "t", "status", "time", by=["g"], **options)
    assert found["group"].to_list() == [True, True, False, False] * 2
    assert found["risk"].is_null().to_list() == [False] * 4 + [False, True] * 2
    alone = frame.filter(g=0).match.survival("t", "status", "time", **options)
    assert_frame_equal(found.head(4).drop("g"), alone)
    whole = backend.call(frame, "survival", "t", "status", "time", by=["g"], event=1)
    alone = frame.filter(g=1).match.survival("t", "status", "time", event=1)
    assert_frame_equal(whole.filter(g=1).drop("g"), alone)


def test_shards_refuse_too_many_times(monkeypatch):
    monkeypatch.setattr(sample, "MOST_TIMES", 5)
    with pytest.raises(MatchError, match="over 5 distinct times.*Round them"):
        dfmatch.on(Split(LARGE, 3)).effect("t", "status", horizon=3, **FIRST)


def test_few_at_the_horizon_warn():
    with pytest.warns(MatchWarning, match="1 treated who are still followed at the horizon"):
        LARGE.with_columns(pl.col("status") // 2).match.effect(
            "t", "status", time="time", horizon=6
        )


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"horizon": 96, "event": 3}, "event=3 never occurs"),
        ({"horizon": 96, "event": 1, "censored": 9}, "censored=9 never occurs.*censored=None"),
        ({"horizon": 96, "event": "dead"}, "event='dead' cannot be a value"),
        ({"horizon": 96, "event": 0}, "both 0"),
        ({"horizon": 96}, "has 2.*as event="),
        ({"horizon": 96, "censored": 2}, "censored= goes with event="),
        ({"horizon": 1826, "event": 1}, "1,826, is past the follow-up of the .* ends at 121"),
        ({"horizon": 0.5, "event": 1}, "before the first event"),
        ({"horizon": timedelta(96), "event": 1}, "horizon is a length of time"),
        ({"horizon": 96, "measure": "hazard_ratio"}, "takes no horizon="),
        ({"measure": "rmst"}, "needs horizon="),
        ({"horizon": 96, "time": None}, "horizon= needs time="),
        ({"measure": "rate_ratio", "adjust": ["age"]}, "measure='risk_ratio' with horizon="),
    ],
)
def test_refusals(options, message):
    with pytest.raises(MatchError, match=message):
        MATCHED.match.effect("t", "status", **{"time": "time", **options})
