import numpy as np
import pandas as pd
import polars as pl
import pytest
import statsmodels.formula.api as smf
from numpy.testing import assert_allclose
from sklearn.linear_model import LogisticRegression
from sklearn.svm import LinearSVC

from dfmatch import MatchError
from tests.support.studies import REFERENCE, confounded, nhefs

FRAME = confounded(600)
NAMES = ["age", "income", "region"]
errors = (MatchError, pl.exceptions.ComputeError)


def oracle(frame, formula="age + I(income / 1e4) + region"):
    table = frame.cast({"t": int}).to_pandas()
    return smf.logit(f"t ~ {formula}", table).fit(disp=0, tol=1e-12).predict()


def scores(backend, frame, covariates=NAMES, **options):
    scored = backend.call(frame, "propensity", "t", covariates, **options)
    assert scored.columns == [*frame.columns, "propensity"]
    return scored["propensity"].to_numpy()


def test_equals_r_on_nhefs(backend):
    found = scores(backend, nhefs(), REFERENCE["covariates"])
    assert_allclose(found[:5], REFERENCE["first_scores"], atol=1e-10)
    assert_allclose(found, nhefs()["s"], atol=1e-10)


@pytest.mark.parametrize(
    "dtype", [pl.String, pl.Categorical, pl.Enum(["west", "x", "east", "north"])], ids=str
)
def test_scale_constants_and_collinearity_do_not_matter(backend, dtype):
    frame = FRAME.with_columns(
        pl.col("region").cast(dtype),
        income=pl.col("income") * 1e6,
        born=1e6 - pl.col("age"),
        constant=0.1,
        country=pl.lit("one"),
        west=pl.col("region") == "west",
    )
    found = scores(backend, frame, [*NAMES, "born", "constant", "country", "west"])
    assert_allclose(found, oracle(FRAME), atol=1e-9)


def test_with_nothing_that_varies_the_score_is_the_share_treated(backend):
    assert_allclose(scores(backend, FRAME.with_columns(c=1), ["c"]), FRAME["t"].mean())


@pytest.mark.parametrize("covariates", [NAMES, "age + income + region"], ids=str)
def test_each_stratum_has_its_own_fit_and_levels(backend, covariates):
    frame = FRAME.filter((pl.col("g") > 0) | (pl.col("region") != "east"))
    found = scores(backend, frame, covariates, by=["g"])
    for g in range(3):
        assert_allclose(found[frame["g"] == g], oracle(frame.filter(g=g)), atol=1e-9)


@pytest.mark.parametrize(
    ("formula", "same"),
    [
        ("age * region + np.log(income)", None),
        ("C(g) + I(age ** 2)", None),
        ("0 + age", None),
        ("poly(age, 2) + center(`net pay`)", "age + I(age ** 2) + I(income / 1e4)"),
        ("net pay", "I(income / 1e4)"),
    ],
)
def test_formulas(backend, formula, same):
    frame = FRAME.with_columns(pl.col("income").alias("net pay"))
    assert_allclose(scores(backend, frame, formula), oracle(FRAME, same or formula), atol=1e-9)


def test_names_in_a_list_are_never_parsed(backend):
    names = ["1/0", "a + `b", "^.*$"]
    frame = FRAME.select(
        "t", *(pl.col(old).alias(new) for old, new in zip(NAMES, names, strict=True))
    )
    assert_allclose(scores(backend, frame, names), oracle(FRAME), atol=1e-9)


def test_pandas_categories_stay_categories_even_when_numeric():
    table = FRAME.to_pandas().astype({"g": "category"}).assign(band=lambda d: pd.cut(d.age, 3))
    assert_allclose(table.match.propensity("t", ["g"])["propensity"], oracle(FRAME, "C(g)"))
    expected = table.groupby("band", observed=True)["t"].transform("mean")
    assert_allclose(table.match.propensity("t", ["band"])["propensity"], expected)


def test_equal_covariates_give_exactly_equal_scores():
    frame = confounded(1003).with_columns(pl.col("age") // 20)
    scored = frame.match.propensity("t", ["age", "region", "g"])
    assert scored["propensity"].n_unique() == frame.n_unique(["age", "region", "g"])


def test_a_model_is_cloned(backend):
    model = LogisticRegression(fit_intercept=False)
    found = scores(backend, FRAME, ["age"], model=model)
    assert not hasattr(model, "coef_")
    ages = FRAME[["age"]].to_numpy()
    assert_allclose(found, model.fit(ages, FRAME["t"]).predict_proba(ages)[:, 1])


def test_treated_picks_whose_probability_it_is(backend):
    assert_allclose(scores(backend, FRAME, treated=False), 1 - oracle(FRAME), atol=1e-9)


@pytest.mark.parametrize(
    "leak",
    [pl.col("t") + pl.col("age") / 1000, pl.col("t") & (pl.col("age") > 65)],
    ids=["complete", "partial"],
)
def test_separation_gets_one_warning(backend, leak):
    with pytest.warns(UserWarning, match="separation.*Drop or coarsen") as caught:
        scores(backend, FRAME.with_columns(leak=leak), ["age", "leak"])
    assert len(caught) == 1


def test_a_stratum_with_one_group_has_null_scores(backend):
    frame = FRAME.filter((pl.col("g") > 0) | pl.col("t"))
    with pytest.warns(UserWarning, match="only one group in stratum g=0.*missing='skip'"):
        found = scores(backend, frame, by=["g"])
    assert (np.isnan(found) == (frame["g"] == 0).to_numpy()).all()
    with pytest.raises(errors, match="only one group"):
        scores(backend, frame.filter(g=0))


def test_missing_values(backend):
    frame = FRAME.with_columns(
        age=pl.when(pl.col("age") < 65).then("age"), region=pl.when(pl.col("y") > 4).then("region")
    )
    with pytest.raises(errors, match=r"covariate column 'age' has \d+ missing values"):
        scores(backend, frame)
    scored = backend.call(frame, "propensity", "t", NAMES, missing="skip")
    assert_allclose(scored["propensity"].drop_nulls(), oracle(frame.drop_nulls()), atol=1e-9)
    assert len(scores(backend, FRAME.clear())) == 0


@pytest.mark.parametrize(
    ("covariates", "options", "message"),
    [
        ([], {}, "names no column"),
        (3, {}, "list of names or a formula"),
        ([pl.col("age")], {}, "each covariate must be a column name"),
        (["Age"], {}, "Did you mean 'age'"),
        ("np.log(Age)", {}, "Did you mean 'age'"),
        ("t ~ age", {}, "right side only"),
        ("age +", {}, "neither a column nor a formula"),
        ("np.log(g)", {}, "'np.log.g.' is NaN or infinite in 200 rows"),
        ("nothing(age)", {}, "failed"),
        (["day"], {}, "covariate column 'day' is Date"),
        (["t", "age"], {}, "is among the covariates"),
        (NAMES, {"name": "y"}, "already has a column 'y'"),
        (NAMES, {"model": LinearSVC()}, "CalibratedClassifierCV"),
        (NAMES, {"model": LogisticRegression}, "must be an instance"),
    ],
)
def test_refusals(backend, covariates, options, message):
    with pytest.raises(errors, match=message):
        scores(backend, FRAME.with_columns(day=pl.date(2020, 1, 1)), covariates, **options)
