"""The scores and weights of three or more arms, against statsmodels and sums by hand."""

import numpy as np
import pandas as pd
import polars as pl
import pytest
import statsmodels.api as sm
from causaldata import nhefs_complete
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose

from dfmatch import MatchError, MatchWarning
from dfmatch._statistics.regression import batch, multinomial
from tests.benchmarks.arms import X, several_arms
from tests.support.advice import ignores

ARMS = ["a", "b", "c"]
NAMES = ["sex", "age", "education", "wt71", "smokeintensity"]


def trial(rows=900, seed=0, count=3, kind="plain"):
    return several_arms(rows, np.random.default_rng(seed), count, kind)


def scores(frame, covariates=X, arms=ARMS, by=(), **options):
    verbs = frame.match.group_by(*by) if by else frame.match
    scored = verbs.propensity("t", covariates, arms=arms, **options)
    return scored[[f"propensity_{arm}" for arm in arms]].to_numpy()


def by_statsmodels(table, codes):
    x = sm.add_constant(pd.get_dummies(table, drop_first=True).astype(float))
    return sm.MNLogit(np.asarray(codes), x.to_numpy()).fit(disp=False, tol=1e-12).predict()


def expected(frame, covariates=X):
    return by_statsmodels(frame[covariates].to_pandas(), frame["t"].rank("dense"))


def test_nhefs_equals_mnlogit_and_sums_by_hand():
    nhefs = nhefs_complete.load_pandas().data.astype({"exercise": int})
    arms, y = nhefs["exercise"].to_numpy(), nhefs["wt82_71"].to_numpy(float)
    known = by_statsmodels(nhefs[NAMES], arms)
    scored = nhefs.match.propensity("exercise", NAMES, arms=[2, 0, 1])
    assert list(scored)[-3:] == ["propensity_2", "propensity_0", "propensity_1"]
    assert_allclose(scored[["propensity_0", "propensity_1", "propensity_2"]], known, atol=1e-10)
    x = sm.add_constant(pd.get_dummies(nhefs[NAMES], drop_first=True).astype(float)).to_numpy()
    for estimand, tilts in (("ATE", 1), ("ATO", 1 / (1 / known).sum(axis=1))):
        weights = tilts / known[np.arange(len(arms)), arms]
        weighted = scored.match.weight("exercise", "propensity", arms=[2, 0, 1], estimand=estimand)
        assert_allclose(weighted["match_weight"], weights, rtol=1e-8)
        assert weighted["match_target"].equals(weighted["match_weight"])
        pair, is_in = weighted[arms > 0].match, arms > 0
        means = [np.average(y[arms == arm], weights=weights[arms == arm]) for arm in (1, 2)]
        plain = pair.effect("exercise", "wt82_71", treated=1)
        assert plain["estimate"][0] == pytest.approx(means[0] - means[1])
        first, second = (sm.WLS(y, x, weights * (arms == arm)).fit().params for arm in (1, 2))
        gain = np.average(x[is_in] @ (first - second), weights=weights[is_in])
        for named in (None, estimand):
            adjusted = pair.effect("exercise", "wt82_71", treated=1, adjust=NAMES, estimand=named)
            assert adjusted["estimate"][0] == pytest.approx(gain)


@settings(max_examples=settings().max_examples // 3)
@given(st.integers(0, 999), st.sampled_from([3, 5]), st.sampled_from([(), (4,), (9,), (9, 11)]))
def test_equals_mnlogit(seed, count, levels):
    frame, rng = trial(2500, seed, count), np.random.default_rng(seed)
    more = {f"c{n}": np.char.add("k", rng.integers(0, n, 2500).astype(str)) for n in levels}
    frame, names = frame.with_columns(pl.col("x0").round(), **more), X + list(more)
    assert_allclose(scores(frame, names, list("abcde")[:count]), expected(frame, names), atol=1e-9)


def test_many_blocks_and_a_start_from_a_sample(monkeypatch):
    monkeypatch.setattr(batch, "BLOCK_CELLS", 1)
    monkeypatch.setattr(multinomial, "ROWS_IN_A_START", 400)
    frame = trial(3000).sort("t")
    assert_allclose(scores(frame), expected(frame), atol=1e-9)
    rare = frame.with_columns(rare=pl.int_range(3000) % 301 == 1)  # The sample has none of them.
    assert_allclose(scores(rare, [*X, "rare"]), expected(rare, [*X, "rare"]), atol=1e-9)


def test_every_back_end(backend):
    frame = trial()
    scored = backend.call(frame, "propensity", "t", X, arms=ARMS)
    found = backend.call(scored, "weight", "t", "propensity", arms=ARMS, estimand="ATE")
    own = expected(frame)[np.arange(900), frame["t"].rank("dense") - 1]
    assert_allclose(found["match_weight"], 1 / own)


def test_a_formula_in_a_lazy_query_and_collinear_terms():
    frame = trial().with_columns(square=pl.col("x0") ** 2, twin=2 * pl.col("x1"))
    lazy = frame.lazy().match.propensity("t", "x0 + I(x0**2) + x1 + twin", arms=ARMS).collect()
    assert_allclose(lazy[:, -3:], expected(frame, ["x0", "square", "x1"]), atol=1e-9)
    bare = sm.MNLogit(frame["t"].rank("dense").to_numpy(), frame["x0", "x1"].to_numpy())
    assert_allclose(scores(frame, "0 + x0 + x1"), bare.fit(disp=False).predict(), atol=1e-8)


@pytest.mark.parametrize("curves", [False, True])
def test_each_stratum_has_its_own_fit(curves):
    frame = trial(4000, kind="bent and sorted").with_columns(g=pl.int_range(4000) % 2).sort("g")
    alone = np.vstack([scores(part, curves=curves) for part in frame.partition_by("g")])
    assert_allclose(scores(frame, by=["g"], curves=curves), alone, atol=1e-9)


def test_sampling_weights_count_as_copies():
    frame = trial().with_columns(w=pl.int_range(900) % 3, row=pl.int_range(900))
    copies = frame[np.repeat(np.arange(900), frame["w"])]
    assert_allclose(scores(frame, sampling_weights="w")[copies["row"]], expected(copies), atol=1e-9)


def test_gaps():
    frame = trial().with_columns(pl.when(pl.int_range(900) >= 60).then("x0"))
    skipped = scores(frame, missing="skip")
    assert np.isnan(skipped[:60]).all()
    assert_allclose(skipped[60:], expected(frame[60:]), atol=1e-9)
    marked = frame.with_columns(pl.col("x0").fill_null(0), gap=pl.col("x0").is_null())
    assert_allclose(scores(frame, missing="indicate"), expected(marked, [*X, "gap"]), atol=1e-9)
    scored = frame.match.propensity("t", X, arms=ARMS, missing="skip")
    weighted = scored.match.weight("t", "propensity", arms=ARMS, estimand="ATO", missing="skip")
    assert (weighted["match_weight"] == 0).arg_true().to_list() == list(range(60))


def test_curves_find_what_one_arm_needs():
    frame = trial(6000, kind="bent and sorted").with_columns(bend=pl.col("x3").abs())
    right = expected(frame, [*X, "bend"])
    errors = [np.abs(scores(frame, curves=curves) - right).mean() for curves in (False, True)]
    assert errors[1] < errors[0] / 3


def test_a_curve_that_would_rule_out_an_arm_is_passed_over():
    frame, both = trial(3000), (pl.col("b0") == 1) & (pl.col("b1") == 1)
    moved = pl.when(both & (pl.col("t") == "c")).then(pl.lit("b")).otherwise("t")
    assert scores(frame.with_columns(t=moved), curves=True).min() > 1e-4


@ignores("limited weights")
def test_stabilised_and_truncated():
    scored = trial().match.propensity("t", X, arms=ARMS)

    def weights(**options):
        return scored.match.weight("t", "propensity", arms=ARMS, estimand="ATE", **options)

    plain, shares = weights()["match_weight"], scored.select(pl.len().over("t") / 900).to_series()
    assert_allclose(weights(stabilize=True)["match_weight"], plain * shares)
    limits = np.quantile(plain, [0.05, 0.95])
    assert_allclose(weights(truncate=(0.05, 0.95))["match_weight"], np.clip(plain, *limits))
    caps = weights().select(pl.col("match_weight").quantile(0.9, "linear").over("t")).to_series()
    assert_allclose(weights(cap=0.9)["match_weight"], np.minimum(plain, caps))


@pytest.mark.parametrize("labels", [ARMS, [0, 1, 2]], ids=str)
@pytest.mark.parametrize("verb", ["propensity", "study", "table1"])
def test_three_values_without_arms_get_one_error(verb, labels):
    frame = trial(60).with_columns(pl.col("t").replace_strict(ARMS, labels))
    for treated in (None, labels[1]):
        with pytest.raises(MatchError, match=r"has 3 labels.* list them as arms=") as error:
            getattr(frame.match, verb)("t", X, treated=treated)
        assert all(f"{label!r} (" in str(error.value) for label in labels)


@pytest.mark.parametrize("missing", ["raise", "skip", "indicate"])
def test_a_misspelt_label_is_no_arm(missing):
    frame = trial().with_columns(t=pl.when(pl.int_range(900) < 2).then(pl.lit("B ")).otherwise("t"))
    with pytest.raises(MatchError, match=r"has 'B ' \(2 rows\), which arms="):
        scores(frame, missing=missing)
    with pytest.raises(MatchError, match="both 'b' and 'B ', which seem to be one arm"):
        scores(frame, arms=[*ARMS, "B "])


def test_an_absent_tiny_or_separated_arm_is_named():
    frame, row = trial(), pl.int_range(900)
    with pytest.raises(MatchError, match="is in the arm 'd'"):
        scores(frame, arms=[*ARMS, "d"])
    tiny = frame.with_columns(t=pl.when(row < 8).then(pl.lit("d")).otherwise("t"))
    with pytest.warns(MatchWarning, match="the arm 'd' has only 8 rows"):
        scores(tiny, ["x0"], [*ARMS, "d"])
    for levels in (2, 12):
        site = pl.when((row % 10 == 0) & (pl.col("t") != "c")).then(-1).otherwise(row % levels)
        sited = frame.with_columns(site=pl.format("s{}", site))
        count = (sited["site"] == "s-1").sum()
        with pytest.warns(MatchWarning, match=f"rule out the arm 'c' for {count} rows.*'s-1'"):
            assert (scores(sited, [*X, "site"])[:, 2] < 1e-7).sum() == count
        lacks = sited.with_columns(lacks=pl.col("site") == "s-1")
        with pytest.warns(MatchWarning, match="the arm 'c' has no row in stratum lacks=True"):
            assert np.isnan(scores(lacks, by=["lacks"])).sum() == 3 * count
    parted = frame.with_columns(dose=(pl.col("t") == "a") * 10 + pl.col("x0"))
    with pytest.warns(MatchWarning, match="rule out .*the arm 'a' .*'dose'"):
        scores(parted, ["dose"])


def test_heavy_rows_name_their_arm():
    scored = trial().match.propensity("t", X, arms=ARMS)
    at = scored["t"].index_of("c")
    scored[at, "propensity_a"] += scored[at, "propensity_c"] - 1e-4
    scored[at, "propensity_c"] = 1e-4
    with pytest.warns(MatchWarning, match="a few rows carry the arm 'c'"):
        scored.match.weight("t", "propensity", arms=ARMS, estimand="ATE")


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"arms": ["a", "b"]}, "3 to 8 values"),
        ({"arms": "abc"}, "3 to 8 values"),
        ({"arms": set(ARMS)}, "reference first"),
        ({"arms": [*ARMS, None]}, "3 to 8 values"),
        ({"arms": [*ARMS, "a"]}, "Name each arm once"),
        ({"arms": [0, 1, 2]}, "arms has 0, but treatment column 't' is String"),
        ({"treated": "b"}, "treated= is for two groups"),
        ({"estimand": "ATT"}, "cannot be 'ATT'"),
        ({"balance": X}, "cannot go with balance="),
        ({"score": "other"}, "no column 'other_a'"),
        ({"score": "half"}, "must add up to 1"),
        ({"score": "logit"}, "Pass probabilities"),
    ],
)
def test_refusals(options, message):
    scored = trial(200).match.propensity("t", X, arms=ARMS)
    for arm in ARMS:
        own = pl.col(f"propensity_{arm}")
        scored = scored.with_columns(**{f"half_{arm}": own / 2, f"logit_{arm}": own.log()})
    usual = {"score": "propensity", "arms": ARMS, "estimand": "ATE"}
    with pytest.raises(MatchError, match=message):
        scored.match.weight("t", **usual | options)


def test_other_refusals():
    frame = trial(200)
    with pytest.raises(MatchError, match="cannot go with model="):
        scores(frame, model=object())
    with pytest.raises(MatchError, match="already has a column 'propensity_b'"):
        scores(frame.with_columns(propensity_b=0))
