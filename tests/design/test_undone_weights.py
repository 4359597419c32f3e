"""Weights and scores that would leave the confounding in place."""

from itertools import permutations

import numpy as np
import polars as pl
import pytest
from scipy.special import expit
from sklearn.ensemble import HistGradientBoostingClassifier, RandomForestClassifier
from sklearn.linear_model import LogisticRegression
from sklearn.neighbors import KNeighborsClassifier
from sklearn.tree import DecisionTreeClassifier

from dfmatch import MatchWarning

ARMS = ["none", "low", "high"]


def people(rows=3000, intercept=-0.8, site_slope=0.0):
    rng = np.random.default_rng(0)
    site, (x, u) = rng.integers(0, 3, rows), rng.standard_normal((2, rows))
    t = rng.random(rows) < expit(intercept + site_slope * site + 0.8 * x)
    arm = (np.outer(x, [0, 0.7, -0.6]) + rng.gumbel(size=(rows, 3))).argmax(axis=1)
    columns = {"site": site, "x": x, "u": u, "t": t, "arm": np.array(ARMS)[arm]}
    return pl.DataFrame(columns | {"y": 2 * t + 2 * site + x, "w": 1.0 + site})


@pytest.mark.parametrize("sampling", [None, "w"])
def test_stabilising_in_strata_changes_no_pooled_estimate(backend, sampling):
    scored = people(site_slope=1).match.group_by("site").propensity("t", ["x"])
    options = {"estimand": "ATE", "sampling_weights": sampling}
    plain, stabilised = (
        scored.match.group_by("site").weight("t", "propensity", stabilize=flag, **options)
        for flag in (False, True)
    )
    share = np.average(scored["t"], weights=sampling and scored[sampling])
    factors = stabilised["match_weight"] / plain["match_weight"]
    assert factors.to_numpy() == pytest.approx(np.where(scored["t"], share, 1 - share))


@pytest.mark.parametrize(
    ("options", "words"),
    [
        ({"estimand": "ATE", "truncate": (0.01, 0.99)}, r"truncate= brings back 8\d%.*stabilize="),
        ({"cap": 0.6}, r"cap= brings back \d+% of the difference"),
    ],
)
def test_a_limit_that_undoes_the_weights(backend, options, words):
    scored = people(30_000, intercept=-5.3).match.propensity("t", ["x"])
    with pytest.warns(MatchWarning, match=words):
        backend.call(scored, "weight", "t", "propensity", **options)


def test_stabilising_mends_the_truncation_of_a_rare_group():
    scored = people(30_000, intercept=-5.3).match.propensity("t", ["x"])
    options = {"estimand": "ATE", "stabilize": True, "truncate": (0.0001, 0.9999)}
    effect = scored.match.weight("t", "propensity", **options).match.effect("t", "y")
    assert effect["conf_low"].item() < 2 < effect["conf_high"].item()


def test_a_limit_that_undoes_one_stratum_or_one_arm():
    rare = people(4000, intercept=-4.5).with_columns(part=1)
    scored = rare.match.propensity("t", ["x"])
    randomised = people(60_000).with_columns(part=0, propensity=0.3)
    strata = pl.concat([randomised, scored])
    with pytest.warns(MatchWarning, match="brings back .* in stratum part=1"):
        strata.match.group_by("part").weight("t", "propensity", estimand="ATE", truncate=(0, 0.98))
    arms = people().match.propensity("arm", ["x"], arms=ARMS)
    with pytest.warns(MatchWarning, match="brings back .* between the arm"):
        arms.match.weight("arm", "propensity", arms=ARMS, estimand="ATE", cap=0.6)


@pytest.mark.parametrize("order", list(permutations(ARMS))[1:])
def test_scores_under_the_wrong_arms_names(order):
    scored = people().match.propensity("arm", ["x"], arms=ARMS)
    misnamed = scored.rename(
        {f"propensity_{a}": f"p_{b}" for a, b in zip(ARMS, order, strict=True)}
    )
    with pytest.warns(MatchWarning, match="under the wrong arms' names"):
        misnamed.match.weight("arm", "p", arms=ARMS, estimand="ATO")


@pytest.mark.parametrize(
    "model",
    [
        HistGradientBoostingClassifier(random_state=0),
        RandomForestClassifier(20, random_state=0),
        DecisionTreeClassifier(random_state=0),
        KNeighborsClassifier(3),
    ],
    ids=lambda model: type(model).__name__,
)
def test_a_model_that_has_memorised_its_rows(model):
    with pytest.warns(MatchWarning, match="has memorised its own rows"):
        people(1000).match.propensity("t", ["x", "u"], model=model)


def test_a_model_that_rightly_explains_much_has_not():
    frame = people(1000).with_columns(t=pl.col("x") + pl.col("u") / 3 > 0)
    scores = frame.match.propensity("t", ["x"], model=LogisticRegression())["propensity"]
    assert ((frame["t"] - scores) ** 2).mean() < 0.5 * frame["t"].var()
