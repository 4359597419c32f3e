"""`curves=True` in `effect` and `subgroups`."""

import re

import numpy as np
import polars as pl
import pytest
import statsmodels.api as sm
from scipy.special import expit

from dfmatch import MatchError, MatchWarning
from dfmatch._analysis.effect import curved_model
from dfmatch._analysis.effect.term_text import split_terms
from dfmatch._statistics.mars import sampling
from dfmatch._statistics.mars.model import GrowingFit
from tests.benchmarks import designs

X = ["age", "lab", "smoker", "region"]


def people(rows=2000, seed=0):
    rng = np.random.default_rng(seed)
    age, lab, smoker = rng.integers(20, 80, rows), rng.normal(size=rows), rng.random(rows) < 0.4
    region = rng.choice(["east", "north", "west"], rows)
    score = expit(-2 + age / 50 + 0.4 * lab)
    t, curve = rng.random(rows) < score, 3.0 * (age > 60) + 2.0 * smoker * (region == "west")
    death, leaving = rng.exponential(10 * np.exp(-0.8 * curve)), rng.exponential(20, rows)
    return pl.DataFrame(
        {"age": age, "lab": lab, "smoker": smoker, "region": region, "s": score, "t": t}
    ).with_columns(
        y=curve + lab + t + 0.5 * rng.normal(size=rows),
        flat=lab + t + rng.normal(size=rows),
        ill=rng.random(rows) < expit(-1.5 + 0.7 * curve),
        time=np.minimum(death, leaving),
        dead=death < leaving,
        site=rng.integers(0, 2, rows),
    )


def weighted(frame):
    return frame.match.weight("t", "s", estimand="ATT")


def curved(frame, outcome="y", **options):
    return frame.match.effect("t", outcome, **{"adjust": X, "curves": True} | options)


def terms(table):
    return [set(text.split("; ")) for text in table["terms"]]


TRUE_TERMS = {"(age > 60)", "smoker * region=west"}


def test_it_finds_the_true_terms_and_estimates_as_if_they_were_named():
    frame = weighted(people())
    table = curved(frame, details=True)
    assert table.columns[-1] == "terms"
    assert terms(table) == [TRUE_TERMS]
    named = frame.with_columns(
        a=pl.col("age") > 60, b=pl.col("smoker") & (pl.col("region") == "west")
    )
    expected = named.match.effect("t", "y", adjust=[*X, "a", "b"], details=True)
    assert table.row(0)[:9] == pytest.approx(expected.row(0)[:9], rel=1e-9)


def test_after_a_match_the_error_allows_for_leverage():
    frame = people().match.optimal("t", "s", keep="matched")
    table = curved(frame)
    assert terms(table) == [TRUE_TERMS]
    dummies = frame.select(
        "age", "lab", "smoker", n=pl.col("region") == "north", w=pl.col("region") == "west"
    ).with_columns(a=pl.col("age") > 60, b=pl.col("smoker") & pl.col("w"))
    x, t = sm.add_constant(dummies.cast(pl.Float64).to_numpy()), frame["t"].to_numpy()
    influence = np.zeros(len(t))
    for is_in, sign in ((t, 1), (~t, -1)):
        fit = sm.OLS(frame["y"].to_numpy()[is_in], x[is_in]).fit()
        residuals = fit.resid / np.sqrt(1 - fit.get_influence().hat_matrix_diag)
        influence[is_in] = sign * x[t].mean(axis=0) @ np.linalg.pinv(x[is_in]) * residuals
    sums, n = np.bincount(frame["match_id"], influence), len(t)
    factor = n / (n - 2) * (n - 1) / (n - 2 * x.shape[1])
    assert table["std_error"][0] == pytest.approx(np.sqrt(sums @ sums * factor))


@pytest.mark.parametrize("errors", ["sandwich", "jackknife"])
@pytest.mark.parametrize("design", [weighted, lambda frame: frame.match.optimal("t", "s")])
def test_with_no_term_it_is_the_plain_estimate(design, errors):
    frame = design(people())
    table = curved(frame, "flat", errors=errors)
    assert table["terms"][0] == ""
    assert table.drop("terms").equals(frame.match.effect("t", "flat", adjust=X, errors=errors))


@pytest.mark.parametrize(
    ("outcome", "options"),
    [
        ("ill", {"measure": "risk_ratio"}),
        ("ill", {"measure": "odds_ratio", "errors": "jackknife"}),
        ("dead", {"time": "time", "horizon": 3}),
        ("dead", {"time": "time", "horizon": 3, "measure": "rmst"}),
        ("y", {"adjust": "age + np.exp(lab / 9) + smoker + region"}),
    ],
)
def test_each_measure_finds_the_step(outcome, options):
    table = curved(people(4000).match.optimal("t", "s"), outcome, **options)
    assert re.search(r"\(age (>|<=) (59|60|61)\)", table["terms"][0])
    truth = 1 if outcome == "y" or "ratio" in options.get("measure", "") else 0
    assert table["conf_low"][0] < truth < table["conf_high"][0]


def test_unmatched_rows_choose_too_unless_they_lack_a_value_or_a_weight():
    frame = people(3000).with_columns(t=pl.col("t") & (pl.int_range(3000) % 9 == 0))
    frame = frame.with_columns(y=pl.col("flat") + 0.9 * (pl.col("age") > 60))
    matched, is_matched = frame.match.optimal("t", "s", keep="all"), pl.col("match_id") >= 0
    assert "age" in curved(matched)["terms"][0]
    alone = curved(matched.filter(is_matched))
    assert alone["terms"][0] == ""
    for name in ("y", "lab", "region"):
        assert curved(matched.with_columns(pl.when(is_matched).then(name))).equals(alone)
    unsampled = matched.with_columns(w=is_matched.fill_null(False) * 1)
    assert curved(unsampled, sampling_weights="w").equals(alone)


def test_a_reused_control_counts_once():
    frame = people().with_columns(s=pl.col("s").round(1))
    reused = frame.match.nearest("t", "s", replace=True, ties="all", keep="all")
    assert curved(reused, "flat")["terms"][0] == ""


def test_each_stratum_level_and_copy_chooses_its_own():
    frame = weighted(people(4000)).with_columns(y=pl.when(site=1).then("y").otherwise("flat"))
    alone = pl.concat(curved(frame.filter(site=site)) for site in (0, 1))
    assert terms(alone) == [{""}, TRUE_TERMS]
    options = {"adjust": X, "curves": True}
    strata = frame.match.group_by("site").effect("t", "y", **options).sort("site")
    for table in (strata, frame.match.subgroups("t", "y", "site", **options)):
        assert table.columns[-1] == "terms"
        assert terms(table) == terms(alone)
        np.testing.assert_allclose(table["estimate", "std_error"], alone["estimate", "std_error"])
    pooled = curved(frame, imputations="site")
    assert terms(pooled) == [TRUE_TERMS]
    assert pooled["estimate"][0] == pytest.approx(alone["estimate"].mean())


def test_a_marked_gap_can_be_a_factor():
    frame = people().with_columns(is_gap=pl.int_range(2000) % 4 == 0)
    y = pl.col("flat") + 2 * pl.col("is_gap") * pl.col("smoker")
    frame = weighted(frame.with_columns(pl.when(is_gap=False).then("age"), y=y))
    assert "age=missing" in curved(frame, missing="indicate")["terms"][0]


@pytest.mark.parametrize("cells", [sampling._CELLS, 60_000])
@pytest.mark.parametrize("outcome", ["y", "ill"])
def test_terms_depend_on_neither_order_nor_units(outcome, cells, monkeypatch):
    monkeypatch.setattr(sampling, "_CELLS", cells)  # The second has the search take a sample.
    frame = weighted(people().with_columns(y=pl.col("y") + np.sin(2 * pl.col("lab"))))
    table = curved(frame, outcome)
    assert table["terms"][0]
    levels = pl.Enum(["west", "east", "north"])
    for other in (frame.sort(outcome), frame.reverse().cast({"region": levels})):
        assert terms(curved(other, outcome)) == terms(table)
    rescaled = frame.with_columns(pl.col("age") * 365.25 + 1e6, pl.col("lab") / 1e60)
    assert curved(rescaled, outcome).row(0)[:2] == pytest.approx(table.row(0)[:2], rel=1e-6)


def test_terms_read_in_the_columns_own_units():
    frame = weighted(people().with_columns((pl.col("age") / -8).alias("a; b")))
    text = curved(frame, adjust=["a; b", *X[1:]])["terms"][0]
    assert {"(`a; b` <= -7.625)", "(`a; b` > -7.625)"} & set(split_terms(text))


def test_wild_predictions_are_bounded_and_still_widen_the_interval():
    frame, names, truth = designs.kang_schafer(1000, np.random.default_rng([1000, 127]))
    scored = frame.match.propensity("t", names, curves=True)
    table = curved(scored.match.weight("t", "propensity", estimand="ATT"), adjust=names)
    assert abs(table["estimate"][0] - truth) < 10 < table["std_error"][0]  # Unbounded, it is 75.


def test_a_small_group_leaves_no_room():
    small = people().match.optimal("t", "s", keep="all")
    is_kept = pl.col("match_id").is_null() | (pl.col("match_id") < 30)
    assert curved(small.filter(is_kept))["terms"][0] == ""


@pytest.mark.parametrize(
    ("ill", "term"),
    [
        (pl.col("ill") & (pl.col("age") > 30) | (pl.col("age") > 75), "max(age - 75, 0)"),
        (pl.col("ill") & (pl.col("age") > 30), "(age > 30)"),
        (pl.col("ill") | pl.col("smoker") & (pl.col("region") == "west"), "smoker * region=west"),
    ],
)
def test_a_term_that_would_separate_is_left_out(monkeypatch, ill, term):
    frame = weighted(people().with_columns(ill=ill))
    found = curved(frame, "ill")
    assert any("age" in other for other in terms(found)[0])
    assert term not in terms(found)[0]
    assert found["conf_low"][0] < 0 < found["conf_high"][0] < 0.1  # The treatment does nothing.
    monkeypatch.setattr(curved_model, "_separates", lambda *_: False)
    with pytest.warns(MatchWarning, match=f"perfectly.*{re.escape(term)}"):
        assert curved(frame, "ill")["estimate"][0] is None


def test_the_interval_widens_as_the_model_extrapolates():
    frame = people(4000).with_columns(s=0.3, y=pl.col("flat") + (pl.col("age") - 55).clip(0) / 3)
    errors = []
    for oldest in (80, 66, 61):
        table = curved(weighted(frame.filter(pl.col("t") | (pl.col("age") < oldest))))
        assert abs(table["estimate"][0] - 1) < 2.5 * table["std_error"][0]
        errors.append(table["std_error"][0])
    assert 2 * errors[0] < errors[2] > errors[1] > errors[0]


@pytest.mark.parametrize("is_binary", [False, True])
def test_the_searchs_tests_are_those_of_statsmodels(is_binary):
    rng = np.random.default_rng(0)
    x = np.vstack([np.ones(300), rng.normal(size=(3, 300))])
    y = x[1] + 0.3 * x[3] + rng.normal(size=300)
    y = (y > 0) * 1.0 if is_binary else y
    fit = GrowingFit(x[:3], y, is_binary)
    _, scores, squares = fit.tests(x[3:])
    if is_binary:
        expected = (
            sm.GLM(y, x[:3].T, sm.families.Binomial()).fit().score_test(exog_extra=x[3:].T)[0]
        )
    else:
        expected = sm.OLS(y, x[:3].T).fit().ssr - sm.OLS(y, x.T).fit().ssr
    assert scores**2 / squares == pytest.approx(expected, rel=1e-4)


def test_other_frames_give_the_same_and_bad_arguments_are_refused():
    frame = weighted(people())
    table = curved(frame)
    assert curved(frame.lazy()).collect().equals(table)
    assert terms(curved(frame.to_pandas())) == terms(table)
    with pytest.raises(MatchError, match="model of adjust="):
        curved(frame, adjust=None)
    with pytest.raises(MatchError, match="curves"):
        curved(frame, curves="yes")
    matched = people().match.optimal("t", "s", keep="all")
    zeros = matched.with_columns(pl.when(pl.col("match_id") >= 0).then("age").otherwise(0))
    with pytest.raises(MatchError, match="unmatched rows count too"):
        curved(zeros, adjust="np.log(age)")


def test_a_study_uses_curves_and_says_which():
    study = people().match.study("t", X, outcomes={"y": {}, "flat": {}, "ill": {"curves": False}})
    bent, flat, plain = re.split(r"\nFor (?=\w+, we estimated)", study.methods)[1:]
    assert "added 2 terms" in bent
    assert all(term in bent for term in TRUE_TERMS)
    assert "gained none" in flat
    assert "selection" not in plain
