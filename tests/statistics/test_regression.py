"""The solver behind `propensity` and `effect`, on the shapes that take its several paths."""

import warnings

import numpy as np
import pandas as pd
import polars as pl
import pytest
import statsmodels.api as sm
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose
from scipy.special import expit

from dfmatch import MatchWarning
from dfmatch._columns.design import Design, Term
from dfmatch._columns.shards import Held
from dfmatch._statistics.regression import batch, newton, strata
from dfmatch._statistics.regression.coding import Regression
from dfmatch._statistics.regression.fit import Ending


def study(rows, levels=(), seed=0):
    rng = np.random.default_rng(seed)
    columns = {
        "x": rng.normal(size=rows),
        "count": rng.poisson(3, rows),
        "flag": rng.random(rows) < 0.3,
    }
    logit = -0.5 + 0.8 * columns["x"] - 0.1 * columns["count"] + 0.5 * columns["flag"]
    for at, size in enumerate(levels):
        codes = rng.integers(0, size, rows)
        columns[f"c{at}"], logit = (
            np.char.add("k", codes.astype(str)),
            logit + rng.normal(0, 0.3, size)[codes],
        )
    return pl.DataFrame({**columns, "t": rng.random(rows) < expit(logit)})


def names(frame):
    return [name for name in frame.columns if name not in ("t", "g")]


def oracle(frame, columns=None):
    if columns is None:
        columns = pd.get_dummies(frame[names(frame)].to_pandas(), drop_first=True).to_numpy(float)
    return (
        sm.Logit(frame["t"].to_numpy(), sm.add_constant(columns)).fit(disp=0, tol=1e-12).predict()
    )


def scores(frame, covariates=None):
    namespace = frame.match.group_by("g") if "g" in frame.columns else frame.match
    return namespace.propensity("t", covariates or names(frame))["propensity"].to_numpy()


@pytest.fixture
def many_blocks(monkeypatch):
    """Small frames then take the paths of large ones."""
    monkeypatch.setattr(batch, "BLOCK_CELLS", 1)
    monkeypatch.setattr(strata, "ROWS_IN_A_START", 500)
    monkeypatch.setattr("polars.thread_pool_size", lambda: 3)
    monkeypatch.setattr("dfmatch._engine.threads.ROWS_WORTH_A_THREAD", 100)


@pytest.fixture(params=["one block", "many blocks"])
def any_blocks(request):
    if request.param == "many blocks":
        request.getfixturevalue("many_blocks")


pytestmark = pytest.mark.usefixtures("any_blocks")


@pytest.mark.parametrize("levels", [(), (3,), (30,), (12, 3, 40), (10, 11, 12)], ids=str)
def test_equals_statsmodels(levels):
    frame = study(3000, levels)
    expected = oracle(frame)
    assert_allclose(scores(frame), expected, atol=1e-10)
    assert_allclose(scores(frame, " + ".join(names(frame))), expected, atol=1e-10)


@pytest.mark.parametrize("width", range(1, 12))
def test_any_number_of_columns(width):
    rng = np.random.default_rng(width)
    frame = study(700).select(
        "t", *(pl.Series(f"x{k}", rng.normal(size=700)) for k in range(width))
    )
    assert_allclose(scores(frame), oracle(frame), atol=1e-10)


@pytest.mark.parametrize("levels", [(), (9, 3, 10)], ids=str)
def test_strata_of_uneven_size(levels):
    frame = study(4000, levels).with_columns(g=(pl.int_range(4000) * 7919 % 4000 // 450).clip(0, 3))
    found = scores(frame)
    for g in range(4):
        assert_allclose(found[frame["g"] == g], oracle(frame.filter(g=g)), atol=1e-10)


def test_columns_that_a_category_explains():
    frame = study(3000, (40,))
    code = pl.col("c0").str.slice(1).cast(int)
    nested = frame.with_columns(
        beds=code.sqrt() * 1e4, region=pl.format("r{}", code % 10), area=code < 7
    )
    assert_allclose(scores(nested), oracle(frame), atol=1e-9)


@pytest.mark.parametrize("grouped", [False, True])
def test_powers_of_a_year_are_told_apart(grouped):
    frame = study(4000).with_columns(
        year=1980 + pl.int_range(4000) * 31 % 61, g=pl.int_range(4000) % 2 * grouped
    )
    frame = frame.with_columns(t=pl.col("t") & ((pl.col("year") % 30 > 9) | pl.col("flag")))
    found = scores(frame, "x + year + I(year**2) + I(year**3) + I(year**4) + I(2 * year)")
    for _, part in frame.with_columns(found=found).group_by("g"):
        powers = np.vander((part["year"].to_numpy() - 2010) / 30, 5)[:, :-1]
        assert_allclose(
            part["found"], oracle(part, np.column_stack([part["x"], powers])), atol=1e-7
        )


def test_equal_rows_get_equal_scores():
    frame = study(5003, (20, 10)).with_columns(pl.col("x").sign(), pl.col("count") // 4)
    assert len(set(scores(frame))) == frame.n_unique(names(frame))


def test_a_heavy_tail_does_not_throw_newton_off():
    frame = study(3000).with_columns(x=(pl.col("x") * 2.5).exp(), flag=pl.col("flag") * 1e-200)
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", MatchWarning)  # The largest x may round to certainty.
        residuals = frame["t"].to_numpy() - scores(frame)
    columns = frame[names(frame)].to_numpy()
    assert_allclose(residuals @ (columns / columns.max(axis=0)), 0, atol=1e-7)


@pytest.mark.parametrize("name", ["c0", "c1", "c2"])
@pytest.mark.parametrize("treated", [False, True])
def test_a_level_in_one_group_leaves_the_rest_as_if_it_were_not_there(name, treated):
    frame = study(3000, (30, 12, 3))
    frame = frame.with_columns(t=pl.when(pl.col(name) == "k0").then(treated).otherwise("t"))
    with pytest.warns(MatchWarning, match=f"one group only: {name}='k0'"):
        found = scores(frame)
    is_apart = (frame[name] == "k0").to_numpy()
    assert_allclose(found[~is_apart], oracle(frame.filter(~is_apart)), atol=1e-7)
    assert_allclose(found[is_apart], treated, atol=1e-6)
    assert 0 < found.min() < found.max() < 1


def test_a_number_that_separates_is_named():
    frame = study(3000).with_columns(dose=pl.col("t") * pl.col("count"))
    with pytest.warns(MatchWarning, match="Numbers that part the groups: 'dose'"):
        scores(frame)


@given(st.lists(st.tuples(st.booleans(), st.integers(0, 3), st.integers(0, 2)), max_size=40))
def test_small_tied_strata_reach_the_supremum_or_warn(rows):
    """With one covariate, the likelihood has a maximum just if the groups' ranges overlap."""
    frame = pl.DataFrame(rows, {"t": bool, "x": int, "g": int}, orient="row")
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always", MatchWarning)
        frame = frame.with_columns(p=scores(frame))
    separated = False
    for _, part in frame.filter(pl.col("t").n_unique().over("g") == 2).group_by("g"):
        residuals = (part["t"] - part["p"]).to_numpy()
        assert_allclose([residuals.sum(), residuals @ part["x"].to_numpy()], 0, atol=1e-7)
        ones, zeros = (part.filter(t=t)["x"] for t in (True, False))
        separated |= part["x"].n_unique() > 1 and (
            ones.max() <= zeros.min() or zeros.max() <= ones.min()
        )
    assert separated == any("separation" in str(own.message) for own in caught)


@pytest.mark.parametrize(
    ("x", "most_steps", "expected"),
    [
        ([0, 2, 1, 3], 100, Ending.CONVERGED),
        ([0, 1, 2, 3], 100, Ending.SEPARATED),
        ([0, 2, 1, 3], 1, Ending.OUT_OF_STEPS),
    ],
)
def test_a_fit_ends_in_one_named_state(monkeypatch, x, most_steps, expected):
    monkeypatch.setattr(newton, "MOST_STEPS", most_steps)
    design, outcomes = Design([Term("x", np.array(x))], None), np.array([0, 0, 1, 1])
    rows = Held(Regression(design, np.array([0, 4], np.int64), outcomes, None))
    assert strata.fit_strata(rows, True, lambda fit: fit.endings).tolist() == [expected]
