"""Every analysis of a study allows for the columns of `exact=`."""

import numpy as np
import polars as pl
import pytest
from scipy.special import expit

import dfmatch
from tests.support.depth import mostly_thorough


def people(sites=4, rows=3000):
    """The site confounds, and the effect is 0."""
    rng = np.random.default_rng(0)
    site, age = np.arange(rows) % sites, rng.standard_normal(rows)
    quality = np.linspace(0, 3, sites)[site]
    t = rng.random(rows) < expit(-1.5 + 0.7 * quality + 0.5 * age)
    columns = {"site": site, "ward": site // 2, "odd": site % 2 == 1, "age": age, "t": t}
    y = 2 * quality + age + rng.standard_normal(rows)
    return pl.DataFrame(columns | {"y": y, "w": rng.uniform(1, 2, rows)})


def estimates(study):
    tables = [pl.DataFrame(table) for table in (study.effects, study.other_effects)]
    return {row["analysis"]: row for table in tables for row in table.to_dicts()}


@pytest.mark.parametrize(
    "options",
    [
        {},
        {"estimand": "ATC"},
        {"estimand": "ATE"},
        {"exact": ["ward", "odd"]},
        {"covariates": "age + I(age ** 2)"},
        {"covariates": "age + C(site)"},
        {"score": "own"},
        {"sampling_weights": "w"},
        {"outcomes": {"y": {"adjust": None}}},
    ],
    ids=str,
)
@pytest.mark.parametrize("library", mostly_thorough([pl.DataFrame.to_pandas, pl.DataFrame.clone]))
def test_the_weighted_analyses_find_no_effect(library, options):
    frame = library(people().match.propensity("t", ["age"], name="own"))
    study = frame.match.study(
        "t", **{"covariates": ["age"], "exact": "site", "outcomes": "y"} | options
    )
    found = estimates(study)
    exec(study.code, tables := {"df": frame})
    for analysis in ("weighted", "all"):
        assert abs(found[analysis]["estimate"]) < min(0.15, 3 * found[analysis]["std_error"])
        assert list(tables[f"{analysis}_1"]["estimate"]) == [found[analysis]["estimate"]]
    assert "The weighted analyses compared people within each" in study.methods
    assert "They left out" not in study.methods


def test_it_says_who_is_left_out():
    frame = people(20).with_columns(t=pl.col("t") | (pl.col("site") == 19))
    study = frame.match.study("t", ["age"], exact="site", outcomes="y")
    kept = frame["t"].sum() - 150
    assert "They left out 150 treated and 0 controls" in study.methods
    assert estimates(study)["all"]["estimate"] is None  # Over a tenth of the treated are there.
    assert "no one of the other group in their stratum" in " ".join(str(study).split())
    fewer = frame.filter((pl.col("site") < 19) | (pl.int_range(pl.len()) < 1000))
    said = " ".join(str(fewer.match.study("t", ["age"], exact="site", outcomes="y")).split())
    assert f"In the {kept:,} treated whose stratum has both groups, by weighting" in said


def test_families_of_three():
    found = estimates(people(1000).match.study("t", ["age"], exact="site", outcomes="y"))
    assert abs(found["weighted"]["estimate"]) < 3 * found["weighted"]["std_error"]
    assert found["all"]["estimate"] is None


@pytest.mark.filterwarnings("ignore::dfmatch.MatchWarning")
def test_where_no_weights_can_be_found_the_rows_are_null():
    """Within each site, the treated are the oldest."""
    frame = people(rows=400).with_columns(age=pl.col("age") + pl.col("site"), t=pl.col("age") > 0.5)
    study = frame.match.study("t", ["age"], exact="site", outcomes="y", method="nearest")
    assert estimates(study)["weighted"]["estimate"] is None
    assert "We could find no weights" in study.methods
    assert "overlap weights" not in study.methods
    assert "no such weights could be found" in study._repr_html_()


@pytest.mark.parametrize("options", [{}, {"missing": "impute", "copies": 2}])
def test_the_score_gains_the_strata_if_the_covariates_differ_between_them(options):
    """Each site's lab reads the age with its own offset."""
    frame = people().with_columns(lab=pl.col("age") + 3 * pl.col("odd"))
    frame = frame.with_columns(noise=pl.when(pl.col("w") > 1.02).then("w"))
    frame = frame.with_columns(t=pl.col("age") + np.random.default_rng(1).logistic(size=3000) > 1)
    asked = {"exact": "site", "outcomes": "y", "method": "nearest", "ratio": 2} | options
    asked["caliper"] = dfmatch.SD(0.5)
    study = frame.match.study("t", ["lab", "noise"], **asked)
    assert "It also had a term for each site" in study.methods
    exec(study.code, tables := {"df": frame})
    assert tables["df"] is frame
    assert "stratum_weight" not in study.matched.columns
    for analysis, row in estimates(study).items():
        assert tables[f"{analysis}_1"]["estimate"].item() == row["estimate"]
    assert abs(estimates(study)["matched"]["estimate"]) < 0.15
    assert "It also had" not in frame.match.study("t", ["lab"], curves=False, **asked).methods


@pytest.mark.parametrize("asked", [{}, {"dropout": True}])
@pytest.mark.parametrize("name", ["site", "the site", "class"])
@pytest.mark.parametrize("covariates", mostly_thorough([["age"], "age + I(age ** 2)"]))
def test_drop_out_may_depend_on_the_strata(name, covariates, asked):
    """The treated leave two sites, which have the most deaths. The effect is 0."""
    frame, rng = people(), np.random.default_rng(1)
    is_odd, t = frame["odd"].to_numpy(), frame["t"].to_numpy()
    death = rng.exponential(1 / np.where(is_odd, 0.3, 0.04))
    left = rng.exponential(1 / np.where(is_odd & t, 0.35, 0.02)).clip(max=8)
    frame = frame.with_columns(time=np.minimum(death, left), dead=death < left)
    outcomes = {"dead": {"time": "time", "horizon": 6} | asked}
    study = frame.rename({"site": name}).match.study("t", covariates, exact=name, outcomes=outcomes)
    for analysis in ("matched", "weighted", "all"):
        assert abs(estimates(study)[analysis]["estimate"]) < 0.05
    assert ("leaving depended on the strata" in study.methods) == (not asked)


def test_strata_that_mend_no_imbalance_stay_out_of_the_score():
    frame = people(rows=800).with_columns(t=pl.col("age") + 2 * pl.col("w") > 3.1)
    study = frame.match.study("t", ["age"], exact="site", method="nearest")
    assert not study.checks.filter(check="Balance")["passes"].item()
    assert "It also had" not in study.methods
