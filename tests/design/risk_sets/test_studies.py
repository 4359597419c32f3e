"""`risk_set` on dates, with the reports, and on bad input."""

from datetime import date, datetime, timedelta

import numpy as np
import polars as pl
import pytest
from polars.testing import assert_frame_equal
from scipy.optimize import brentq

import dfmatch
from dfmatch import MatchError, MatchWarning
from tests.support.advice import ignores
from tests.support.registry import HAZARD_RATIO, registry

OPTIONS = {"entry": "entry", "exit": "exit", "within": {"born": timedelta(days=365)}, "seed": 1}
PEOPLE = registry(3000, rate=0.01)
PERIODS = pl.DataFrame(
    {"who": ["a", "a", "b"], "entry": [0, 4, 0], "exit": [4, 9, 9], "ill": [None, 6, None]}
)
errors = (MatchError, pl.exceptions.ComputeError)


def test_conditional_logistic_regression_recovers_the_hazard_ratio():
    sets = registry(400_000).match.group_by("sex").risk_set("ill", ratio=4, **OPTIONS)
    exposed, size = sets.group_by("match_id").agg(pl.sum("exposed"), pl.len()).to_numpy().T[1:]
    observed = sets.filter("match_case")["exposed"].sum()
    found = brentq(lambda r: observed - (r * exposed / (size + (r - 1) * exposed)).sum(), 0.1, 10)
    assert found == pytest.approx(HAZARD_RATIO, rel=0.04)  # 2.5 standard errors.


@pytest.mark.parametrize(
    "dtype", [pl.Date, pl.Datetime("ns"), pl.Datetime("ms", "Asia/Tokyo")], ids=str
)
@pytest.mark.parametrize("keep", ["matched", "all"])
def test_dates_match_as_their_days_do(backend, dtype, keep):
    times, options = pl.col(pl.Date), OPTIONS | {"score": "born", "keep": keep, "by": ["sex"]}
    in_days = options | {"within": {"entry": 900}, "caliper": 5}
    expected = backend.call(PEOPLE.with_columns(times.cast(pl.Int32)), "risk_set", "ill", **in_days)
    options |= {"within": {"entry": timedelta(days=900)}, "caliper": timedelta(days=5)}
    found = backend.call(PEOPLE.with_columns(times.cast(dtype)), "risk_set", "ill", **options)
    same = ["match_id", "match_row", "match_distance"]
    assert_frame_equal(found[same], expected[same])
    assert found["match_time"].dtype == found["ill"].dtype
    cases = found.drop_nulls("match_id").filter("match_case")
    assert cases.height > 100
    assert cases["match_time"].equals(cases["ill"])


def test_reports_count_a_later_case_in_both_groups(tmp_path):
    sets = PEOPLE.match.risk_set("ill", ratio=3, keep="all", **OPTIONS)
    cases, controls = (sets.drop_nulls("match_id").filter(match_case=own) for own in (True, False))
    assert set(cases["match_row"]) & set(controls["match_row"])
    sets.write_csv(tmp_path / "sets.csv")
    saved = pl.read_csv(tmp_path / "sets.csv")
    summary = saved.match.summary("match_case").row(0, named=True)
    assert summary["treated"] + summary["unmatched_treated"] == PEOPLE["ill"].count()
    assert summary["controls"] == controls["match_row"].n_unique()
    means = [np.average(own["sex"], weights=own["match_weight"]) for own in (cases, controls)]
    balance = saved.match.balance("match_case", ["sex"])
    assert balance["mean_treated_after", "mean_control_after"].row(0) == pytest.approx(means)
    effect = saved.match.effect("match_case", "sex", details=True)
    assert effect["mean_treated", "mean_control"].row(0) == pytest.approx(means)
    assert effect["treated_ess"][0] == pytest.approx(cases.height)
    assert saved.match.pairs("match_case").height == controls.height
    with pytest.raises(MatchError, match="keep='all', and pass no before="):
        sets.match.summary("match_case", before=PEOPLE)


def test_ties_that_pile_up_give_a_warning():
    with pytest.warns(MatchWarning, match="equally near controls.*Pass seed="):
        PEOPLE.match.risk_set("ill", score="sex")
    drawn = PEOPLE.match.risk_set("ill", score="sex", seed=1).filter(match_case=False)
    assert drawn["match_row"].n_unique() > 0.8 * drawn.height


def test_a_skipped_row_still_makes_its_person_a_case(backend):
    frame = pl.DataFrame(
        {
            "who": ["a", "a", "b", "c"],
            "entry": [0, 4, 0, 0],
            "exit": [4, 9, 9, 9],
            "ill": [2, None, 6, None],
            "age": [None, 1, 1, 1],
        }
    )
    options = OPTIONS | {"within": {"age": 0}, "person": "who", "ratio": 9}
    with pytest.raises(errors, match="'age' has 1 missing value"):
        backend.call(frame, "risk_set", "ill", **options)
    found = backend.call(frame, "risk_set", "ill", missing="skip", **options)
    assert found["match_row"].to_list() == [2, 3]


def moments(zone):
    return pl.Series([datetime(2020, 1, 1)] * 3).dt.replace_time_zone(zone)


@pytest.mark.parametrize(
    ("columns", "options", "message"),
    [
        ({"entry": ["01/02/2020"] * 3}, {}, "entry column 'entry' is text.*to_date"),
        (
            {"entry": [date(2020, 1, 1)] * 3},
            {},
            "has numbers, but entry.*all numbers, or all dates",
        ),
        (
            {"ill": moments("UTC"), "entry": moments("Asia/Tokyo")},
            {},
            "Tokyo. Put them in one time",
        ),
        ({"ill": moments("UTC"), "entry": moments(None)}, {}, "no zone. Put them in one time zone"),
        ({"exit": [4, 9, -1]}, {}, "is before entry column 'entry' in 1 rows"),
        ({"entry": [0, 3, 0]}, {}, "1 periods overlap.*as for 'a'"),
        ({}, {"closed": "both"}, "periods that touch overlap too"),
        ({"ill": [3, 6, None]}, {}, "such as 'a', have a case time on two or more"),
        ({"ill": [None, 4, 10]}, {}, "2 cases lie outside.*closed='right' is entry < time <= exit"),
        ({"ill": [None, 9, None]}, {"closed": "left"}, "1 cases lie outside"),
        ({"entry": [0, None, 0]}, {}, "'entry' has 1 missing value"),
        ({"match_time": [1, 2, 3]}, {}, "already has a column 'match_time'"),
        ({}, {"seed": None}, "needs a seed="),
        ({}, {"caliper": 1}, "caliper= is about the score"),
        ({}, {"score": "exit", "caliper": dfmatch.Smallest()}, "takes no Smallest caliper"),
        ({}, {"within": {"exit": timedelta(1)}}, "is a length of time, but"),
        ({}, {"min_ratio": 2}, "would drop every set"),
        ({}, {"closed": "neither"}, "closed='neither' is unknown"),
    ],
)
def test_refusals(backend, columns, options, message):
    frame = PERIODS.with_columns(pl.Series(name, own) for name, own in columns.items())
    options = {"entry": "entry", "exit": "exit", "person": "who", "seed": 1} | options
    with pytest.raises(errors, match=message):
        backend.call(frame, "risk_set", "ill", **options)


@ignores("all cases")
def test_too_many_rows_are_refused_before_any_is_made():
    frame = pl.DataFrame({"ill": np.arange(20_000), "age": np.arange(20_000)})
    with pytest.raises(
        MatchError, match="up to 199,990,000 controls, and the limit is 100,000,000"
    ):
        frame.match.risk_set("ill", ratio=10**6, seed=1)
    assert frame.match.risk_set("ill", ratio=10**6, seed=1, within={"age": 1}).height == 2 * 19_999


@pytest.mark.parametrize("dtype", [pl.Decimal(9, 2), pl.Duration("ms"), pl.Float32], ids=str)
def test_a_lazy_query_keeps_the_type_of_the_time(dtype):
    frame = PERIODS.select(pl.col("ill").cast(dtype))
    found = frame.lazy().match.risk_set("ill", seed=1, keep="all").collect()
    assert found["match_time"].dtype == dtype
    assert_frame_equal(found, frame.match.risk_set("ill", seed=1, keep="all"))


@pytest.mark.parametrize("engine", ["in-memory", "streaming"])
def test_later_steps_of_a_query_move_no_time(engine):
    query, eager = (own.match.risk_set("ill", **OPTIONS) for own in (PEOPLE.lazy(), PEOPLE))
    for step in (lambda own: own.filter(sex=1).select("match_time"), lambda own: own.head(20)):
        assert_frame_equal(step(query).collect(engine=engine), step(eager))
