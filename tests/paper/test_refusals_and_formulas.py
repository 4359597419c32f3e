"""A study's refusals name their cause, and its smaller figures follow their sources."""

from concurrent.futures import ThreadPoolExecutor

import matplotlib
import numpy as np
import polars as pl
import pytest
from scipy.special import expit

from dfmatch import MatchError


def people(rows=600):
    rng = np.random.default_rng(0)
    age, x = rng.standard_normal((2, rows))
    t, years = rng.random(rows) < expit(x / 2 - 0.6), rng.uniform(1, 3, rows)
    columns = {"age": age, "x": x, "t": t, "y": x + rng.standard_normal(rows), "years": years}
    return pl.DataFrame(columns | {"visits": rng.poisson(years), "arm": rng.integers(0, 3, rows)})


@pytest.mark.parametrize("options", [{}, {"method": "weight"}, {"estimand": "ATE"}], ids=str)
def test_separation_names_the_covariate(options):
    frame = people().with_columns(dose=pl.col("t") * 20 * pl.col("years") ** 3)
    with pytest.raises(MatchError, match=r"'dose'.*The study cannot go on"):
        frame.match.study("t", ["x", "dose"], outcomes="y", **options)


def test_imputing_names_an_absent_group_and_a_covariate_that_one_group_lacks():
    frame, options = people().with_columns(pl.when("t").then("x")), {"missing": "impute"}
    with pytest.raises(MatchError, match="one group"):
        frame.filter("t").match.study("t", ["age", "x"], **options)
    with pytest.raises(MatchError, match="'x' is missing for all the controls"):
        frame.match.study("t", ["age", "x"], **options)


def test_copies_go_with_imputing():
    frame = people().with_columns(pl.when(pl.col("visits") != 3).then("x"))
    study = frame.match.study("t", ["age", "x"], missing="impute", copies=3, method="weight")
    assert study.matched["imputation"].max() == 3
    assert "3 times" in study.methods
    with pytest.raises(MatchError, match="copies= goes with missing='impute'"):
        frame.match.study("t", ["age", "x"], copies=3)


@pytest.mark.parametrize(("arms", "dtype"), [([0.0, 1.0, 2.0], pl.Int8), ([0, 1, 2], pl.Float32)])
def test_arms_need_not_have_the_type_of_their_column(arms, dtype):
    frame = people().cast({"arm": dtype})
    study = frame.match.study("arm", ["x"], arms=arms, estimand="ATE", outcomes="y")
    assert study.effects["arm"].to_list() == [1, 1, 2, 2]


def test_a_count_ends_no_follow_up():
    frame, outcomes = people(), {"visits": {"time": "years", "measure": "rate_ratio"}}
    study = frame.match.study("t", ["x"], outcomes=outcomes, method="weight")
    medians = [frame.filter(t=group)["years"].median() for group in (True, False)]
    assert study.events["median_follow_up"].to_list() == pytest.approx(medians, abs=0.02)
    assert "Kaplan" not in study._repr_html_()


@pytest.mark.parametrize("measure", ["hazard_ratio", "rate_ratio"])
@pytest.mark.parametrize(("hazard", "is_rare"), [(0.035, False), (0.005, True)])
def test_an_outcome_is_rare_by_its_risk_and_not_by_its_share(measure, hazard, is_rare):
    rng, t = np.random.default_rng(0), np.arange(6000) % 2
    ends, leaves = rng.exponential(1 / (hazard * 3**t)), rng.exponential(2, 6000).clip(max=8)
    frame = pl.DataFrame({"t": t, "time": np.minimum(ends, leaves), "dead": ends <= leaves})
    assert frame["dead"].mean() < 0.15
    frame[int(frame["dead"].arg_min()), "time"] = 60.0  # One long follow-up changes nothing.
    weighted = frame.match.weight("t", balance=[])
    found = weighted.match.effect("t", "dead", time="time", measure=measure, details=True)
    ratio = found["estimate"].item()
    if not is_rare:  # VanderWeele and Ding (2017), table 2.
        ratio = (1 - 0.5**ratio**0.5) / (1 - 0.5**ratio**-0.5)
    assert found["e_value"].item() == pytest.approx(ratio + (ratio * (ratio - 1)) ** 0.5)


@pytest.mark.one_way
def test_reports_in_threads_are_the_same_and_leave_matplotlib_as_it_was():
    matched = people().match.propensity("t", ["x"]).match.optimal("t", "propensity", keep="all")

    def page(_):
        return matched.match.report("t", "propensity", ["x"], outcome="y")._repr_html_()

    alone, setting = page(0), matplotlib.rcParams["svg.fonttype"]
    with ThreadPoolExecutor(3) as pool:
        assert list(pool.map(page, range(3))) == [alone] * 3
    assert matplotlib.rcParams["svg.fonttype"] == setting
