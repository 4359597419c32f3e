"""`conditional`."""

import numpy as np
import polars as pl
import pytest
from hypothesis import given
from hypothesis import strategies as st
from polars.testing import assert_frame_equal
from statsmodels.discrete.conditional_models import ConditionalLogit
from statsmodels.duration.hazard_regression import PHReg

from dfmatch import MatchError, MatchWarning
from tests.support.designs import matched_by
from tests.support.outcomes import R, followed, matched_as_in_r

MATCHED = matched_as_in_r()


@pytest.mark.parametrize(("model", "time"), [("logistic", None), ("cox", "time")])
def test_it_equals_r(backend, model, time):
    expected = R[f"conditional_{model}"]
    found = backend.call(MATCHED, "conditional", "any", expected["term"], time=time)
    assert found["term"].to_list() == expected["term"]
    for name in ("estimate", "std_error"):
        assert found[name].to_list() == pytest.approx(expected[name], rel=1e-7)


@pytest.mark.filterwarnings("ignore:Dropped")
@given(st.integers(0, 10_000), st.sampled_from([1, 4]), st.booleans())
def test_it_equals_statsmodels(seed, merged, has_time):
    frame = followed(60, seed).with_columns(pl.col("match_id") // merged, y=pl.col("status") == 1)
    found = frame.match.conditional("y", ["t", "x"], time="time" if has_time else None)
    y, time, ids, *x = frame["y", "time", "match_id", "t", "x"].to_numpy().astype(float).T
    if has_time:
        model = PHReg(time + 1, np.transpose(x), y, strata=ids, ties="efron")
    else:
        model = ConditionalLogit(y, np.transpose(x), groups=ids)
    coefficients = found["estimate"].log().to_numpy()
    np.testing.assert_allclose(model.score(coefficients), 0, atol=1e-6)
    errors = np.diag(np.linalg.inv(-model.hessian(coefficients))) ** 0.5
    np.testing.assert_allclose(found["std_error"], errors, rtol=1e-5)


def test_large_classes_and_large_numbers_do_not_overflow():
    from scipy.stats.contingency import odds_ratio

    rng = np.random.default_rng(0)
    x = rng.random(3000) < 0.5
    y = rng.random(3000) < 0.3 + 0.3 * x
    frame = pl.DataFrame({"x": x + 1e9, "y": y, "match_class": 0, "match_weight": 1.0})
    expected = odds_ratio(np.bincount(2 * x + y).reshape(2, 2)).statistic
    assert frame.match.conditional("y", ["x"])["estimate"].item() == pytest.approx(expected)


def test_strata_formulas_and_categories():
    frame, formula = MATCHED.with_columns(g=pl.col("match_id") % 2), "exercise + I(age / 10)"
    found = frame.match.group_by("g").conditional("any", formula)
    assert_frame_equal(
        found.filter(g=1).drop("g"), frame.filter(g=1).match.conditional("any", formula)
    )
    named = frame.filter(g=1).match.conditional("any", ["exercise", "age"])
    assert named["term"].to_list() == ["exercise=1", "exercise=2", "age"]
    assert (named["estimate"] ** pl.Series([1, 1, 10])).to_list() == pytest.approx(
        found.filter(g=1)["estimate"].to_list()
    )


def test_a_case_control_study_gives_no_warning():
    sets, case, _ = matched_by("risk sets")
    assert sets.match.conditional(case, ["y"])["conf_low"].item() > 1


def test_warnings():
    leaky = MATCHED.with_columns(leak=pl.col("any") & (pl.col("age") > 65))
    with pytest.warns(MatchWarning, match="separation.*null: leak"):
        found = leaky.match.conditional("any", ["leak", "wt71"])
    assert found["estimate"].is_null().to_list() == [True, False]
    with pytest.warns(MatchWarning, match="events repeat that of a person"):
        matched_by("reuse")[0].match.conditional("is_old", ["y"])


@pytest.mark.parametrize(
    ("outcome", "terms", "message"),
    [
        ("any", ["age", "match_id"], "'match_id' never varies within"),
        ("any", "age + I(2 * age + match_id)", "follows from the earlier terms"),
        ("status", ["age"], "0 or 1.*has 2"),
        ("any", ["any"], "among the terms"),
    ],
)
def test_refusals(outcome, terms, message):
    with pytest.raises(MatchError, match=message):
        MATCHED.drop_nulls("match_id").match.conditional(outcome, terms)
