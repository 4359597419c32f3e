"""`missing="indicate"` loses no row to a covariate's gap."""

import re

import polars as pl
import pytest
from numpy.testing import assert_allclose
from polars.testing import assert_frame_equal
from sklearn.linear_model import LogisticRegression

from dfmatch import MatchError
from tests.support.studies import confounded

ROW = pl.int_range(pl.len())
FRAME = confounded(900).with_columns(
    age=pl.when(ROW % 7 > 0).then(pl.col("age").round().cast(int)),
    region=pl.when(ROW % 11 > 0).then("region"),
    smokes=pl.when(ROW % 13 > 0).then(pl.col("income") > 35_000),
    s=pl.col("income"),
)
NAMES = ["age", "income", "region", "smokes"]
errors = (MatchError, pl.exceptions.ComputeError)


def filled(frame, by):
    numbers = pl.col("age", "smokes").cast(float)
    return frame.with_columns(
        numbers.fill_null(numbers.mean().over(by)),
        pl.col("region").fill_null("missing"),
        no_age=pl.col("age").is_null(),
        no_smokes=pl.col("smokes").is_null(),
    )


@pytest.mark.parametrize("by", [(), ("g",)])
@pytest.mark.parametrize(
    ("covariates", "model"),
    [
        (NAMES, None),
        ("age * income + np.log(age) + region + smokes", None),
        (["age", "region", "smokes"], LogisticRegression(C=0.01)),
    ],
    ids=range(3),
)
def test_the_model_gets_the_mean_and_an_indicator(backend, by, covariates, model):
    found = backend.call(
        FRAME, "propensity", "t", covariates, by=by, model=model, missing="indicate"
    )
    extra = " + no_age + no_smokes" if isinstance(covariates, str) else ["no_age", "no_smokes"]
    whole = filled(FRAME.with_columns(all=1), by or "all")
    expected = backend.call(whole, "propensity", "t", covariates + extra, by=by, model=model)
    assert_allclose(
        found["propensity"], expected["propensity"], atol=1e-8 if model is None else 1e-5
    )
    assert found["age"].null_count() == FRAME["age"].null_count()


def test_a_level_called_missing_stays_apart():
    frame = FRAME.with_columns(pl.col("region").replace("east", "missing"))
    assert frame.match.propensity("t", ["region"], missing="indicate")["propensity"].n_unique() == 4
    table = frame.match.optimal("t", "s", keep="all").match.balance(
        "t", ["region"], missing="indicate"
    )
    assert table["covariate"].to_list()[::3] == ["region=missing", "region=(missing)"]


def test_a_column_with_no_values():
    scored = FRAME.with_columns(age=None).match.propensity(
        "t", ["age", "income"], missing="indicate"
    )
    assert_allclose(scored["propensity"], FRAME.match.propensity("t", ["income"])["propensity"])


@pytest.mark.filterwarnings("ignore:missing='skip' left out")
@pytest.mark.parametrize("with_before", [False, True])
def test_each_covariate_is_described_on_its_own_rows(backend, with_before):
    frame = FRAME.with_columns(no_age=pl.col("age").is_null(), no_region=pl.col("region").is_null())
    matched = frame.match.nearest("t", "s", ratio=2, keep="matched" if with_before else "all")
    before = frame if with_before else None
    table = backend.call(
        matched,
        "balance",
        "t",
        "age + income + region + I(age**2)",
        before=before,
        missing="indicate",
    )
    parts = ["age", "no_age", "income", "region", "no_region", "I(age**2)"]
    expected = pl.concat(
        matched.match.balance("t", own, before=before, missing="skip").slice(
            int(own.startswith("I("))
        )
        for own in parts
    )
    assert table["covariate"].to_list() == [
        re.sub("no_(.*)", r"\1=missing", own) for own in expected["covariate"]
    ]
    assert_frame_equal(table.drop("covariate"), expected.drop("covariate"))


def test_other_gaps_are_still_refused(backend):
    with pytest.raises(errors, match="stratum column 'region'.*covariates only"):
        backend.call(FRAME, "propensity", "t", ["age"], by=["region"], missing="indicate")
    with pytest.raises(errors, match="Pass missing='indicate' to keep"):
        backend.call(FRAME, "propensity", "t", ["age"])
    with pytest.raises(MatchError, match="missing='indicate' is unknown"):
        backend.call(FRAME, "optimal", "t", "s", missing="indicate")
