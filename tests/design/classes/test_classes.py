"""`subclass` and `coarsened`, and the reports on their frames."""

import datetime as dt
import math
from bisect import bisect_right
from fractions import Fraction

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
import polars as pl
import pytest
import statsmodels.api as sm
from formulaic import model_matrix
from hypothesis import assume, given
from hypothesis import strategies as st
from numpy.testing import assert_allclose
from polars.testing import assert_frame_equal
from scipy.special import expit

from dfmatch import MatchError, MatchWarning
from tests.benchmarks.intervals import simulate
from tests.support.advice import ignores
from tests.support.backends import BACKENDS
from tests.support.estimates import cox, g_computation
from tests.support.studies import MORE, STRATA, confounded, groups, nhefs, studies

pytestmark = ignores("lost rows")
ESTIMANDS = st.sampled_from(["ATT", "ATC", "ATE"])
SAMPLING = st.sampled_from([None, "w"])
NAMES = ["age", "income", "region"]
SCORED = (
    confounded(1500)
    .match.propensity("t", NAMES, name="s")
    .with_columns(
        dead=pl.col("y") % 1 < 0.3 + 0.2 * pl.col("s"),
        size=1 + pl.int_range(1500) % 4,
        clinic=pl.format("c{}", pl.int_range(1500) % 31),
    )
)
errors = (MatchError, pl.exceptions.ComputeError)


def classified(frame, verb, what, cells, by, estimand="ATT", sampling_weights=None, **options):
    """Checks every back end against each row's cell, and returns the frame with all its rows."""
    options |= {"by": by, "estimand": estimand, "sampling_weights": sampling_weights}
    size = pl.col(sampling_weights) if sampling_weights else pl.repeat(1.0, pl.len())
    treated, controls = ((size * own).sum().over("cell") for own in (pl.col("t"), ~pl.col("t")))
    stands_for = {"ATT": treated, "ATC": controls, "ATE": treated + controls}[estimand]
    keys = [
        repr((cell, *frame[list(by)].row(at))) if by else repr(cell)
        for at, cell in enumerate(cells)
    ]
    expected = frame.with_columns(cell=pl.Series(keys, dtype=pl.String)).with_columns(
        weight=pl.when(treated * controls > 0).then(
            stands_for / pl.when("t").then(treated).otherwise(controls)
        )
    )
    for backend in BACKENDS:
        found = backend.call(frame, verb, "t", what, keep="all", **options)
        assert found.columns == [*frame.columns, "match_class", "match_weight"]
        assert found["match_class"].dtype == pl.Int64
        assert found["match_class"].is_null().equals(expected["weight"].is_null())
        assert_allclose(found["match_weight"], expected["weight"].fill_null(0))
        both = found.with_columns(expected["cell"]).drop_nulls("match_class")
        assert both.n_unique(["cell", "match_class"]) == both["cell"].n_unique()
        assert set(both["match_class"]) == set(range(both["cell"].n_unique()))
        shorter = backend.call(frame, verb, "t", what, **options)
        assert shorter["match_class", "match_weight"].equals(both["match_class", "match_weight"])
    # A class's weighted groups are equal in size.
    surplus = (pl.col("match_weight") * size * (2 * pl.col("t") - 1)).sum().over("match_class")
    assert_allclose(found.select(surplus), 0, atol=1e-12)
    return found


@given(studies(), st.integers(1, 5), STRATA, ESTIMANDS, SAMPLING)
def test_subclass_cuts_at_the_quantiles(frame, classes, by, estimand, sampling):
    def cell(score, g):
        own = frame.filter(g=g) if by else frame
        own = sorted(
            map(Fraction, (own if estimand == "ATE" else own.filter(t=estimand == "ATT"))["s"])
        )
        places = [Fraction((len(own) - 1) * k, classes) for k in range(1, classes)] if own else []
        cuts = [own[int(p)] + (own[math.ceil(p)] - own[int(p)]) * (p % 1) for p in places]
        assume(all(cut == score or abs(cut - Fraction(score)) > 1e-15 for cut in cuts))
        assume(all(cut != score or cut in own or classes in (2, 4) for cut in cuts))
        return bisect_right(cuts, Fraction(score))

    cells = [cell(*row) for row in frame["s", "g"].rows()]
    found = classified(frame, "subclass", "s", cells, by, estimand, sampling, classes=classes)
    for _, own in found.group_by(by or pl.lit(1)):
        assert own.sort("s")["match_class"].drop_nulls().is_sorted()


@given(studies(), STRATA, ESTIMANDS)
def test_subclass_at_given_cuts(frame, by, estimand):
    cells = [bisect_right([0.25, 0.5], score) for score in frame["s"]]
    found = classified(frame, "subclass", "s", cells, by, estimand, classes=[0.25, 0.5])
    expression = pl.col("s").match.subclass("t", classes=[0.25, 0.5], estimand=estimand)
    over = frame.select(expression.over(by) if by else expression).unnest("s")
    assert over["match_weight"].equals(found["match_weight"])


@given(studies(), STRATA, ESTIMANDS, SAMPLING, st.sampled_from([None, 1, 3, [22, 25.5], "exact"]))
def test_coarsened_equals_the_definition(frame, by, estimand, sampling, rule):
    def bins(values, rule):
        if rule == "exact" or not len(values):
            return values.to_list()
        count = rule or math.ceil(math.log2(len(values)) + 1)
        cuts = (
            rule
            if isinstance(rule, list)
            else np.linspace(values.min(), values.max(), count + 1)[1:-1]
        )
        return [bisect_right(cuts, value) for value in values]

    frame = frame.with_columns(high=pl.col("s") > 0.3, one=7.5)
    cells = list(zip(bins(frame["age"], rule), frame["high"], strict=True))
    found = classified(
        frame,
        "coarsened",
        ["age", "high", "one"],
        cells,
        by,
        estimand,
        sampling,
        bins={"age": rule},
    )
    assert found.filter("t")["match_class"].drop_nulls().unique(maintain_order=True).is_sorted()


@given(studies(), ESTIMANDS)
def test_exact_matching_leaves_an_smd_of_zero(frame, estimand):
    matched = frame.match.coarsened("t", ["g", "w"], bins="exact", estimand=estimand)
    table = matched.match.balance("t", ["g", "w"], before=frame, estimand=estimand)
    assert_allclose(table["smd_after"].drop_nulls(), 0, atol=1e-9)
    assert table["mean_treated_after"].null_count() == 2 * matched.is_empty()


@pytest.mark.parametrize(
    ("verb", "run"),
    [(verb, run) for verb in ("subclass", "coarsened") for run in MORE[verb]],
    ids=range(4),
)
def test_equals_matchit_on_nhefs(backend, verb, run):
    options = dict(run["call"])
    matched = backend.call(nhefs(), verb, "t", options.pop("covariates", "s"), **options)
    summary = backend.call(matched, "summary", "t", before=nhefs()).row(0, named=True)
    effect = backend.call(matched, "effect", "t", "wt82_71", details=True).row(0, named=True)
    assert (effect["sets"], summary["treated"], summary["controls"]) == (
        run["classes"],
        run["treated"],
        run["controls"],
    )
    assert summary["control_ess"] == pytest.approx(effect["control_ess"])
    assert [name for name, own in summary.items() if own is None] == [
        "pairs",
        "mean_distance",
        "weighted_mean_distance",
        "max_distance",
    ]
    expected = run["effect"] | run
    for name in (
        "estimate",
        "std_error",
        "mean_treated",
        "mean_control",
        "treated_ess",
        "control_ess",
    ):
        assert effect[name] == pytest.approx(expected[name], abs=1e-8)


@pytest.mark.parametrize("outcome", ["y", "dead"])
@pytest.mark.parametrize("formula", ["age + region", "age + clinic + C(income // 2000 % 9)"])
def test_an_adjusted_effect_has_hc3_errors(outcome, formula):
    frame = pl.concat([SCORED] * 3).with_columns(dead=np.random.default_rng(0).random(4500) < 0.5)
    matched = frame.match.subclass("t", "s")
    table = matched.cast({"t": float, outcome: float}).to_pandas()
    design, y, weights = (
        model_matrix(f"t * ({formula})", table),
        table[outcome],
        table["match_weight"],
    )
    x, family = (
        np.asarray(design),
        sm.families.Binomial() if outcome == "dead" else sm.families.Gaussian(),
    )
    fit = sm.GLM(y, x, family, var_weights=weights).fit(tol=1e-13)
    gradient = estimate = 0
    for t in (1.0, 0.0):
        world = np.asarray(design.model_spec.get_model_matrix(table[table.t == 1].assign(t=t)))
        mean = expit(world @ fit.params) if outcome == "dead" else world @ fit.params
        estimate += (2 * t - 1) * mean.mean()
        gradient += (2 * t - 1) * family.variance(mean) @ world / len(world)
    working = (weights * family.variance(fit.fittedvalues)).to_numpy()
    inverse = np.linalg.inv(x.T @ (x * working[:, None]))
    influence = (
        x
        @ inverse
        @ gradient
        * weights
        * (y - fit.fittedvalues)
        / (1 - working * (x @ inverse * x).sum(axis=1))
    )
    found = matched.match.effect("t", outcome, adjust=formula).row(0)[:2]
    assert found == pytest.approx((estimate, np.linalg.norm(influence)), rel=1e-6)


def test_clusters_and_hazards_ignore_the_classes():
    matched = SCORED.match.subclass("t", "s").with_columns(pl.col("age").round())
    by_clinic = g_computation(matched.with_columns(match_id="clinic"), "y", None)
    assert matched.match.effect("t", "y", cluster="clinic").row(0)[:2] == pytest.approx(by_clinic)
    hazard = matched.match.effect("t", "dead", measure="hazard_ratio", time="age").row(0)[:2]
    assert hazard == pytest.approx(
        cox(matched.with_columns(match_id=pl.int_range(1500)), "dead", "age")
    )


def test_plots_files_and_strata(backend, tmp_path):
    matched = SCORED.match.group_by("g").coarsened("t", NAMES, keep="all")
    matched.write_csv(tmp_path / "classes.csv")
    saved = pl.read_csv(tmp_path / "classes.csv")
    for verb, what in (("summary", ()), ("effect", ("y",)), ("balance", (NAMES,))):
        expected = getattr(matched.match.group_by("g"), verb)("t", *what)
        assert_frame_equal(
            backend.call(saved, verb, "t", *what, by=["g"]), expected, check_dtypes=False
        )
    plots, treated = backend.wrap(matched).match.plot, matched.filter("t")["match_weight"].sum()
    assert [
        bars.get_data().values.sum() for bars in plots.scores("t", "s").patches[1::2]
    ] == pytest.approx([treated, -treated])
    assert len(plots.balance("t", NAMES).collections) == 2
    plt.close("all")


def test_sampling_weights_must_go_to_the_reports_too():
    matched = SCORED.match.subclass("t", "s", sampling_weights="size")
    weighted = matched.match.effect("t", "y", sampling_weights="size", adjust=NAMES)
    assert weighted["estimate"][0] == pytest.approx(2, abs=0.25)
    assert matched.match.summary("t", before=SCORED)["treated"][0] == SCORED["t"].sum()
    with pytest.warns(MatchWarning, match="of 6 classes.*had sampling_weights="):
        matched.match.effect("t", "y")


def test_a_filter_that_upsets_the_classes():
    with pytest.warns(MatchWarning, match="of 6 classes lack some of their rows"):
        SCORED.match.subclass("t", "s").filter(pl.col("y") > 6).match.effect("t", "y")


def test_lost_rows_are_counted(backend):
    frame = groups([1, 2, 8, 9], [1, 2, 5])
    with pytest.warns(MatchWarning, match="^2 of 4 treated rows are in classes.*fewer classes="):
        backend.call(frame, "subclass", "t", "s", classes=[3, 6])
    with pytest.warns(MatchWarning, match="2 of 4 treated rows and 1 of 3 controls.*fewer bins="):
        backend.call(frame, "coarsened", "t", ["s"], bins="exact", estimand="ATE")


def test_tied_scores_merge_cut_points():
    assert (
        groups([1] * 9 + [2], [1, 1, 2]).match.subclass("t", "s")["match_class"].to_list()
        == [0] * 13
    )


@pytest.mark.parametrize(
    ("dtype", "cut"),
    [
        (pl.Date, dt.date(1970, 1, 11)),
        (pl.Datetime("ns"), np.datetime64("1970-01-11")),
        (pl.Datetime("ms", "UTC"), pd.Timestamp("1970-01-11 05:30+05:30")),
        (pl.Duration("us"), dt.timedelta(10)),
    ],
    ids=range(4),
)
def test_dates_as_covariates(backend, dtype, cut):
    frame = SCORED.with_columns(days=pl.int_range(1500) * 7 % 41)
    duration = pl.duration(days="days")
    frame = frame.with_columns(
        day=(duration if dtype == pl.Duration else pl.datetime(1970, 1, 1) + duration).cast(dtype)
    )
    for rule, same in ((None, None), ([cut], [10]), ("exact", "exact")):
        found = backend.call(frame, "coarsened", "t", ["day"], bins={"day": rule})
        expected = frame.match.coarsened("t", ["days"], bins={"days": same})
        assert found["match_class"].equals(expected["match_class"])
    with pytest.raises(MatchError, match="cut points of the column's kind"):
        backend.call(frame, "coarsened", "t", ["day"], bins={"day": [10]})


def test_fifty_covariates_overflow_nothing():
    columns = np.random.default_rng(0).integers(0, 4, (50, 300))
    columns[:-1, 150:] = columns[:-1, :150]  # These differ in the last column at most.
    frame = pl.DataFrame({f"x{k}": own for k, own in enumerate(columns)})
    frame = pl.concat([frame.with_columns(t=t) for t in (True, False)])
    for names in (frame.columns[:-1], frame.columns[-2::-1]):
        assert frame.match.coarsened("t", names)["match_class"].n_unique() == frame.n_unique(names)


@pytest.mark.parametrize(("verb", "what"), [("subclass", "age"), ("coarsened", ["age", "region"])])
def test_gaps(backend, verb, what):
    frame = SCORED.with_columns(age=pl.when(pl.col("g") > 0).then("age"))
    with pytest.raises(errors, match="'age' has 500 missing values"):
        backend.call(frame, verb, "t", what)
    found = backend.call(frame, verb, "t", what, missing="skip")
    expected = getattr(frame.drop_nulls().match, verb)("t", what)
    assert_frame_equal(
        found["y", "match_class", "match_weight"], expected["y", "match_class", "match_weight"]
    )


@pytest.mark.parametrize(
    ("verb", "what", "options", "message"),
    [
        ("subclass", "s", {"classes": [0.5, 0.2]}, "cut points of classes must rise"),
        ("subclass", "s", {"classes": [0.2, np.inf]}, "finite cut points"),
        ("subclass", "s", {"classes": 0}, "classes must be a whole number"),
        ("subclass", "s", {"classes": 10**12}, "Ask for fewer"),
        ("subclass", "s", {"estimand": "ATO"}, "estimand='ATO'"),
        ("coarsened", NAMES, {"bins": {"Age": 3}}, "bins names 'Age', which is not among"),
        ("coarsened", NAMES, {"bins": {"age": [50, 50]}}, r"cut points of bins\['age'\] must rise"),
        ("coarsened", NAMES, {"bins": {"age": "q4"}}, r"bins\['age'\] must be a count"),
        ("coarsened", NAMES, {"bins": {"region": 2}}, "can only be 'exact'"),
        ("coarsened", NAMES, {"bins": 5}, "bins must be 'exact', or map"),
        ("coarsened", ["t"], {}, "is among the covariates"),
        ("coarsened", "age + income", {}, "no column"),
    ],
)
def test_refusals(backend, verb, what, options, message):
    with pytest.raises(errors, match=message):
        backend.call(SCORED, verb, "t", what, **options)


@pytest.mark.parametrize("call", [("pairs", "t"), ("rematch", "t", "s"), ("sensitivity", "t", "y")])
def test_what_needs_sets_refuses_classes(backend, call):
    matched = SCORED.match.subclass("t", "s")
    with pytest.raises(MatchError, match=f"{call[0]} needs matched sets"):
        backend.call(matched, *call)
    with pytest.raises(MatchError, match="already has a column 'match_class'"):
        backend.call(matched, "subclass", "t", "s")


def test_six_classes_are_too_few_for_a_large_study():
    scored = simulate(1, 50_000, np.random.default_rng(0)).match.propensity("t", ["x0", "x1"])
    with pytest.warns(MatchWarning, match="standard errors, so an interval can miss") as caught:
        matched = scored.match.subclass("t", "propensity")
    gap = matched.match.effect("t", "propensity")["estimate"][0] / scored["propensity"].std()
    assert f"differ by {gap:.2g} standard deviations" in str(caught[0].message)
    scored.match.subclass("t", "propensity", classes=round(scored["t"].sum() ** 0.5))
    scored.head(1000).match.subclass("t", "propensity")
