"""Each limit that the manual states, from just below it and just above it."""

import numpy as np
import polars as pl
import pytest

import dfmatch  # noqa: F401

pytestmark = pytest.mark.filterwarnings("ignore::dfmatch.MatchWarning")


def people(rows=600):
    """Every second one is treated."""
    rng, index = np.random.default_rng(0), np.arange(rows)
    x, y = rng.standard_normal((2, rows))
    return pl.DataFrame({"index": index, "t": index % 2 == 0, "x": x, "y": y})


def with_lone_treated(count):
    """So many of the 300 treated have no control in their site."""
    return people().with_columns(site=pl.col("t") & (pl.col("index") < 2 * count))


def passes(study, check):
    return study.checks.filter(check=check)["passes"].item()


@pytest.mark.parametrize(("lost", "expected"), [(100, True), (101, False)])
def test_a_match_may_drop_a_third_of_the_treated(lost, expected):
    study = with_lone_treated(lost).match.study("t", ["x"], exact="site", method="nearest")
    assert passes(study, "Who was dropped") == expected


@pytest.mark.parametrize(
    ("lost", "words"),
    [(15, None), (16, "by weighting, it is"), (30, "by weighting, it is"), (31, "cannot tell")],
)
def test_past_5_percent_the_result_gives_all_the_treated_and_past_10_it_cannot(lost, words):
    frame = with_lone_treated(lost)
    study = frame.match.study("t", ["x"], exact="site", method="nearest", outcomes="y")
    said = " ".join(str(study).split())
    assert [w for w in ("by weighting, it is", "cannot tell") if w in said] == [words] * bool(words)


@pytest.mark.parametrize(("clusters", "expected"), [(45, True), (60, False)])
def test_under_50_effective_clusters_take_the_jackknife(clusters, expected):
    frame = people(1800).with_columns(clinic=pl.col("index") // 2 % clusters)
    study = frame.match.study("t", ["x"], outcomes="y", cluster="clinic", method="weight")
    assert ("errors='jackknife'" in study.code) == expected


@pytest.mark.parametrize(("gaps", "expected"), [(300, True), (301, False)])
def test_half_of_a_covariate_may_be_imputed(gaps, expected):
    frame = people().with_columns(pl.when(pl.col("index") >= gaps).then("x"))
    study = frame.match.study("t", ["x", "y"], missing="impute", copies=2, method="weight")
    assert passes(study, "Gaps") == expected


@pytest.mark.parametrize(("events", "is_rare"), [(58, True), (62, False)])
def test_an_odds_ratio_is_a_risk_ratio_under_a_risk_of_15_percent(events, is_rare):
    """30 of the 300 controls have the event."""
    ill = pl.col("index") < 2 * pl.when("t").then(events).otherwise(30)
    verbs = people().with_columns(ill=ill).match.weight("t", balance=[]).match
    found = verbs.effect("t", "ill", measure="odds_ratio", details=True)
    ratio = found["estimate"].item() ** (1 if is_rare else 0.5)
    assert found["e_value"].item() == pytest.approx(ratio + (ratio * (ratio - 1)) ** 0.5)


def test_the_smds_of_overlap_weights_have_the_scale_of_both_groups():
    frame = people().with_columns(x=pl.col("x") * (1 + 2 * pl.col("t")) + pl.col("t"), s=0.5)
    found = frame.match.weight("t", "s", estimand="ATO").match.balance("t", ["x"])
    treated, controls = (frame.filter(t=group)["x"] for group in (True, False))
    scale = ((treated.var() + controls.var()) / 2) ** 0.5
    assert found["smd_before"].item() == pytest.approx((treated.mean() - controls.mean()) / scale)
