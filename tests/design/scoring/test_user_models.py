import numpy as np
import polars as pl
import pytest
from numpy.testing import assert_allclose
from sklearn.base import BaseEstimator, ClassifierMixin
from sklearn.calibration import CalibratedClassifierCV
from sklearn.compose import make_column_selector, make_column_transformer
from sklearn.ensemble import RandomForestClassifier
from sklearn.linear_model import LogisticRegression
from sklearn.model_selection import KFold
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import OneHotEncoder, StandardScaler

from dfmatch import MatchError
from dfmatch._design.scoring.user_model import fix_randomness
from tests.support.advice import ignores
from tests.support.studies import confounded

FRAME, NAMES = confounded(500), ["age", "income", "region"]


class Dice(ClassifierMixin, BaseEstimator):
    """Takes no seed."""

    def fit(self, X, y):
        self.classes_ = np.array([0, 1])
        return self

    def predict_proba(self, X):
        return np.random.default_rng().dirichlet([1, 1], len(X))


def forest():
    return RandomForestClassifier(5, min_samples_leaf=20)


@ignores("row order")
@pytest.mark.parametrize("engine", ["in-memory", "streaming"])
@pytest.mark.parametrize(
    "model", [forest(), make_pipeline(StandardScaler(), forest()), Dice()], ids=range(3)
)
def test_a_lazy_query_sees_one_fit(engine, model):
    scored = FRAME.lazy().match.propensity("t", NAMES, model=model)
    matched = scored.match.optimal("t", "propensity", caliper=0.01)
    joined = matched.filter("t").join(matched.filter(~pl.col("t")), on="match_id")
    gaps = joined.select((pl.col("propensity") - pl.col("propensity_right")).abs())
    assert 0 <= gaps.collect(engine=engine).to_series().max() <= 0.01
    assert scored.collect(engine=engine).equals(scored.collect())
    assert all(v is None for name, v in model.get_params().items() if "random_state" in name)


def test_every_nested_seed_is_fixed_and_given_ones_stay():
    inner = make_pipeline(StandardScaler(), forest())
    model = CalibratedClassifierCV(inner, cv=KFold(3, shuffle=True))
    seeded = RandomForestClassifier(random_state=7)
    fix_randomness([model, seeded])
    assert None not in (inner[-1].random_state, model.cv.random_state)
    assert seeded.random_state == 7


def test_a_lazy_query_sees_new_data(tmp_path):
    path = tmp_path / "study.csv"
    FRAME.write_csv(path)
    lazy = pl.scan_csv(path).match.propensity("t", ["age"], model=LogisticRegression())
    first = lazy.collect()["propensity"]
    FRAME.reverse().write_csv(path)
    assert_allclose(lazy.collect()["propensity"], first.reverse(), atol=1e-6)


@pytest.mark.parametrize(
    "numbers", [["age", "income"], make_column_selector(dtype_include="number")], ids=range(2)
)
def test_a_pipeline_may_select_columns_by_name(backend, numbers):
    columns = make_column_transformer((StandardScaler(), numbers), (OneHotEncoder(), ["region"]))
    model = make_pipeline(columns, LogisticRegression())
    found = backend.call(FRAME, "propensity", "t", NAMES, model=model)["propensity"]
    table = FRAME.to_pandas()
    assert_allclose(found, model.fit(table[NAMES], table.t).predict_proba(table[NAMES])[:, 1])


def test_a_pipeline_that_leaves_text_alone_gets_it_coded():
    def scores(numbers):
        columns = make_column_transformer((StandardScaler(), numbers), remainder="passthrough")
        model = make_pipeline(columns, LogisticRegression())
        return FRAME.match.propensity("t", NAMES, model=model)["propensity"]

    assert_allclose(scores(["age", "income"]), scores([0, 1]))


def test_a_model_that_cannot_be_fitted():
    model = make_pipeline(make_column_transformer((StandardScaler(), ["y"])), LogisticRegression())
    with pytest.raises(MatchError, match="model= could not be fitted.*list each column"):
        FRAME.match.propensity("t", NAMES, model=model)
