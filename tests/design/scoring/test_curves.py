"""`curves=True` against a plain forward selection."""

from itertools import combinations_with_replacement

import numpy as np
import pandas as pd
import polars as pl
import pytest
import statsmodels.api as sm
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose
from polars.testing import assert_frame_equal
from scipy.special import expit
from sklearn.naive_bayes import GaussianNB

import dfmatch
from dfmatch import MatchError
from dfmatch._kernels.compiler.pacing import forced
from dfmatch._statistics.curves import candidates, selection, sums
from dfmatch._statistics.regression import batch, logistic
from tests.benchmarks import designs
from tests.support.split import Split

NAMES = ["age", "visits", "smokes", "region"]


def study(rows, seed=0, levels=()):
    rng = np.random.default_rng(seed)
    age, visits, smokes = rng.normal(50, 10, rows), rng.poisson(3, rows), rng.random(rows) < 0.4
    region = rng.choice(["east", "north", "west"], rows)
    logit = (
        -0.8 + np.abs(age - 45) / 12 - 0.3 * visits * smokes + (region == "west") * (visits - 3) / 3
    )
    more = {
        f"c{size}": np.char.add("k", ((age + rng.normal(0, 20, rows)) // 6 % size).astype(str))
        for size in levels
    }
    columns = {"age": age, "visits": visits, "smokes": smokes, "region": region, **more}
    return pl.DataFrame(
        {**columns, "t": rng.random(rows) < expit(logit), "w": rng.integers(1, 4, rows)}
    )


def forward_selection(frame, names, weights=None):
    """The scores, and the coefficients from the intercept on."""
    table = pd.get_dummies(frame[names].to_pandas(), drop_first=True).astype(float)
    small, t = [name for name in table if not name.startswith("c")], frame["t"].to_numpy()
    candidates = [table[a] * table[b] for a, b in combinations_with_replacement(small, 2)]
    for name in ("age", "visits"):
        candidates += [
            np.maximum(table[name] - k, 0) for k in np.quantile(table[name], np.arange(1, 10) / 10)
        ]
    w = np.ones(len(t)) if weights is None else frame[weights].to_numpy() / frame[weights].mean()
    x = sm.add_constant(table.to_numpy())
    while True:
        fit = sm.GLM(t, x, sm.families.Binomial(), var_weights=w).fit(tol=1e-13)
        root = np.sqrt(w * fit.mu * (1 - fit.mu))
        added = np.array(candidates).T * root[:, None]
        rest = added - x * root[:, None] @ np.linalg.lstsq(x * root[:, None], added, rcond=None)[0]
        information = (rest**2).sum(axis=0)
        information[information <= 1e-12 * (added**2).sum(axis=0)] = np.inf
        statistics = (np.array(candidates) @ (w * (t - fit.mu))) ** 2 / information / np.mean(w**2)
        if statistics.max() < 6.63 or min(t.sum(), (~t).sum()) < 10 * (x.shape[1] + 1):
            return fit.mu, fit.params
        x = np.column_stack([x, candidates[statistics.argmax()]])


def scores(frame, covariates=NAMES, **options):
    return (
        dfmatch.on(frame)
        .propensity("t", covariates, curves=True, **options)["propensity"]
        .to_numpy()
    )


@settings(max_examples=settings().max_examples // 3)
@given(
    st.sampled_from([150, 400, 1500]),
    st.integers(0, 999),
    st.sampled_from([None, "w"]),
)
def test_equals_a_plain_forward_selection(rows, seed, weights):
    frame = study(rows, seed)
    expected = forward_selection(frame, NAMES, weights)[0]
    assert_allclose(scores(frame, sampling_weights=weights), expected, atol=1e-7)


@pytest.mark.parametrize("levels", [(10,), (9, 11)], ids=str)
@pytest.mark.parametrize("block_cells", [1, batch.BLOCK_CELLS])
def test_large_categories_are_adjusted_for(monkeypatch, levels, block_cells):
    monkeypatch.setattr(batch, "BLOCK_CELLS", block_cells)
    frame, names = study(2500, 1, levels), NAMES + [f"c{size}" for size in levels]
    assert_allclose(scores(frame, names), forward_selection(frame, names)[0], atol=1e-7)


def test_the_coefficients_are_those_of_the_terms_as_named(backend):
    frame = study(3000)
    table = backend.call(frame, "coefficients", "t", NAMES, curves=True)
    assert_allclose(table["estimate"], forward_selection(frame, NAMES)[1], rtol=1e-6)
    knots = [
        f"max(age - {round(knot, 4)}, 0)" for knot in np.quantile(frame["age"], [0.2, 0.3, 0.4])
    ]
    assert {"visits:smokes", "visits:region=west"} < set(table["term"])
    assert set(knots) & set(table["term"])


def test_neither_row_order_nor_units_matter():
    frame = study(2000).with_row_index()
    other = frame.sort("t", "age").with_columns(
        age=1.7e9 + pl.col("age") * 1e3, visits=pl.col("visits") / -7
    )
    assert_allclose(scores(other), scores(frame)[other["index"]], atol=1e-7)


def test_each_stratum_has_its_own_terms():
    parts = [study(rows, rows).with_columns(g=rows) for rows in (900, 40, 2000)]
    grouped = pl.concat(parts).match.group_by("g")
    assert_allclose(
        grouped.propensity("t", NAMES, curves=True)["propensity"],
        np.concatenate(list(map(scores, parts))),
    )
    expected = pl.concat(
        part.match.group_by("g").coefficients("t", NAMES, curves=True) for part in parts
    )
    assert_frame_equal(grouped.coefficients("t", NAMES, curves=True), expected)


def test_formulas_and_gaps():
    frame = study(2000)
    logged = frame.with_columns(pl.col("age").log())
    assert_allclose(scores(frame, "np.log(age) + visits + smokes + region"), scores(logged))
    holed = frame.with_columns(pl.when(pl.int_range(2000) % 5 > 0).then("age"))
    filled = holed.with_columns(
        pl.col("age").fill_null(strategy="mean"), gap=pl.col("age").is_null()
    )
    assert_allclose(scores(holed, missing="indicate"), scores(filled, [*NAMES, "gap"]))


@pytest.mark.parametrize("by", [(), ("smokes",)], ids=str)
def test_shards_give_the_same(monkeypatch, by):
    monkeypatch.setattr(selection, "LARGE_STUDY", 1000)
    frame = study(2400, levels=(10,)).with_columns(pl.col("age") - 45, pl.col("w") - 1)
    found, expected = (
        (verbs.group_by(*by) if by else verbs).coefficients(
            "t", [*NAMES, "c10"], curves=True, sampling_weights="w"
        )
        for verbs in (dfmatch.on(Split(frame, 3)), frame.match)
    )
    assert_frame_equal(found, expected, check_row_order=False, rel_tol=1e-6)


def test_several_terms_may_enter_between_fits(monkeypatch):
    frame = study(6000)
    exact = scores(frame)
    monkeypatch.setattr(selection, "MOST_EXACT_WORK", 0)
    assert np.abs(scores(frame) - exact).mean() < 0.01


@pytest.mark.parametrize("work", [0, np.inf])
def test_a_term_that_separates_is_passed_over(monkeypatch, work):
    monkeypatch.setattr(selection, "MOST_EXACT_WORK", work)
    row = pl.int_range(3000)
    frame = study(3000).with_columns(
        a=row < 300, b=row.is_between(280, 600), t=pl.col("t") | row.is_between(280, 299)
    )
    terms = frame.match.coefficients("t", [*NAMES, "a", "b"], curves=True)["term"]
    assert "a:b" not in terms
    assert "visits:smokes" in terms


def test_a_large_study_finds_a_step():
    frame, names, _ = designs.step(60_000, np.random.default_rng(0))
    steps = [
        term for term in frame.match.coefficients("t", names, curves=True)["term"] if " > " in term
    ]
    assert float(steps[0].removeprefix("x0 > ")) == pytest.approx(0.7, abs=0.04)


def test_refusals():
    frame = study(100)
    for covariates, options, message in (
        (NAMES, {"model": GaussianNB()}, "cannot go with model="),
        ("0 + age", {}, "needs an intercept"),
    ):
        with pytest.raises(MatchError, match=message):
            scores(frame, covariates, **options)


def with_diagnoses(rows, count, seed=0):
    """Most are rare, one is all but universal, and one number is mostly 0."""
    rng, frame = np.random.default_rng(seed), study(rows, seed, (9, 11))
    flags = {f"d{k}": rng.random(rows) < share for k, share in enumerate([0.9, *[0.2] * count])}
    both = flags["d1"] & flags["d2"] & (rng.random(rows) < 0.6)
    visits = pl.col("visits") * pl.Series(rng.random(rows) < 0.3)
    return frame.with_columns(**flags, t=pl.col("t") | pl.Series(both), visits=visits), list(flags)


@pytest.mark.parametrize("compiles", [False, True])
@pytest.mark.parametrize("long_block", [700, 12_000])
def test_skipping_rows_changes_no_term(monkeypatch, compiles, long_block):
    monkeypatch.setattr(batch, "BLOCK_CELLS", 1)
    for name, value in {"_TO_COPY": 0, "_TO_CALL": 0, "_LONG_BLOCK": long_block}.items():
        monkeypatch.setattr(sums, name, value)
    frame, flags = with_diagnoses(2000, 4)
    names = [*NAMES, *flags, "c9", "c11"]
    with forced(compiles):
        assert_allclose(scores(frame, names), forward_selection(frame, names)[0], atol=1e-7)


def test_skipping_rows_changes_no_term_between_fits(monkeypatch):
    monkeypatch.setattr(selection, "MOST_EXACT_WORK", 0)
    monkeypatch.setattr(sums, "_TO_CALL", 0)
    frame, flags = with_diagnoses(6000, 10)

    def with_cost_of_copies(cost):
        monkeypatch.setattr(sums, "_TO_COPY", cost)
        return scores(frame, NAMES + flags)

    assert (with_cost_of_copies(0) == with_cost_of_copies(1e9)).all()


@pytest.mark.filterwarnings("ignore:.*separation")
@pytest.mark.parametrize("seed", range(4))
def test_leaps_under_separation_change_no_score(monkeypatch, seed):
    frame = study(3000, seed).with_columns(rare=(pl.int_range(3000) < 8) & ~pl.col("t"))
    strides, leaps = logistic._strides, []
    monkeypatch.setattr(logistic, "_strides", lambda *a: leaps.append(strides(*a)) or leaps[-1])
    leaping = scores(frame, [*NAMES, "rare"])
    assert np.max(leaps) > 10
    monkeypatch.setattr(logistic, "_strides", None)
    assert (leaping == scores(frame, [*NAMES, "rare"])).all()


def test_a_wide_model_tries_products_of_its_strongest_columns_only():
    rng = np.random.default_rng(0)
    x = rng.normal(size=(8000, 201))
    bent = 0.5 * x[:, 0] * x[:, 1] + 0.5 * x[:, 60] * x[:, 61] + 0.4 * x[:, 200] ** 2
    treated = rng.random(8000) < expit(0.2 * x[:, :50].sum(axis=1) + bent - 0.5)
    frame = pl.DataFrame(x, [f"x{k}" for k in range(201)]).with_columns(t=treated)
    terms = frame.match.coefficients("t", frame.columns[:-1], curves=True)["term"].to_list()
    assert {"x0:x1", "x200**2"} <= set(terms)
    strongest = np.argsort(-np.abs(np.corrcoef(x.T, treated)[-1, :-1]))[:50]
    multiplied = {name for term in terms if ":" in term for name in term.split(":")}
    assert multiplied <= {f"x{k}" for k in strongest}
    assert "x60:x61" not in terms


@pytest.mark.parametrize("by", [[], ["half"]], ids=str)
def test_each_stratum_and_shard_screens_alike(monkeypatch, by):
    monkeypatch.setattr(candidates, "MOST_COLUMNS", 4)
    monkeypatch.setattr(candidates, "SCREENED_COLUMNS", 3)
    frame = study(4000, 1, (9,)).with_columns(half=pl.int_range(4000) // 2000)
    options = {"covariates": [*NAMES, "c9"], "sampling_weights": "w"}
    parts = frame.partition_by(by) if by else [frame]
    expected = np.concatenate([scores(part, **options) for part in parts])
    for verbs in (frame.match, dfmatch.on(Split(frame, 3))):
        found = (verbs.group_by(by) if by else verbs).propensity("t", curves=True, **options)
        assert_allclose(found["propensity"], expected, atol=1e-8)
