"""The usual layout: everyone has a time, and a 0/1 column marks the cases."""

import numpy as np
import polars as pl
import pytest
from polars.testing import assert_frame_equal

from dfmatch import MatchError, MatchWarning

RNG = np.random.default_rng(0)
COHORT = pl.DataFrame(
    {"days": RNG.integers(1, 60, 300), "event": RNG.random(300) < 0.3, "age": RNG.normal(size=300)}
).with_columns(ill=pl.when("event").then("days"), code=pl.col("event").cast(pl.Int64))
errors = (MatchError, pl.exceptions.ComputeError)


@pytest.mark.parametrize("event", ["event", "code"])
def test_equals_the_layout_with_null_times(backend, event):
    options = {"ratio": 2, "seed": 1, "keep": "all"}
    found = backend.call(COHORT, "risk_set", "days", event=event, **options)
    expected = backend.call(COHORT, "risk_set", "ill", exit="days", **options)
    assert_frame_equal(found, expected, check_dtypes=False)


def test_a_case_may_end_a_follow_up_that_is_open_there():
    frame = pl.DataFrame({"days": [3, 3, 5], "event": [1, 0, 0]})
    found = frame.match.risk_set("days", event="event", closed="left", ratio=9, seed=1)
    assert found["match_row"].to_list() == [0, 2]


@pytest.mark.parametrize("event", ["event", "code"])
@pytest.mark.parametrize("gaps", [0, 9])
def test_an_event_is_no_time(backend, event, gaps):
    frame = COHORT.with_columns(pl.when(pl.int_range(300) >= gaps).then(event).alias(event))
    with pytest.raises(errors, match=rf"Call risk_set\('days', event='{event}'\)"):
        backend.call(frame, "risk_set", event, exit="days", seed=1)


def test_a_time_that_is_never_null():
    with pytest.warns(MatchWarning, match="'days' is never null, so all 300 rows are cases"):
        COHORT.match.risk_set("days", seed=1)
    assert COHORT.with_columns(one=1).match.risk_set("days", event="one", seed=1).height


@pytest.mark.parametrize(
    ("change", "options", "message"),
    [
        ({"code": pl.col("code") + 1}, {}, "must be 1 for a case.*== 2"),
        ({"code": pl.when("event").then(1)}, {}, "'code' has 2.. missing"),
        ({"days": "ill"}, {}, "'days' has 2.. missing"),
        ({}, {"exit": "days"}, "drop exit="),
    ],
)
def test_refusals(change, options, message):
    with pytest.raises(MatchError, match=message):
        COHORT.with_columns(**change).match.risk_set("days", event="code", seed=1, **options)


@pytest.mark.parametrize("seed", [1, 2])
def test_before_matching_is_the_cohort_with_each_person_once(seed):
    sets = COHORT.match.risk_set("days", event="event", ratio=4, seed=seed, keep="all")
    for verb, covariates in (("balance", "age + I(age > age.median())"), ("table1", ["age"])):
        found = getattr(sets.match, verb)("match_case", covariates)
        expected = getattr(COHORT.match, verb)("event", covariates)
        if verb == "balance":
            found, expected = found.head(1), expected.head(1)
        assert_frame_equal(found.select("^.*_before$"), expected.select("^.*_before$"))
