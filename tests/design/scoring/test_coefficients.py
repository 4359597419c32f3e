import polars as pl
import pytest
import statsmodels.formula.api as smf
from numpy.testing import assert_allclose

from dfmatch import MatchError, MatchWarning
from tests.support.studies import MORE, confounded, nhefs

ROW = pl.int_range(pl.len())
FRAME = confounded(2400).with_columns(
    hospital=pl.format("h{}", ROW * 7 % 23),
    ward=pl.format("w{}", ROW // 5 % 11),
    year=1990 + ROW * 13 % 31,
)
errors = (MatchError, pl.exceptions.ComputeError)


def figures(table):
    return {term: pytest.approx(own, rel=1e-6, abs=1e-11) for term, *own in table.rows()}


def oracle(frame, formula):
    fit = smf.logit(f"t ~ {formula}", frame.cast({"t": int}).to_pandas()).fit(disp=0, tol=1e-12)
    return {term: [fit.params[term], fit.bse[term]] for term in fit.params.index}


def test_equals_r_on_nhefs(backend):
    table, expected = (
        backend.call(nhefs(), "coefficients", "t", MORE["covariates"]),
        MORE["coefficients"],
    )
    assert table.columns == list(expected)
    assert [term.replace("=", "") for term in table["term"]] == ["Intercept", *expected["term"][1:]]
    assert_allclose(table["estimate"], expected["estimate"], atol=1e-9)
    assert_allclose(table["std_error"], expected["std_error"], rtol=1e-6)


@pytest.mark.parametrize(
    "formula",
    [
        "age + income + region",
        "ward + age + hospital + C(g)",
        "age * region + hospital + I(income / 10000)",
        "0 + age + region",
        "0 + age",
    ],
)
def test_equals_statsmodels(formula):
    assert oracle(FRAME, formula) == figures(FRAME.match.coefficients("t", formula))


def test_nearly_collinear_columns():
    table = FRAME.match.coefficients("t", "year + I(year**2) + I(year**3)")
    centred = oracle(FRAME.with_columns(pl.col("year") - 2005), "year + I(year**2) + I(year**3)")
    assert table.row(-1)[1:] == pytest.approx(centred["I(year ** 3)"], rel=1e-6)


def test_a_collinear_term_is_null(backend):
    frame = FRAME.with_columns(born=2020 - pl.col("age"), one=1)
    table = backend.call(frame, "coefficients", "t", ["one", "age", "born", "income"])
    assert table.filter(pl.col("estimate").is_null(), pl.col("std_error").is_null())[
        "term"
    ].to_list() == ["one", "born"]
    assert oracle(FRAME, "age + income") == figures(table.drop_nulls())


def test_each_stratum_has_its_own_terms(backend):
    frame = FRAME.filter((pl.col("g") > 0) | (pl.col("region") != "east"))
    table = backend.call(frame, "coefficients", "t", "age + region", by=["g"])
    for g in range(3):
        assert oracle(frame.filter(g=g), "age + region") == figures(table.filter(g=g).drop("g"))


def test_a_categorys_own_order_gives_the_reference():
    frame = FRAME.cast({"region": pl.Enum(["unused", "west", "east", "north"])})
    assert frame.match.coefficients("t", ["region"])["term"].to_list() == [
        "Intercept",
        "region=east",
        "region=north",
    ]


def test_gaps_separation_and_no_rows(backend):
    holed = FRAME.with_columns(pl.when(ROW % 9 > 0).then(name).alias(name) for name in ["age"])
    table = backend.call(holed, "coefficients", "t", ["age"], missing="indicate")
    assert table["term"].to_list() == ["Intercept", "age", "age=missing"]
    with pytest.warns(MatchWarning, match="separation.*coefficients are infinite.*'leak'"):
        backend.call(
            FRAME.with_columns(leak=pl.col("t") * pl.col("age")), "coefficients", "t", ["leak"]
        )
    assert backend.call(FRAME.clear(), "coefficients", "t", ["age"]).shape == (0, 3)


def test_one_category_may_have_any_number_of_levels():
    frame = pl.select(t=pl.int_range(60_000) % 3 == 0, code=pl.int_range(60_000) // 3)
    for table, covariates in (
        (frame, "C(code)"),
        (frame.cast({"code": str}).cast({"code": pl.Categorical}), ["code"]),
    ):
        assert_allclose(table.match.propensity("t", covariates)["propensity"], 1 / 3)
        assert table.match.coefficients("t", covariates).height == 20_000


@pytest.mark.parametrize("covariates", ["C(code) + C(other)", "C(code):x"])
def test_a_model_that_is_too_large(covariates):
    row = pl.int_range(9000)
    frame = pl.select(t=row % 3 == 0, code=row // 3, other=row % 2999, x=row)
    with pytest.raises(MatchError, match="limits are 2,500 and 500,000,000.*rare levels"):
        frame.match.propensity("t", covariates)
