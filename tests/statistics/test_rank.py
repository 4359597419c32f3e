"""A real term is kept, however nearly the others explain it."""

import numpy as np
import polars as pl
import pytest
import statsmodels.api as sm
from numpy.testing import assert_allclose

from dfmatch import MatchWarning
from tests.support.studies import confounded

RATES = np.array([0.2, 0.6, 0.4, 0.2, 0.6])


def years(first, rates, each=50):
    year = np.repeat(np.arange(first, first + len(rates)), each)
    return pl.DataFrame(
        {"y": year, "t": np.tile(np.arange(each), len(rates)) < each * rates[year - first] - 1e-9}
    )


def powers(degree):
    return " + ".join(f"I(y**{k})" for k in range(1, degree + 1))


def oracle(frame, columns):
    return (
        sm.Logit(frame["t"].to_numpy(), sm.add_constant(columns)).fit(disp=0, tol=1e-12).predict()
    )


@pytest.mark.parametrize("dtype", [pl.Int64, pl.Float64, pl.Float32], ids=str)
@pytest.mark.parametrize(
    ("first", "rates", "degree"),
    [(2018, RATES, 3), (2018, RATES, 4), (1990, np.repeat(RATES, 7)[:31], 4)],
)
def test_powers_of_a_year(first, rates, degree, dtype):
    frame = years(first, rates)
    centred = np.vander((frame["y"] - frame["y"].mean()).to_numpy() / 9, degree + 1)[:, :-1]
    found = frame.cast({"y": dtype}).match.propensity("t", powers(degree))["propensity"]
    assert_allclose(found, oracle(frame, centred), atol=1e-4 if degree == 4 else 1e-7)


def test_they_are_kept_in_the_outcome_model_too():
    frame = years(2018, RATES).with_columns(s=pl.int_range(250), z=(pl.col("y") - 2020) ** 3)
    matched = frame.match.subclass("t", "s", classes=1)
    assert matched.match.effect("t", "z", adjust=powers(3))["estimate"][0] == pytest.approx(
        0, abs=1e-5
    )


def test_two_timestamps_seconds_apart():
    frame, rng = confounded(2000), np.random.default_rng(0)
    start, wait = rng.uniform(1.5e9, 1.7e9, 2000), rng.random(2000) + frame["t"].to_numpy() / 3
    wait = np.where(rng.random(2000) < 0.3, 4 / 3 - wait, wait)
    found = frame.with_columns(a=start, b=start + wait).match.propensity("t", ["a", "b"])
    assert_allclose(found["propensity"], oracle(frame, np.c_[start / 1e8, wait]), atol=1e-5)


@pytest.mark.parametrize(
    "total",
    [
        pl.col("age") + pl.col("income"),
        (pl.col("age") * 0.1 + pl.col("income") / 3).round_sig_figs(15),
        (pl.col("age") - pl.col("age").mean()) / 7 + 2000,
    ],
)
@pytest.mark.parametrize("dtype", [pl.Float64, pl.Float32], ids=str)
def test_what_is_collinear_to_rounding_goes_in_silence(total, dtype):
    frame = confounded(500).with_columns(pl.col("age", "income").cast(dtype))
    frame = frame.with_columns(
        total=total if dtype == pl.Float64 else pl.col("age") + pl.col("income")
    )
    assert frame.match.coefficients("t", ["age", "income", "total"])["estimate"][-1] is None


def test_a_term_too_small_to_fit_is_named():
    frame = confounded(500).with_columns(twin=pl.col("age") + pl.col("y") * 4e-12)
    with pytest.warns(MatchWarning, match="leaves out 'twin'.*difference"):
        frame.match.propensity("t", ["age", "twin"])
    mended = frame.with_columns(twin=pl.col("twin") - pl.col("age"))
    assert mended.match.coefficients("t", ["age", "twin"])["estimate"][-1] is not None


@pytest.mark.parametrize("treated", [False, True])
@pytest.mark.parametrize("count", [1, 4])
def test_a_wild_value_is_named_and_is_no_separation(treated, count):
    frame = confounded(2000).sort("t", descending=treated)
    wild = frame.with_columns(age=pl.when(pl.int_range(2000) < count).then(1e10).otherwise("age"))
    with pytest.warns(MatchWarning, match="'age' has the value 1e\\+10") as heard:
        wild.match.propensity("t", ["age", "income"])
    assert len(heard) == 1
    with pytest.warns(MatchWarning, match="'age' has the value.*in the outcome model"):
        wild.match.full("t", "income").match.effect("t", "y", adjust=["age"])


def test_a_long_tail_is_no_wild_value():
    frame = confounded(5000).with_columns(cost=np.random.default_rng(1).lognormal(0, 3, 5000))
    assert frame.match.coefficients("t", ["age", "cost"]).height == 3
