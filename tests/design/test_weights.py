"""`weight`, and the reports on its frames."""

import re

import numpy as np
import pandas as pd
import polars as pl
import pytest
from hypothesis import given
from hypothesis import strategies as st
from matplotlib.figure import Figure
from polars.testing import assert_frame_equal
from scipy.optimize import linprog

import dfmatch
from dfmatch import MatchError, MatchWarning
from tests.benchmarks import designs
from tests.support.advice import ignores
from tests.support.outcomes import R, scored_as_in_r
from tests.support.split import Split

SCORED, NAMES = scored_as_in_r(), R["covariates"]
ESTIMANDS = ["ATT", "ATC", "ATE", "ATO"]


@pytest.mark.parametrize("run", R["weights"], ids=lambda run: run["call"] + run["estimand"])
def test_it_equals_weightit(backend, run):
    source = {"score": "s"} if run["call"] == "score" else {"balance": NAMES}
    weighted = backend.call(SCORED, "weight", "t", estimand=run["estimand"], **source)
    assert_frame_equal(weighted[:, :-2], SCORED, check_dtypes=False)
    for expected in run["effects"]:
        adjust = NAMES if expected["adjust"] else None
        found = backend.call(weighted, "effect", "t", "y", adjust=adjust, details=True)
        for name in ("mean_treated", "mean_control", "estimate", "std_error"):
            assert found[name].item() == pytest.approx(expected[name], rel=1e-6)
        sizes = run["treated_ess"], run["control_ess"], None
        assert found["treated_ess", "control_ess", "sets"].row(0) == pytest.approx(sizes)


@ignores("heavy rows")
@given(st.integers(0, 10_000), st.sampled_from([8, 20, 100]), st.sampled_from(ESTIMANDS[:3]))
def test_entropy_weights_are_optimal_or_do_not_exist(seed, rows, estimand):
    rng = np.random.default_rng(seed)
    t, scores, sampling = np.arange(rows) % 2 == 0, *rng.uniform(0.2, 0.8, (2, rows))
    x = np.array([np.ones(rows), rng.normal(0.4 * t), rng.integers(0, 4, rows)])
    frame = pl.DataFrame({"t": t, "a": x[1], "b": x[2], "s": scores, "w": sampling})
    target = {"ATT": t, "ATC": ~t, "ATE": t | ~t}[estimand]
    totals, groups = x @ (sampling * target), [g for g in (t, ~t) if (g != target).any()]
    options = {"balance": ["a", "b"], "estimand": estimand, "sampling_weights": "w"}
    if not all(linprog(np.zeros(g.sum()), A_eq=x[:, g], b_eq=totals).success for g in groups):
        with pytest.raises(MatchError, match=r"no weights give .* reach in [ab][,.]"):
            frame.match.weight("t", "s", **options)
        return
    weights = frame.match.weight("t", "s", **options)["match_weight"].to_numpy()
    base = frame.match.weight("t", "s", estimand=estimand)["match_weight"].to_numpy()
    for group in groups:
        np.testing.assert_allclose(x @ (weights * sampling * group), totals, atol=1e-9 * rows)
        # With the constraints met, this is the condition for the least relative entropy.
        logs = np.log(weights / base)[group]
        np.testing.assert_allclose(
            np.linalg.lstsq(x.T[group], logs, None)[0] @ x[:, group], logs, atol=1e-7
        )


@pytest.mark.parametrize("levels", [3, 30])
def test_balance_is_exact_on_untidy_columns(levels):
    rng = np.random.default_rng(0)
    frame, names, _ = designs.linear(6000, rng)
    ward = np.where(np.arange(6000) < 40, 99 * ~frame["t"].to_numpy(), np.arange(6000) % levels)
    frame = frame.with_columns(
        income=1e9 + 1e4 * pl.col("x0") ** 2,
        copy=2 * pl.col("x1") - pl.col("x2"),
        one=1,
        rare=pl.int_range(6000) % 300 == 0,
        ward=pl.format("w{}", pl.Series(ward)),
        gappy=pl.when(pl.col("x4") < 1).then(pl.col("x3") ** 2),
    )
    names += ["income", "copy", "one", "rare", "ward", "gappy"]
    weighted = frame.match.weight("t", balance=names, missing="indicate")
    assert weighted.match.balance("t", names, missing="indicate")["smd_after"].abs().max() < 1e-8
    assert weighted["match_weight"].sum() == pytest.approx(2 * frame["t"].sum())


@pytest.mark.parametrize(
    ("column", "name"),
    [
        (pl.col("age") + 60 * pl.col("t"), "odd"),
        (pl.col("t") & (pl.col("age") > 60), "odd"),
        (
            pl.format(
                "w{}", (pl.col("age") % 12 + 20 * (pl.col("t") & (pl.col("age") == 72))).cast(int)
            ),
            "odd=w20",
        ),
    ],
)
def test_the_covariate_at_fault_is_named(column, name):
    with pytest.raises(
        MatchError, match=f"give the controls the means of the treated.* in {name}\\."
    ):
        SCORED.with_columns(odd=column).match.weight("t", balance=["sex", "wt71", "odd"])


@pytest.mark.parametrize("options", [{"score": "s", "cap": 0.9}, {"balance": NAMES[2:]}])
def test_strata_and_shards(options):
    options = {"estimand": "ATE", "sampling_weights": "sampling", **options}
    found = SCORED.match.group_by("sex").weight("t", **options)
    assert_frame_equal(found.filter(sex=1), SCORED.filter(sex=1).match.weight("t", **options))
    assert_frame_equal(dfmatch.on(Split(SCORED, 3)).group_by("sex").weight("t", **options), found)
    parts, shared = dfmatch.on(Split(found, 3)), {"sampling_weights": "sampling"}
    for verb, *arguments in (("effect", "y"), ("table1", NAMES)):
        expected = getattr(found.match, verb)("t", *arguments, **shared)
        assert_frame_equal(getattr(parts, verb)("t", *arguments, **shared), expected)


@ignores("heavy rows")
@given(
    st.lists(st.sampled_from([0.01, 0.3, 0.31, 0.9]), min_size=2, max_size=30), st.floats(0.5, 1)
)
def test_the_cap_is_each_groups_quantile(scores, cap):
    frame = pl.DataFrame({"s": scores, "t": np.arange(len(scores)) % 2})
    weight = pl.col("match_weight")
    expected = frame.match.weight("t", "s", estimand="ATE").with_columns(
        weight.clip(None, weight.quantile(cap, "linear").over("t"))
    )
    assert_frame_equal(frame.match.weight("t", "s", estimand="ATE", cap=cap), expected)


@pytest.mark.parametrize("estimand", ESTIMANDS)
def test_the_reports_read_a_saved_frame(estimand, tmp_path):
    weighted = SCORED.drop(pl.selectors.string()).match.weight("t", "s", estimand=estimand)
    weighted.write_csv(tmp_path / "weighted.csv")
    saved = pd.read_csv(tmp_path / "weighted.csv").match
    for verb, arguments, options in (
        ("summary", [], {}),
        ("balance", [NAMES], {}),
        ("table1", [NAMES], {}),
        ("effect", ["any"], {"time": "time", "horizon": 96, "adjust": NAMES}),
        ("effect", ["any"], {"time": "time", "measure": "rate_ratio", "errors": "jackknife"}),
        ("survival", ["any", "time"], {}),
        ("subgroups", ["y", "sex"], {"adjust": NAMES}),
    ):
        expected = getattr(weighted.match, verb)("t", *arguments, **options)
        found = pl.from_pandas(getattr(saved, verb)("t", *arguments, **options))
        assert_frame_equal(found, expected, check_dtypes=False)
    smds = saved.balance("t", NAMES)
    assert smds.equals(saved.balance("t", NAMES, estimand=estimand))
    assert smds.smd_after.abs().max() < (1e-9 if estimand == "ATO" else 0.1)
    page = saved.report("t", "s", NAMES, outcome="y")._repr_html_()
    assert "After weighting" in page
    assert not re.search("matched|matching", page.lower())
    legend = saved.plot.balance("t", NAMES, ax=Figure().add_subplot()).get_legend()
    assert legend.get_texts()[1].get_text() == "After weighting"


def test_a_skipped_row_weighs_nothing():
    frame = SCORED.with_columns(s=pl.when(pl.int_range(pl.len()) >= 30).then("s"))
    weighted = frame.match.weight("t", "s", estimand="ATE", missing="skip")
    assert_frame_equal(weighted[30:], frame[30:].match.weight("t", "s", estimand="ATE"))
    assert weighted[:30, -2:].sum().row(0) == (0, 0)
    assert_frame_equal(weighted.match.effect("t", "y"), weighted[30:].match.effect("t", "y"))
    gappy = weighted.with_columns(y=pl.when(pl.col("age") < 55).then("y"))
    with pytest.warns(MatchWarning, match=r"gaps drop \d+ of the 1,536 rows"):
        gappy.match.effect("t", "y", missing="skip_sets")


def test_heavy_rows_warn_and_the_remedies_do_not():
    frame = SCORED.with_columns(s=pl.when(pl.int_range(pl.len()) == 0).then(0.998).otherwise("s"))
    with pytest.warns(MatchWarning, match=r"controls: their 1,163 rows count as 3\.\d.*ATO.*cap="):
        frame.match.weight("t", "s")
    for remedy in ({"estimand": "ATO"}, {"cap": 0.99}):
        assert frame.match.weight("t", "s", **remedy)["match_weight"].max() < 2


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({}, "needs a score"),
        ({"score": "age"}, "strictly between 0 and 1"),
        ({"score": "sex"}, "strictly between 0 and 1"),
        ({"score": "s", "cap": 99}, "quantile"),
        ({"balance": NAMES, "estimand": "ATO"}, "no target group"),
        ({"balance": NAMES, "cap": 0.99}, "undo the exact balance"),
    ],
)
def test_refusals(options, message):
    with pytest.raises(MatchError, match=message):
        SCORED.match.weight("t", **options)


@pytest.mark.parametrize(
    "call",
    [
        ("pairs", "t"),
        ("rematch", "t", "s"),
        ("sensitivity", "t", "y"),
        ("conditional", "any", ["t"]),
    ],
)
def test_verbs_of_sets_refuse_it(call):
    with pytest.raises(
        MatchError, match=f"{call[0]} needs matched sets, and this frame is weighted"
    ):
        getattr(SCORED.match.weight("t", "s").match, call[0])(*call[1:])


@pytest.mark.parametrize("options", [{"score": "s", "cap": 0.9}, {"balance": NAMES}])
def test_no_rows_in_strata(options):
    assert SCORED.clear().match.group_by("sex").weight("t", **options).shape[0] == 0
