import matplotlib.pyplot as plt
import numpy as np
import polars as pl
import pytest
import statsmodels.api as sm
from formulaic import model_matrix
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose
from polars.testing import assert_frame_equal
from sklearn.linear_model import LogisticRegression
from sklearn.neighbors import KNeighborsClassifier
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import FunctionTransformer

from dfmatch import MatchError
from tests.support.advice import ignores
from tests.support.estimates import g_computation
from tests.support.studies import MORE, STRATA, confounded, nhefs

NAMES, BY_SIZE = ["age", "income", "region"], {"sampling_weights": "size"}
FRAME = confounded(900).with_columns(
    size=1 + pl.int_range(900) * 7 % 5, clinic=pl.format("c{}", pl.int_range(900) // 3 % 11)
)
errors = (MatchError, pl.exceptions.ComputeError)


def repeated(frame):
    return frame[np.repeat(np.arange(frame.height), frame["size"])]


def test_equals_r_on_nhefs(backend):
    expected, options = MORE["sampling_weights"], {"sampling_weights": "sampling"}
    scored = backend.call(nhefs(), "propensity", "t", MORE["covariates"], **options)
    assert_allclose(scored["propensity"][:5], expected["first_scores"], atol=1e-10)
    matched = scored.match.nearest("t", "propensity")
    age = backend.call(matched, "balance", "t", ["age"], before=scored, **options).row(
        0, named=True
    )
    for name in ("smd_before", "smd_after"):
        assert age[name] == pytest.approx(expected[f"age_{name}"], abs=1e-9)
    effect = backend.call(matched, "effect", "t", "wt82_71", details=True, **options).row(
        0, named=True
    )
    for name in ("mean_treated", "mean_control", "estimate", "std_error"):
        assert effect[name] == pytest.approx(expected["effect"][name], abs=1e-9)


@ignores("row order")
@given(
    st.lists(st.integers(0, 4), min_size=7, max_size=7).filter(lambda own: own.count(0) < 3), STRATA
)
def test_whole_numbers_are_repeated_rows(sizes, by):
    frame = FRAME.with_columns(
        size=np.resize(sizes, 900), age=pl.when(pl.col("y") % 1 > 0.2).then("age")
    )
    options = {"missing": "indicate"}
    own, copies = (f.match.group_by(by) if by else f.match for f in (frame, repeated(frame)))
    formula = "age * region + np.log(income)"
    scored = own.propensity("t", formula, **options, **BY_SIZE)
    assert_allclose(
        repeated(scored)["propensity"],
        copies.propensity("t", formula, **options)["propensity"],
        atol=1e-9,
    )
    found, expected = (
        f.match.nearest("t", "income", keep="all").match.balance("t", NAMES, **options, **more)
        for f, more in ((frame, BY_SIZE), (repeated(frame), {}))
    )
    columns = ["covariate", "mean_treated_before", "mean_control_before", "ks_before"]
    assert_frame_equal(found[columns], expected[columns])


@pytest.mark.parametrize("scale", [1e-9, 1e9])
@pytest.mark.parametrize("formula", ["age + region", "age + clinic"])
def test_coefficients_have_robust_errors_at_any_scale(formula, scale):
    table = FRAME.to_pandas()
    x = np.asarray(model_matrix(formula, table))
    fit = sm.GLM(table.t * 1.0, x, sm.families.Binomial(), var_weights=table["size"]).fit(tol=1e-13)
    scores = (
        x * (table["size"] * fit.resid_response).to_numpy()[:, None] @ fit.cov_params().to_numpy()
    )
    found = FRAME.with_columns(pl.col("size") * scale).match.coefficients("t", formula, **BY_SIZE)
    assert_allclose(found["estimate"], fit.params, atol=1e-9)
    assert_allclose(found["std_error"], np.linalg.norm(scores, axis=0), rtol=1e-5)


def test_a_model_gets_them():
    ages, model = FRAME[["age"]].to_numpy(), LogisticRegression()
    expected = model.fit(ages, FRAME["t"], FRAME["size"]).predict_proba(ages)[:, 1]
    for own in (model, make_pipeline(FunctionTransformer(), model)):
        assert_allclose(
            FRAME.match.propensity("t", ["age"], model=own, **BY_SIZE)["propensity"], expected
        )
    with pytest.raises(MatchError, match="KNeighborsClassifier's does not"):
        FRAME.lazy().match.propensity("t", ["age"], model=KNeighborsClassifier(), **BY_SIZE)


@pytest.mark.parametrize("replace", [False, True])
def test_an_adjusted_effect_averages_by_them(replace):
    matched = FRAME.match.nearest("t", "age", ratio=2, replace=replace)
    found = matched.match.effect("t", "y", adjust="age + region", **BY_SIZE)["estimate"][0]
    copies = repeated(matched).with_columns(match_row=pl.int_range(pl.len()))
    assert found == pytest.approx(g_computation(copies, "y", "age + region")[0])


def test_the_plots_take_them():
    matched = FRAME.match.optimal("t", "age", keep="all")
    for frame in (FRAME, matched):
        bars = frame.match.plot.scores("t", "age", **BY_SIZE).patches[0]
        assert bars.get_data().values.sum() == FRAME.filter("t")["size"].sum()
    marks = matched.match.plot.balance("t", NAMES, **BY_SIZE).collections[0]
    assert_allclose(
        marks.get_offsets()[:, 0], matched.match.balance("t", NAMES, **BY_SIZE)["smd_before"]
    )
    plt.close("all")


@pytest.mark.parametrize(
    "call",
    [
        ("propensity", NAMES),
        ("coefficients", NAMES),
        ("balance", NAMES),
        ("effect", "y"),
        ("subclass", "age"),
        ("coarsened", NAMES),
    ],
    ids=lambda call: call[0],
)
@pytest.mark.parametrize(
    ("bad", "message"), [(-9, "negative weights, such as -9"), (None, "missing values")]
)
def test_bad_weights_are_refused_by_name(backend, call, bad, message):
    frame = (
        FRAME.match.optimal("t", "age", keep="all") if call[0] in ("balance", "effect") else FRAME
    )
    frame = frame.with_columns(size=pl.when(pl.col("g") > 0).then("size").otherwise(bad))
    with pytest.raises(errors, match=f"sampling_weights column 'size' has \\d+ {message}"):
        backend.call(frame, call[0], "t", call[1], **BY_SIZE)
