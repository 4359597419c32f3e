import polars as pl
import pytest
from hypothesis import given

from dfmatch import MatchError
from tests.support.advice import ignores
from tests.support.invariants import check_reports, match
from tests.support.studies import STRATA, studies

FRAME = pl.DataFrame(
    {
        "t": [False, True, False, True, False, True, False],
        "s": [9.0, 10.0, 13.0, 30.0, 34.0, 70.0, 99.0],
        "g": ["b", "b", "b", "a", "a", "c", "a"],
    }
)
MATCHED = FRAME.match.maximal("t", "s", caliper=5, ratio=2, keep="all")
errors = (MatchError, pl.exceptions.ComputeError)


def test_summary(backend):
    assert backend.call(MATCHED, "summary", "t").to_dicts() == [
        {
            "treated": 2,
            "controls": 3,
            "pairs": 3,
            "unmatched_treated": 1,
            "unmatched_controls": 1,
            "mean_distance": 8 / 3,
            "weighted_mean_distance": 3.0,
            "max_distance": 4.0,
            "control_ess": 4 / 1.5,
        }
    ]


def test_summary_has_a_row_for_each_stratum(backend):
    assert backend.call(MATCHED, "summary", "t", by=["g"]).rows() == [
        ("b", 1, 2, 2, 0, 0, 2.0, 2.0, 3.0, 2.0),
        ("a", 1, 1, 1, 0, 1, 4.0, 4.0, 4.0, 1.0),
        ("c", 0, 0, 0, 1, 0, None, None, None, 0.0),
    ]


@ignores("unmatched")
def test_reports_of_an_empty_frame(backend):
    empty = MATCHED.clear()
    assert backend.call(empty, "summary", "t").rows() == [(0, 0, 0, 0, 0, None, None, None, 0.0)]
    assert backend.call(empty, "summary", "t", by=["g"]).shape == (0, 10)
    assert backend.call(empty, "pairs", "t").shape == (0, 10)


def test_pairs(backend):
    assert backend.call(MATCHED, "pairs", "t").to_dict(as_series=False) == {
        "pair_id": [0, 1, 2],
        "match_id": [0, 0, 1],
        "match_distance": [1, 3, 4],
        "match_weight": [0.5, 0.5, 1],
        "t_treated": [True] * 3,
        "t_control": [False] * 3,
        "s_treated": [10, 10, 30],
        "s_control": [9, 13, 34],
        "g_treated": ["b", "b", "a"],
        "g_control": ["b", "b", "a"],
    }


@given(studies(), STRATA)
def test_reports_agree_with_the_sets(frame, by):
    check_reports(match(frame, "maximal", by, caliper=0.2, ratio=3, keep="all"))


def test_ids_that_restart_need_the_same_group_by(backend):
    expression = pl.col("s").match.maximal("t", caliper=5, ratio=2).over("g")
    frame = FRAME.with_columns(m=expression).unnest("m")
    assert backend.call(frame, "summary", "t", by=["g"])["pairs"].to_list() == [2, 1, 0]
    assert sorted(backend.call(frame, "pairs", "t", by=["g"])["s_control"]) == [9, 13, 34]
    with pytest.raises(errors, match="set 0 has 2 treated rows and 3 controls.*group_by"):
        backend.call(frame, "pairs", "t")


def test_rows_skipped_for_a_missing_treatment_are_in_neither_group(backend):
    frame = FRAME.with_columns(t=pl.when(pl.col("s") < 50).then("t"))
    matched = frame.match.maximal("t", "s", caliper=5, missing="skip", keep="all")
    assert backend.call(matched, "summary", "t").row(0)[:5] == (2, 2, 2, 0, 1)


@pytest.mark.parametrize("verb", ["summary", "pairs"])
@pytest.mark.parametrize(
    ("frame", "message"),
    [
        (FRAME, "no column 'match_id'. Match the frame first"),
        (MATCHED.filter("t"), "set 0 has 1 treated rows and 0 controls"),
        (MATCHED.with_columns(match_weight=-1.0), "'match_weight' is missing or invalid in 5"),
        (MATCHED.with_columns(match_id=pl.lit("NA")), "null_values='NA'"),
        (MATCHED.with_columns(match_id=0.5), "must hold whole numbers"),
    ],
)
def test_frames_that_are_not_matchings(backend, verb, frame, message):
    with pytest.raises(errors, match=message):
        backend.call(frame, verb, "t")


def test_output_names_cannot_collide(backend):
    with pytest.raises(MatchError, match="'pairs' is both a stratum key and a column"):
        backend.call(MATCHED.rename({"g": "pairs"}), "summary", "t", by=["pairs"])
    with pytest.raises(MatchError, match="'pair_id' would be duplicated"):
        backend.call(
            FRAME.match.maximal("t", "s", caliper=5, prefix="pair_"), "pairs", "t", prefix="pair_"
        )
