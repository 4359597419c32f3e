"""`impute`, and the pooling of its copies, against mice and against simulated truths."""

from datetime import date, timedelta

import numpy as np
import pandas as pd
import polars as pl
import pytest
from hypothesis import given
from hypothesis import strategies as st
from polars.testing import assert_frame_equal
from scipy import stats

from dfmatch import MatchError, MatchWarning
from dfmatch._design.imputing import limits
from dfmatch._statistics.follow_up import nelson_aalen
from dfmatch._statistics.imputation.donors import nearest_donors
from dfmatch._statistics.pooling import Copies
from tests.support.gaps import COVARIATES, answers, nhefs_with_gaps

FILLED = ["x", "count", "flag", "stage", "day"]


def people(rows=300, seed=0):
    """Each of `FILLED`, and "y", lacks a fifth of its values."""
    rng = np.random.default_rng(seed)
    z = rng.standard_normal(rows)
    frame = pl.DataFrame(
        {
            "z": z,
            "x": np.exp(z + rng.standard_normal(rows) / 2),
            "count": rng.poisson(np.exp(z)),
            "flag": z + rng.standard_normal(rows) > 0,
            "stage": rng.choice(["i", "ii", "iii", "iv"], rows),
            "day": [date(2020, 1, 1) + timedelta(int(days)) for days in 30 * z],
            "y": z + rng.standard_normal(rows),
            "site": rng.integers(0, 2, rows),
        }
    )
    return frame.with_columns(
        pl.when(pl.Series(rng.random(rows) > 0.2)).then(name) for name in [*FILLED, "y"]
    )


def test_it_fills_only_the_gaps_and_only_with_known_values(backend):
    frame = people().drop("day")
    stack = backend.call(frame, "impute", FILLED[:4], using=["z", "y"], copies=3)
    assert stack.columns == [*frame.columns, "imputation"]
    assert stack["imputation"].to_list() == [1] * 300 + [2] * 300 + [3] * 300
    expected = frame.match.impute(FILLED[:4], using=["z", "y"], copies=3)
    assert_frame_equal(stack, expected, check_dtypes=False)
    for copy in expected.partition_by("imputation"):
        assert copy["z", "y", "site"].equals(frame["z", "y", "site"])
        for name in FILLED[:4]:
            assert copy[name].filter(frame[name].is_not_null()).equals(frame[name].drop_nulls())
            assert set(copy[name]) == set(frame[name].drop_nulls())


def test_dtypes_the_index_and_the_input_stay():
    frame = people().cast({"x": pl.Float32, "count": pl.UInt8, "stage": pl.Categorical})
    assert frame.match.impute(FILLED).drop("imputation").schema == frame.schema
    table = frame.to_pandas().astype({"count": "Int16", "flag": "boolean"}).set_index("z")
    kept, stack = table.copy(), table.match.impute(FILLED, copies=2, name="m")
    pd.testing.assert_frame_equal(table, kept)
    assert stack.dtypes[:-1].equals(table.dtypes)
    assert stack.index.equals(table.index.append(table.index))
    assert stack[FILLED].notna().all(axis=None)


def test_nan_infinity_and_blank_text_are_gaps_and_names_are_no_patterns():
    frame = people().with_columns(pl.col("x").fill_null(np.inf), pl.col("stage").fill_null(" "))
    for library in (pl.DataFrame.lazy, pl.DataFrame.clone):
        stack = library(frame.rename({"x": "^z$"})).match.impute(["^z$", "stage"], using="z")
        found = stack.lazy().filter(imputation=2).collect()
        assert np.isfinite(found.get_column("^z$").to_numpy()).all()
        assert set(found["stage"]) == {"i", "ii", "iii", "iv"}


def test_the_seed_alone_decides_each_copy():
    def stack(**options):
        return people().match.impute(FILLED, **options)

    assert stack(copies=2).equals(stack(copies=3)[:600])
    assert not stack(seed=1).equals(stack())
    assert not stack()[:300, "x"].equals(stack()[300:600, "x"])
    query = people().lazy().match.impute(FILLED, seed=None, copies=2)
    assert query.collect().equals(query.collect())


def test_a_stratum_is_filled_from_its_own_rows():
    frame = people(600).with_columns(pl.col("count") + 1000 * pl.col("site"))
    stack = frame.match.group_by("site").impute(["count", "z"], copies=2)
    assert (stack["count"] // 1000 == stack["site"]).all()


@given(st.lists(st.integers(0, 30), min_size=1, max_size=25), st.integers(-5, 35))
def test_the_donors_are_the_nearest_five_and_their_ties(donors, recipient):
    donors, rng = np.array(donors, float), np.random.default_rng(0)
    chosen = nearest_donors(donors, np.full(5000, recipient + 0.25), rng)
    distances = np.abs(donors - recipient - 0.25)
    nearest = np.flatnonzero(distances <= np.sort(distances)[:5].max())
    assert set(chosen) <= set(nearest)
    assert set(donors[chosen]) == set(donors[nearest])


def test_everyone_in_a_cell_can_give_a_value():
    rng = np.random.default_rng(0)
    frame = pl.DataFrame({"sex": rng.random(2000) < 0.5, "x": rng.random(2000)})
    frame = frame.with_columns(pl.when(pl.int_range(2000) < 1000).then("x"))
    assert frame.match.impute(["x", "sex"], copies=1)[1000:, "x"].n_unique() > 400


def test_each_level_keeps_its_own_associations():
    """No one score could hold both: "b" goes with u, and "c" with v."""
    rng = np.random.default_rng(0)
    levels = rng.choice(list("abcd"), 8000)
    u, v = rng.normal([levels == "b", levels == "c"])
    frame = pl.DataFrame({"u": u, "v": v, "level": levels})
    lacking = frame.with_columns(pl.when(pl.Series(rng.logistic(size=8000) > u - 1)).then("level"))
    stack = lacking.match.impute(["level"], using=["u", "v"], copies=3)
    found, expected = (own.group_by("level").mean().sort("level") for own in (stack, frame))
    assert_frame_equal(found["u", "v"], expected["u", "v"], abs_tol=0.07)


def test_its_draws_are_like_those_of_mice():
    frame, mice = nhefs_with_gaps().drop_nulls("wt82_71"), answers()["many"]
    stack = frame.match.impute(["income", *COVARIATES], using=["qsmk", "wt82_71"], copies=400)
    filled = stack["income"].to_numpy().reshape(400, -1)[:, frame["income"].is_null()]
    assert filled.mean() == pytest.approx(np.mean(mice["means"]), abs=0.06)
    assert np.corrcoef(filled.mean(axis=0), mice["means"])[0, 1] > 0.95
    assert filled.std() == pytest.approx(mice["spread"], rel=0.03)
    assert filled.mean(axis=1).std() == pytest.approx(mice["between"], rel=0.15)


def test_the_pooling_is_that_of_mice():
    frame, copies = nhefs_with_gaps(), []
    for copy in range(5):
        filled = (
            frame[name].clone().scatter(frame[name].is_null().arg_true(), values[copy])
            for name, values in answers()["filled"].items()
        )
        copies.append(frame.with_columns(filled, m=copy))
    scored = pl.concat(copies).match.group_by("m").propensity("qsmk", [*COVARIATES, "income"])
    weighted = scored.match.weight("qsmk", "propensity")
    estimate, error, freedom = answers()["pooled"]
    assert weighted.match.effect("qsmk", "wt82_71", imputations="m").row(0)[:3] == pytest.approx(
        [estimate, error, estimate + error * stats.t.ppf(0.025, freedom)]
    )
    values, errors = np.array(answers()["each"])
    five = Copies(np.zeros(5, np.int32), np.array([5.0]))
    small = five.pooled(values, errors**2, np.full(5, 19.0))[2]
    assert small == pytest.approx(answers()["freedom_of_19"])


def test_an_outcome_in_time_predicts_by_its_event_and_its_hazard():
    frame = nhefs_with_gaps()
    times, columns = frame["time"].to_numpy(), {}
    for code in (1, 2):
        events = (frame["status"] == code).to_numpy()
        steps = events / (times >= times[:, None]).sum(axis=1)
        columns |= {f"event{code}": events, f"hazard{code}": (times <= times[:, None]) @ steps}
        found = nelson_aalen(times, events * 1.0, np.zeros(len(times), np.int32), 1)
        assert found == pytest.approx(columns[f"hazard{code}"])
    timed = {"outcome": "status", "time": "time", "event": 1}
    expected = frame.with_columns(**columns).match.impute(["income", "age"], using=list(columns))
    assert frame.match.impute(["income", "age"], using=timed)["income"].equals(expected["income"])


@pytest.mark.parametrize(
    ("columns", "options", "message"),
    [
        (["x", "none"], {}, "'none' has no value at all"),
        (["x"], {"using": "none"}, "'none' has no value at all"),
        (["x", "name"], {}, "300 distinct values in 300 rows, like an id"),
        (["x", "label"], {}, "300 distinct values in 300 rows, like an id"),
        (["x"], {"using": ["patient_id"]}, "300 distinct values in 300 rows, like an id"),
        (["x"], {"copies": 10**9}, r"the limit is 2,000,000,000. Make fewer copies"),
        (["x"], {"copies": 0}, "copies must be a whole number"),
        (["x"], {"name": "site"}, "already has a column 'site'"),
        (["x", "y"], {"using": ["y"]}, "'y' is in both columns and using="),
        (["x"], {"using": [{"outcome": "flag"}]}, "needs 'outcome' and 'time'"),
        ([], {}, "columns names no column"),
    ],
)
def test_bad_input(columns, options, message):
    ids = pl.int_range(300)
    frame = people().with_columns(none=None, name=pl.format("person {}", ids), patient_id=ids)
    with pytest.raises(MatchError, match=message):
        frame.with_columns(label=pl.col("name").cast(pl.Categorical)).match.impute(
            columns, **options
        )


def test_too_many_terms_are_refused(monkeypatch):
    monkeypatch.setattr(limits, "MOST_PREDICTORS", 5)
    with pytest.raises(MatchError, match=r"7 terms.*3 are of column 'stage'"):
        people().match.impute(FILLED)


def test_a_stratum_needs_a_key_and_a_value():
    frame = people().with_columns(pl.when(site=0).then("x"))
    with pytest.raises(MatchError, match="'x' has no value at all in stratum site=1"):
        frame.match.group_by("site").impute(["x"])
    with pytest.raises(MatchError, match=r"stratum column 'flag' has \d+ missing values"):
        frame.match.group_by("flag").impute(["x"])


def test_it_warns_of_too_few_donors():
    frame = people().with_columns(pl.when(pl.int_range(300) < 15).then("x"))
    with pytest.warns(MatchWarning, match=r"'x' has \d+ known values, too few for a model of 7"):
        frame.match.impute(FILLED)


def test_no_rows_and_no_gaps(backend):
    assert backend.call(people().drop("day").clear(), "impute", ["x"]).is_empty()
    assert backend.call(people()["z", "site"], "impute", ["z"], copies=2).height == 600


def lab_values(sites, rows=4000):
    """Each site's lab reads the illness with its own offset, and two fifths have no reading."""
    rng = np.random.default_rng(0)
    site, (illness, noise) = rng.integers(0, sites, rows), rng.standard_normal((2, rows))
    lab = illness + 2 * rng.standard_normal(sites)[site]
    frame = pl.DataFrame({"site": site, "y": illness + noise / 3, "truth": lab})
    return frame.with_columns(lab=pl.when(pl.Series(rng.random(rows) > 0.4)).then("truth"))


def error_of_the_filled(stack, frame):
    is_filled = np.tile(frame["lab"].is_null(), stack["imputation"].max())
    return (stack["lab"] - stack["truth"]).filter(is_filled).std()


@pytest.mark.parametrize("cycles", [1, 5])
def test_columns_that_determine_each_other_keep_their_associations(cycles):
    frame = lab_values(1).with_columns(in_other_units=100 + 18 * pl.col("lab"))
    stack = frame.match.impute(["lab", "in_other_units"], using="y", copies=2, cycles=cycles)
    assert error_of_the_filled(stack, frame) < 0.5  # A random start would leave 1.4.
    assert np.corrcoef(stack["lab"], stack["in_other_units"])[0, 1] > 0.999


@pytest.mark.parametrize(("sites", "most_error"), [(6, 0.5), (120, 0.5), (1300, 1.7)])
def test_a_key_predicts_however_many_levels_it_has(sites, most_error):
    frame = lab_values(sites)
    stack = frame.match.impute(["lab"], using=["y", {"category": "site"}], copies=2)
    assert error_of_the_filled(stack, frame) < most_error  # Without the key, it is about 2.8.


def test_it_warns_of_a_column_that_one_group_never_has():
    frame = lab_values(2).with_columns(pl.when(pl.col("site") == 0).then("lab"))
    with pytest.warns(MatchWarning, match="'lab' is known for none of the .* 'site' is 1"):
        frame.match.impute(["lab"], using=["y", "site"], copies=1)
