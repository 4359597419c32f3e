"""`errors="jackknife"` against a literal one, `population=True`, and the warnings of too little."""

import numpy as np
import polars as pl
import pytest
import statsmodels.api as sm
from hypothesis import given, settings
from hypothesis import strategies as st
from polars.testing import assert_frame_equal
from scipy.stats import t as student

import dfmatch
from dfmatch import MatchError, MatchWarning
from tests.benchmarks import coverage, designs
from tests.support.advice import ignores, ignoring
from tests.support.split import Split
from tests.support.studies import confounded

ROW = pl.int_range(pl.len())
NAMES = ["age", "income", "region"]


def study(rows, seed=0):
    return (
        confounded(rows, seed)
        .with_columns(
            ward=(ROW * ROW + pl.col("age") // 9) % 13,
            dead=(pl.col("y") > 6.5) ^ (ROW % 4 == 0),
            months=ROW % 9 + 1,
            w=ROW % 3 + 1,
        )
        .with_columns(site=pl.format("s{}", ROW // 3 % 10), local=pl.col("ward") == 3)
    )


def literal(matched, leave_out, outcome, **options):
    """The variance and its degrees of freedom."""
    values = matched.drop_nulls("match_id" if "match_id" in matched.columns else "match_class")[
        leave_out
    ].unique()
    with ignoring("broken sets", "unknown terms"):
        found = [
            matched.filter(pl.col(leave_out).ne_missing(value)).match.effect(
                "t", outcome, **options
            )["estimate"][0]
            for value in values
        ]
    found = np.log(found) if "measure" in options else found
    return np.var(found) * (len(values) - 1), len(values) - 1


MATCHES = {
    "pairs": lambda verbs: verbs.optimal("t", "age", keep="all"),
    "ratio": lambda verbs: verbs.nearest("t", "age", ratio=3, caliper=0.5),
    "full": lambda verbs: verbs.full("t", "age", estimand="ATE"),
}


@ignores("little data", "unknown terms")
@settings(max_examples=settings().max_examples // 3)
@given(
    st.integers(0, 99),
    st.sampled_from(list(MATCHES)),
    st.sampled_from([None, NAMES, ["age", "site"]]),
    st.sampled_from([None, "ward"]),
    st.sampled_from([None, "w"]),
)
def test_equals_a_literal_jackknife(seed, match, adjust, cluster, weights):
    matched = MATCHES[match](study(170 if adjust != ["age", "site"] else 330, seed).match)
    if (
        adjust == ["age", "site"]
        and matched.drop_nulls("match_id")
        .group_by("t", "site")
        .agg(pl.n_unique("match_id"), pl.n_unique("ward"))["match_id", "ward"]
        .min()
        .min_horizontal()[0]
        < 2
    ):
        adjust = ["age"]  # Leaving out a level's only cluster leaves its effect undefined.
    options = {
        "adjust": adjust,
        "sampling_weights": weights,
        "estimand": "ATE" if match == "full" else "ATT",
    }
    variance, freedom = literal(matched, cluster or "match_id", "y", **options)
    found = matched.match.effect("t", "y", errors="jackknife", cluster=cluster, **options)
    estimate, error, _, high, p_value = found.row(0)
    assert error == pytest.approx(variance**0.5, rel=1e-7)
    assert high == pytest.approx(estimate + student.ppf(0.975, freedom) * error)
    assert p_value == pytest.approx(2 * student.sf(abs(estimate / error), freedom))


@ignores("little data")
@pytest.mark.parametrize(("cluster", "tolerance"), [("ward", 1e-6), (None, 0.02)])
@pytest.mark.parametrize(
    "options",
    [
        {"measure": "odds_ratio"},
        {"measure": "risk_ratio", "adjust": ["age"]},
        {"measure": "hazard_ratio", "time": "months"},
    ],
    ids=str,
)
def test_ratios(options, cluster, tolerance):
    matched = study(500).match.optimal("t", "age")
    found = matched.match.effect("t", "dead", errors="jackknife", cluster=cluster, **options)
    variance, _ = literal(matched, cluster or "match_id", "dead", **options)
    assert found["std_error"][0] == pytest.approx(variance**0.5, rel=tolerance)


@ignores("little data", "unknown terms")
def test_a_term_that_one_cluster_decides():
    matched = study(600).match.optimal("t", "age")
    found = matched.match.effect(
        "t", "y", adjust=["age", "local"], errors="jackknife", cluster="ward"
    )
    variance, _ = literal(matched, "ward", "y", adjust=["age", "local"])
    assert found["std_error"][0] == pytest.approx(variance**0.5)


@ignores("little data")
def test_classes_leave_out_a_row_and_reuse_goes_both_ways():
    frame = study(120).with_row_index("person")
    classes = frame.match.subclass("t", "age", classes=3)
    found = classes.match.effect("t", "y", errors="jackknife")["std_error"][0]
    assert found == pytest.approx(literal(classes, "person", "y")[0] ** 0.5)
    reused = frame.match.nearest("t", "age", replace=True).with_row_index("line")
    by_set, by_person, by_line = (
        literal(reused, name, "y")[0] for name in ("match_id", "person", "line")
    )
    found = reused.match.effect("t", "y", errors="jackknife")["std_error"][0]
    assert found == pytest.approx((by_set + by_person - by_line) ** 0.5)


@pytest.mark.parametrize("outcome", ["y", "dead"])
def test_strata_are_apart(backend, outcome):
    matched = study(1500).match.group_by("g").optimal("t", "age")
    options = {"adjust": ["age"], "errors": "jackknife", "cluster": "ward"}
    expected = [
        part.match.group_by("g").effect("t", outcome, **options)
        for part in matched.partition_by("g")
    ]
    assert_frame_equal(
        backend.call(matched, "effect", "t", outcome, by=["g"], **options), pl.concat(expected)
    )


@pytest.mark.parametrize("parts", [1, 3])
def test_a_population_adds_the_variance_of_the_mean_prediction(parts):
    matched = (
        study(900)
        .match.optimal("t", "age")
        .with_columns(y=pl.col("y") + pl.col("t") * pl.col("age"))
    )
    treated, controls = (matched.filter(t=t) for t in (True, False))
    first, second = (
        sm.OLS(g["y"].to_numpy(), sm.add_constant(g["age"].to_numpy())).fit()
        for g in (treated, controls)
    )
    gains = sm.add_constant(treated["age"].to_numpy()) @ (first.params - second.params)
    verbs = dfmatch.on(Split(matched, parts) if parts > 1 else matched)
    fixed, wider = (
        verbs.effect("t", "y", adjust=["age"], population=flag) for flag in (False, True)
    )
    assert wider["estimate"][0] == fixed["estimate"][0]
    assert wider["std_error"][0] ** 2 == pytest.approx(
        fixed["std_error"][0] ** 2 + gains.var(ddof=1) / len(gains)
    )
    assert_frame_equal(verbs.effect("t", "y", population=True), verbs.effect("t", "y"))


@pytest.mark.parametrize(
    ("name", "message"),
    [
        (
            "hospitals",
            r"\d\.\d effective clusters of cluster column 'hospital' among the treated.*jackknife",
        ),
        ("full", "a few heavy sets.*jackknife"),
        ("few rows", r"\d+ rows in the .* for 11 terms.*drop adjust="),
        ("few events", r"\d+ events in the controls for 51 terms.*drop adjust="),
    ],
)
def test_too_little_warns_and_the_remedy_does_not(name, message):
    design, rows, match, given, remedy = coverage.ERRORS[name]
    frame = design(rows, np.random.default_rng(1 * (name == "full")))
    verbs, options = match(frame).match, {"adjust": frame.covariates} | given
    with ignoring("separation"), pytest.warns(MatchWarning, match=message):
        verbs.effect("t", "y", **options)
    mended = {"adjust": None} if remedy is coverage.UNADJUSTED else remedy
    assert verbs.effect("t", "y", **options | mended)["std_error"][0] > 0


def test_no_null_comes_without_a_word():
    matched = study(300).match.optimal("t", "age", keep="all")
    for call, message in (
        (
            lambda: matched.match.group_by("match_weight").effect("t", "y"),
            "not include both groups",
        ),
        (
            lambda: matched.with_columns(one=1).match.effect("t", "y", cluster="one"),
            "error is null",
        ),
        (lambda: matched.match.effect("t", "y", cluster="t", errors="jackknife"), "error is null"),
    ):
        with pytest.warns(MatchWarning, match=message):
            assert call()["std_error"].has_nulls()


def test_an_odds_ratio_on_risk_sets():
    sets = (
        study(900)
        .match.risk_set("months", event="dead", seed=1)
        .with_columns(old=pl.col("age") > 50)
    )
    with pytest.warns(MatchWarning, match="pools the sets.*call conditional"):
        sets.match.effect("match_case", "old", measure="odds_ratio")


def test_an_unknown_kind_of_error():
    with pytest.raises(MatchError, match="errors='bootstrap' is unknown"):
        designs.linear(50, np.random.default_rng(0)).frame.match.effect(
            "t", "y", errors="bootstrap"
        )
