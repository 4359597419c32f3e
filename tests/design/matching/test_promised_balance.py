"""Balance holds in the original numbers, and no accident of the input chooses the people."""

import os

import numpy as np
import polars as pl
import pytest

from dfmatch import SD, MatchError, MatchWarning
from dfmatch._engine.balance import highs
from tests.support.advice import ignores
from tests.support.studies import followed_people

pytestmark = ignores("cost of balance")
VERBS = {
    "optimal": lambda verbs, names, **more: verbs.optimal(
        "t", "s", balance=names, tolerance=0.05, **more
    ),
    "cardinality": lambda verbs, names, **more: verbs.cardinality("t", names, **more),
}


def with_values(values, are_treated=False):
    rng, treated = np.random.default_rng(0), np.arange(400) % 4 == 1
    x = rng.normal(size=400) + 0.6 * treated
    x[np.flatnonzero(treated == are_treated)[: len(values)]] = values
    return pl.DataFrame({"t": treated, "x": x, "s": rng.random(400)})


@pytest.mark.parametrize("verb", VERBS)
@pytest.mark.parametrize("values", [[1e9], [1e15], [-1e30] * 9, [1e15, -1e15], [8.99e307] * 2])
def test_a_huge_control_is_left_out(verb, values):
    with pytest.warns(MatchWarning, match="'x' has the value .* its rows have no like"):
        matched = VERBS[verb](with_values(values).match, ["x"], keep="all")
    kept = matched.filter(pl.col("match_weight") > 0)
    means = [kept.filter(t=group)["x"].mean() for group in (True, False)]
    assert abs(means[0] - means[1]) <= 0.05 * matched.filter("t")["x"].std()
    assert kept.height == 200


@pytest.mark.parametrize("verb", VERBS)
def test_a_huge_treated_value_sets_the_scale_and_says_so(verb):
    with pytest.warns(MatchWarning, match="'x' has the value 1e\\+15, .* groups still differ"):
        VERBS[verb](with_values([1e15], True).match, ["x"])
    with pytest.raises(MatchError, match="'x' has the value 1e\\+200, too large"):
        VERBS[verb](with_values([1e200], True).match, ["x"])


def test_entropy_balancing_does_not_lean_on_one_huge_value():
    with pytest.raises(MatchError, match="'x' has the value 1e\\+12"):
        with_values([999_999_999_999]).match.weight("t", balance=["x"])
    with pytest.warns(MatchWarning, match="'x' has the value 99999"):
        with_values([99_999]).match.weight("t", balance=["x"])


def wide_study():
    rng = np.random.default_rng(0)
    x = rng.normal(size=(30, 2_000))
    treated = rng.random(2_000) < 1 / (1 + np.exp(0.5 - 0.4 * x[:8].sum(axis=0)))
    frame = pl.DataFrame({f"x{at}": column for at, column in enumerate(x)})
    frame = frame.with_columns(kind=pl.Series(rng.choice(list("abc"), 2_000)))
    scored = frame.with_columns(t=treated).match.propensity("t", frame.columns, name="s")
    return scored.with_row_index("person"), frame.columns


def test_only_ties_let_the_seed_or_the_order_of_the_rows_choose():
    frame, names = wide_study()
    respelt = frame.cast({"kind": pl.Enum(["c", "unused", "a", "b"])})
    kept = [
        set(rows.match.optimal("t", "s", penalty=SD(0.2), balance=names, seed=seed)["person"])
        for rows, seed in ((frame, None), (frame, 1), (frame.reverse(), 2), (respelt, None))
    ]
    assert kept[1:] == kept[:-1]
    assert kept[0] != set(frame.match.optimal("t", "s", penalty=SD(0.2))["person"])


def test_cardinality_draws_by_its_seed_and_not_by_the_order_of_the_rows():
    frame, names = wide_study()
    first, reversed_, reseeded = (
        set(rows.match.cardinality("t", names[:5], seed=seed)["person"])
        for rows, seed in ((frame, 0), (frame.reverse(), 0), (frame, 1))
    )
    assert first == reversed_ != reseeded


def test_cardinality_does_not_give_the_ate():
    frame, names = wide_study()
    with pytest.warns(MatchWarning, match="their effect is not the ATE"):
        frame.filter(~pl.col("t") | (pl.col("x0") > 0)).match.cardinality(
            "t", names[:3], estimand="ATE"
        )
    trial = frame.with_columns(t=pl.col("person") % 2 == 0)
    assert trial.match.cardinality("t", names[:3], estimand="ATE").height > 1_900


def test_highs_prints_nothing(capfd):
    rng = np.random.default_rng(42)
    columns = {"s": rng.random(24), "x": rng.normal(size=24), "c": rng.choice(list("ab"), 24)}
    frame = pl.DataFrame(columns).with_columns(t=pl.int_range(24) % 2)
    frame.match.optimal("t", "s", balance=["x", "c"], tolerance=0)
    with highs._without_its_lines():
        os.write(1, b"another thread\nHighsMipSolverData::transform tmpSolver.run();\n")
    assert capfd.readouterr().out == "another thread\n"


@pytest.mark.parametrize("estimand", ["ATT", "ATC"])
@pytest.mark.parametrize("seed", range(4))
def test_the_tolerance_holds_in_the_sampling_weights(backend, seed, estimand):
    rng, frame = np.random.default_rng(seed), followed_people(1_500, seed)
    frame = frame.with_columns(
        w=np.exp(frame["x"] / 2) * rng.choice([0, 1, 4], 1_500, p=[0.1, 0.6, 0.3]),
        kind=pl.Series(rng.choice(["a", "b", "c", ""], 1_500)),
        lab=pl.when(pl.col("age") < 72).then(pl.col("x") ** 2),
    )
    names = ["age", "x", "kind", "lab"]
    options = {"sampling_weights": "w", "missing": "indicate", "estimand": estimand}
    given = {"penalty": SD(0.2), "balance": names, "tolerance": 0.02, "keep": "all"}
    matched = backend.call(frame, "optimal", "t", "s", **given, **options)
    assert matched.match.balance("t", names, **options)["smd_after"].abs().max() <= 0.02
    assert matched.filter(w=0)["match_weight"].sum() == 0
    free = frame.filter(pl.col("w") > 0).match.optimal("t", "s", penalty=SD(0.2))
    assert matched["match_weight"].sum() > 0.95 * free.height


def test_sampling_weights_go_with_balance():
    with pytest.raises(MatchError, match="sampling_weights= is about balance="):
        followed_people().match.optimal("t", "s", sampling_weights="age")
