"""Formulas see the frame's own values."""

import re

import numpy as np
import pandas as pd
import polars as pl
import pytest
import statsmodels.api as sm
from formulaic import model_matrix
from numpy.testing import assert_allclose
from polars.testing import assert_frame_equal
from sklearn.linear_model import LogisticRegression

from dfmatch import MatchError, MatchWarning
from tests.support.advice import ignores

RNG, ROWS = np.random.default_rng(0), 900
X = RNG.normal(size=ROWS)
TABLE = pd.DataFrame(
    {
        "t": RNG.random(ROWS) < 1 / (1 + np.exp(1.8 - 0.8 * np.minimum(X**2, 4))),
        "x": X,
        "grade": RNG.integers(1, 4, ROWS),
        "age": RNG.integers(20, 90, ROWS),
        "income": RNG.integers(20_000, 90_000, ROWS),
        "a": RNG.random(ROWS) < 0.5,
        "b": RNG.random(ROWS) < 0.4,
        "region": RNG.choice(["east", "north", "west"], ROWS),
        "day": pd.Timestamp("2020-01-01") + pd.to_timedelta(RNG.integers(0, 20_000, ROWS), "h"),
    }
)
FRAME = pl.from_pandas(TABLE)
errors = (MatchError, pl.exceptions.ComputeError)


def oracle(formula, table=TABLE):
    matrix = np.asarray(model_matrix(formula, table, context={"pd": pd}), float)
    matrix = matrix / np.abs(matrix).max(axis=0)
    return sm.Logit(table["t"].astype(float), matrix).fit(disp=0, tol=1e-12).predict()


def scores(table, formula, **options):
    return table.match.propensity("t", formula, **options)["propensity"].to_numpy()


@pytest.mark.parametrize(
    "formula",
    [
        "x + I(a & ~b)",
        "x + I(a ^ b) + I(a | (grade > 2))",
        "x + C(grade, contr.treatment(base=2))",
        "x + I(grade.astype(str) == '2')",
        "x + C(grade.map(lambda g: g > 1))",
        "x + I(age // 10) + I(grade & 1 > 0)",
        "x + I(region > 'f') + x:region",
        "x + pd.cut(age, 3)",
        "x + I(day.dt.year - 2020) + C(day.dt.quarter)",
        "bs(x, df=4) + C(a):C(grade, contr.sum)",
    ],
)
def test_equals_formulaic_on_the_users_frame(backend, formula):
    found = backend.call(FRAME, "propensity", "t", formula)["propensity"]
    assert_allclose(found, oracle(formula), atol=1e-8)


@pytest.mark.parametrize(
    "formula",
    [
        "x + I(grade == 2)",
        "x + I(grade >= 2)",
        "x + I(grade.isin([1, 3]))",
        "x + C(grade, contr.treatment(base=2))",
        "x + I(grade.astype(int) ** 2)",
        "x + I(day.dt.hour)",
    ],
)
def test_pandas_categories_and_zones_keep_their_values(formula):
    table = TABLE.assign(
        grade=pd.Categorical(TABLE.grade, [3, 2, 1], ordered=True),
        day=TABLE.day.dt.tz_localize("+05:30"),
    )
    assert_allclose(scores(table, formula), oracle(formula, table), atol=1e-8)


@pytest.mark.parametrize(
    ("formula", "same"),
    [
        ("I(age ** 2)", "I((1.0 * age) ** 2)"),
        ("age:grade + I(age * age - 100)", "age:grade + I(age ** 2)"),
        ("I(np.log(income ** 5))", "np.log(income)"),
        ("C(income ** 5 > 1e23)", "I(income > 1e23 ** 0.2)"),
        ("I(age ** -1)", "I(1 / age)"),
        ("I(a - b)", "I(1 * a - b)"),
        ("I(level == '2')", "I(grade == 2)"),
        ("C(level, contr.treatment(base='2'))", "C(grade)"),
    ],
)
def test_narrow_types_do_not_change_the_arithmetic(formula, same):
    table = TABLE.astype({"age": "int8", "grade": "uint8"})
    assert_allclose(
        scores(table.assign(level=pd.Categorical(TABLE.grade)), formula), oracle(same), atol=1e-8
    )


def test_a_sum_of_booleans_is_pandas_and_says_so():
    with pytest.warns(MatchWarning, match=r"True \+ True is True.*I\(1 \* a \+ b\)"):
        assert_allclose(scores(TABLE, "I(a + b)"), oracle("I(a | b)"), atol=1e-8)
    assert len(set(scores(TABLE, "I(1 * a + b)"))) == 3


def test_a_model_gets_formulaics_matrix():
    formula = "x + C(grade, contr.treatment(base=2)) + a:region"
    matrix = np.asarray(model_matrix(formula, TABLE), float)[:, 1:]
    expected = LogisticRegression().fit(matrix, TABLE.t).predict_proba(matrix)[:, 1]
    assert_allclose(scores(TABLE, formula, model=LogisticRegression()), expected, atol=1e-10)


@pytest.mark.parametrize("verb", ["propensity", "balance"])
@pytest.mark.parametrize(
    ("formula", "message"),
    [
        ("C(grade.map({1: 'lo', 2: 'hi'}))", f"no level, in {(TABLE.grade == 3).sum()} rows"),
        ("x:I(grade.map({1: 'lo', 2: 'hi'}))", "no level, in"),
        ("x:C(grade, levels=[1, 2])", "no level, in"),
        ("pd.cut(age, [30, 50, 99])", "no level, in"),
        ("x + nonsense(x)", "no function nonsense"),
        ("x + np.nonsense(x)", "failed"),
        ("I(x^2)", r"Write \*\*"),
        ("I(age^2 + 1)", r"Write \*\*"),
        ("factor(grade)", r"Write C\(z\)"),
        ("as.factor(grade)", r"write C\(z\)"),
        ("sqrt(age)", r"Write np.sqrt"),
        ("ifelse(a, 1, 0)", "Write np.where"),
        (". - y", "Pass a list of names"),
        ("I(a && b)", "Write & for"),
        ("I(!a)", "Write ~ for"),
        ("I(a == TRUE)", "Write True"),
        ("I(grade == 2 & a)", "comparison in brackets"),
        ("x / 100", r"inside I\(\)"),
        ("I(day)", "gives dates"),
        ("I(x.mean())", "one value for each row"),
    ],
)
def test_refusals(backend, verb, formula, message):
    matched = FRAME.match.optimal("t", "x", keep="all")
    with pytest.raises(errors, match=message):
        backend.call(matched, verb, "t", formula)


@pytest.mark.parametrize(
    ("formula", "spelling"),
    [
        ("x + x**2", "I(x**2)"),
        ("x + x^3", "I(x**3)"),
        ("x * x", "I(x**2)"),
        ("x + x:x", "I(x**2)"),
        ("x - age", "I(a - b)"),
    ],
)
def test_an_operator_that_does_nothing_is_named(formula, spelling):
    with pytest.warns(MatchWarning, match=re.escape(spelling)):
        assert_allclose(scores(TABLE, formula), oracle("x"), atol=1e-8)


def test_operators_that_do_something_give_no_warning():
    formula = "(x + age + a)**2 - age:a - 1"
    assert_allclose(scores(TABLE, formula), oracle(formula), atol=1e-8)


@pytest.mark.parametrize("with_before", [False, True])
def test_balance_has_a_row_for_each_term(backend, with_before):
    spelt = FRAME.with_columns(
        square=pl.col("x") ** 2,
        west=pl.col("x") * (pl.col("region") == "west"),
        high=pl.col("x") > pl.col("x").median(),
    )
    matched = spelt.match.nearest(
        "t", "income", replace=True, keep="matched" if with_before else "all"
    )
    before = spelt if with_before else None
    formula = "x + I(x**2) + I(x > x.median()) + x:region + bs(age, df=3)"
    table = backend.call(matched, "balance", "t", formula, before=before)
    regions = [f"region={name}" for name in ("east", "north", "west")]
    terms = ["I(x ** 2)", "I(x > x.median())", *(f"bs(age, df=3)[{k}]" for k in (1, 2, 3))]
    assert table["covariate"].to_list() == [
        "x",
        "age",
        *regions,
        *terms,
        *(f"x:{r}" for r in regions),
    ]
    expected = matched.match.balance("t", ["square", "high", "west"], before=before)
    assert_frame_equal(table[[5, 6, 12]].drop("covariate"), expected.drop("covariate"))
    assert table["smd_after"][5] > 0.5 > 0.2 > abs(table["smd_after"][0])


@ignores("row order")
def test_terms_of_rows_that_rounding_has_changed():
    matched = FRAME.match.optimal("t", "age").with_columns(pl.col("x").round(6))
    table = matched.match.balance("t", "I(x**2)", before=FRAME)
    assert table["mean_treated_after"][1] == pytest.approx((matched.filter("t")["x"] ** 2).mean())
