"""Work in shards gives what it gives on a whole frame: figures, warnings and errors."""

import warnings

import numpy as np
import polars as pl
import pytest
from hypothesis import given
from hypothesis import strategies as st
from polars.testing import assert_frame_equal

import dfmatch
from dfmatch import MatchError, MatchWarning
from dfmatch._columns import table_levels
from dfmatch._statistics.regression import coding
from tests.support.advice import ignores
from tests.support.split import Split
from tests.support.studies import STRATA, confounded

MATCHES = [
    ("optimal", {"caliper": 0.05}),
    ("nearest", {"ratio": 2, "keep": "all"}),
    ("nearest", {"ratio": 2, "replace": True, "keep": "all"}),
    ("nearest", {"replace": True, "estimand": "ATC"}),
    ("full", {"estimand": "ATE"}),
    ("subclass", {"classes": 3, "keep": "all"}),
]
PARTS = st.sampled_from([1, 2, 7])
COVARIATES = st.lists(
    st.sampled_from(["age", "income", "region", "flag", "ward", "twice", "gappy"]),
    min_size=1,
    max_size=4,
    unique=True,
)
SAMPLING = st.sampled_from([None, None, "w"])


@st.composite
def cohorts(draw):
    rows, seed = draw(st.sampled_from([0, 1, 12, 90, 400, 400])), draw(st.integers(0, 50))
    rng = np.random.default_rng(seed)
    return confounded(rows, seed).with_columns(
        s=rng.random(rows).round(1),
        flag=rng.random(rows) < 0.3,
        event=rng.random(rows) < 0.4,
        ward=pl.Series([f"ward {own}" for own in rng.integers(0, 9, rows)], dtype=pl.String),
        twice=2 * pl.col("age") + 1e6,
        gappy=pl.Series(np.where(rng.random(rows) < 0.1, np.nan, rng.random(rows))),
        w=rng.integers(0, 5, rows) + (seed % 2),
    )


def outcome(frame, by, verb, *args, **options):
    with warnings.catch_warnings(record=True) as heard:
        warnings.simplefilter("always", MatchWarning)
        namespace = dfmatch.on(frame).group_by(*by) if by else dfmatch.on(frame)
        try:
            found = getattr(namespace, verb)(*args, **options)
        except MatchError as error:
            return str(error), []
    if by and verb != "propensity":
        found = found.sort(by, maintain_order=True)
    # Warnings name the first strata that they find.
    return found.drop("ks_before", "ks_after", strict=False), [
        str(own.message)[: 12 if by else None] for own in heard
    ]


def assert_same(frame, parts, by, verb, *args, **options):
    expected, advice = outcome(frame, by, verb, *args, **options)
    if options.get("before") is not None:
        options["before"] = Split(options["before"], parts)
    found, heard = outcome(Split(frame, parts), by, verb, *args, **options)
    if isinstance(expected, str):
        assert isinstance(found, str)
        assert expected.split(" (null")[0] in found or "from one part of the table" in found or by
        return
    assert not isinstance(found, str), found
    assert heard == advice
    if verb == "table1":  # A figure such as 38.75 may be printed either way.
        cells = pl.col("^(treated|control)_.*$")
        figures = cells.str.extract_all(r"-?[\d.]+").cast(pl.List(pl.Float64))
        assert_frame_equal(found.select(figures), expected.select(figures), abs_tol=0.11)
        found, expected = (
            own.with_columns(cells.str.replace_all(r"\d", "")) for own in (found, expected)
        )
    is_separated = any("separat" in own or "near 0" in own for own in advice) or (advice and by)
    if not (is_separated and verb == "coefficients"):  # Those have no limit to agree on.
        assert_frame_equal(found, expected, rel_tol=1e-6, abs_tol=1e-6)


@st.composite
def matches(draw):
    frame, by, sampling = draw(cohorts()), draw(STRATA), draw(SAMPLING)
    verb, options = draw(st.sampled_from(MATCHES))
    if verb == "subclass":
        options = {**options, "sampling_weights": sampling}
    return frame, outcome_of_match(frame, by, verb, options), by, sampling


def outcome_of_match(frame, by, verb, options):
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", MatchWarning)
        return getattr(frame.match.group_by(*by) if by else frame.match, verb)("t", "s", **options)


@pytest.mark.parametrize("verb", ["propensity", "coefficients"])
@given(
    cohorts(), PARTS, STRATA, COVARIATES, SAMPLING, st.sampled_from(["raise", "skip", "indicate"])
)
def test_models(verb, frame, parts, by, covariates, sampling, missing):
    options = {"sampling_weights": sampling, "missing": missing}
    assert_same(frame, parts, by, verb, "t", covariates, **options)


@pytest.mark.parametrize("verb", ["balance", "table1"])
@given(matches(), PARTS, COVARIATES, st.booleans(), st.sampled_from(["raise", "skip", "indicate"]))
def test_tables(verb, match, parts, covariates, has_before, missing):
    frame, matched, by, sampling = match
    options = {"before": frame if has_before else None, "sampling_weights": sampling}
    assert_same(matched, parts, by, verb, "t", covariates, missing=missing, **options)


@given(
    matches(),
    PARTS,
    st.sampled_from(
        [
            ("y", "difference"),
            ("gappy", "difference"),
            ("event", "risk_ratio"),
            ("event", "odds_ratio"),
        ]
    ),
    st.sampled_from([None, ["age"], ["region", "income"]]),
    st.sampled_from([None, None, "ward"]),
    st.sampled_from(["raise", "skip", "skip_sets"]),
)
def test_effect(match, parts, asked, adjust, cluster, missing):
    (_, matched, by, sampling), (name, measure) = match, asked
    if missing == "skip_sets" and (cluster or "match_row" in matched.columns):
        missing = "skip"
    options = {"adjust": adjust, "cluster": cluster, "sampling_weights": sampling, "details": True}
    assert_same(
        matched, parts, by, "effect", "t", name, measure=measure, missing=missing, **options
    )


@ignores("all cases")
@given(cohorts(), PARTS, STRATA, st.booleans())
def test_reports_on_risk_sets(frame, parts, by, replace):
    """There, one row can be a control and later a case."""
    frame = frame.with_columns(onset=pl.when("t").then("age"))
    grouped = frame.match.group_by(*by) if by else frame.match
    matched = grouped.risk_set("onset", ratio=2, seed=1, replace=replace, keep="all")
    assert_same(matched, parts, by, "balance", "match_case", ["income", "region"])
    assert_same(matched, parts, by, "effect", "match_case", "y", adjust=["income"], details=True)


def test_gaps_are_counted_over_all_shards():
    frame = confounded(200).with_columns(pl.col("age").shift(17), pl.col("region").shift(-3))
    with pytest.raises(MatchError, match=r"'age' has 17 missing values, .*'region' has 3 missing"):
        dfmatch.on(Split(frame, 7)).propensity("t", ["age", "region"])


def test_gaps_in_before_are_counted_apart():
    frame = confounded(200).with_columns(pl.col("age").shift(40))
    matched = frame.match.optimal("t", "income")
    message = (
        f"'age' has {matched['age'].null_count()} missing values, .* in before= has 40 missing"
    )
    with pytest.raises(MatchError, match=message):
        dfmatch.on(Split(matched, 3)).balance("t", ["age"], before=Split(frame, 3))


def test_labels_are_checked_over_all_shards():
    frame = pl.DataFrame({"t": ["a", "b", "c"], "x": [1, 2, 3]})
    with pytest.raises(MatchError, match="'t' has 3 labels"):
        dfmatch.on(Split(frame, 50)).balance("t", ["x"], treated="a")


def test_what_would_swamp_the_driver_is_refused(monkeypatch):
    table = dfmatch.on(Split(confounded(200), 2))
    monkeypatch.setattr(coding, "MOST_SUMS", 10)
    with pytest.raises(MatchError, match="limit on a cluster is 10"):
        table.group_by("g").propensity("t", ["age"])
    monkeypatch.setattr(table_levels, "MOST_DISTINCT", 2)
    with pytest.raises(MatchError, match="group_by makes over 2 strata"):
        table.group_by("g").balance("t", ["age"])
    with pytest.raises(MatchError, match="over 2 levels in covariate column 'region'"):
        table.balance("t", ["region"])


def test_blank_text_is_a_gap_in_every_shard():
    frame = confounded(300).with_columns(pl.col("region").replace("west", " "))
    found = dfmatch.on(Split(frame, 3)).coefficients("t", ["region"], missing="indicate")
    assert_frame_equal(found, frame.match.coefficients("t", ["region"], missing="indicate"))
