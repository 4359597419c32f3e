"""`follow_up`."""

from datetime import timedelta

import numpy as np
import polars as pl
import pytest
from hypothesis import given
from hypothesis import strategies as st

from dfmatch import MatchError, MatchWarning


def cohort(rows, seed, ratio=2):
    rng = np.random.default_rng(seed)
    end, start = rng.integers(1, 20, rows), rng.integers(0, 30, rows)
    people = pl.DataFrame({"end": end, "start": start, "status": rng.integers(0, 3, rows)})
    people = people.with_columns(
        start=pl.when(pl.col("start") <= pl.col("end"), pl.int_range(rows) > 0).then("start")
    )
    return people.match.risk_set("start", exit="end", ratio=ratio, seed=seed, keep="all")


def literal(frame, crossover):
    def stop(row):
        waits = not row["match_case"] and row["start"] is not None and crossover != "ignore"
        return min(row["start"], row["end"]) if waits else row["end"]

    rows = frame.to_dicts()
    for row in rows:
        if row["match_id"] is None:
            yield None, None
            continue
        time = stop(row)
        if crossover == "set" and row["match_case"]:
            controls = [r for r in rows if r["match_id"] == row["match_id"] and not r["match_case"]]
            last, has_crossed = max((stop(r), stop(r) < r["end"]) for r in controls)
            time = min(time, last) if has_crossed else time
        yield time - row["match_time"], row["status"] if time == row["end"] else 0


@given(st.integers(1, 40), st.integers(0, 1000), st.sampled_from(["control", "set", "ignore"]))
def test_it_equals_the_rules_row_by_row(rows, seed, crossover):
    frame = cohort(rows, seed, 1 + seed % 3)
    found = frame.match.follow_up("end", "status", treated_at="start", crossover=crossover)
    assert found["match_follow_up", "match_event"].rows() == list(literal(frame, crossover))


def test_dates_on_every_back_end(backend):
    frame = cohort(60, 0).with_columns(pl.col("status") > 0)
    dated = frame.with_columns(pl.col("end", "start", "match_time").cast(pl.Int32).cast(pl.Date))
    found = backend.call(dated, "follow_up", "end", "status", treated_at="start")
    expected = [(d if d is None else timedelta(d), e) for d, e in literal(frame, "control")]
    assert found["match_follow_up", "match_event"].rows() == expected


def test_time_from_another_start_warns():
    frame = cohort(600, 0).match.follow_up("end", "status", treated_at="start")
    options = {"measure": "hazard_ratio", "event": 1}
    for time in ("end", "days"):
        with pytest.warns(MatchWarning, match="does not count from 'match_time'.*follow_up"):
            frame.with_columns(days=pl.duration(days="end")).match.effect(
                "match_case", "status", time=time, **options
            )
    by_hand = frame.with_columns(since=pl.col("end") - pl.col("match_time"))
    assert by_hand.match.effect("match_case", "status", time="since", **options).height == 1


@pytest.mark.parametrize(
    ("change", "message"),
    [
        (pl.col("end") - 5, "is before 'match_time' in .* exit="),
        (pl.col("start") + 1, "not the time of treatment"),
        (pl.col("end").cast(pl.Int32).cast(pl.Date), "all numbers, or all dates"),
        (pl.col("status").replace(1, None), "missing value"),
        (pl.lit(0).alias("match_event"), "already has a column"),
    ],
)
def test_refusals(change, message):
    with pytest.raises(MatchError, match=message):
        cohort(60, 0).with_columns(change).match.follow_up("end", "status", treated_at="start")
