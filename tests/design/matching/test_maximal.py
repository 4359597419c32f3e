import numpy as np
import polars as pl
import pytest
from hypothesis import given

from dfmatch import SD
from tests.support.advice import ignores
from tests.support.invariants import match
from tests.support.oracles import algorithm_c, most_pairs
from tests.support.studies import (
    RATIOS,
    REFERENCE,
    STRATA,
    WIDTHS,
    groups,
    nhefs,
    simulated,
    studies,
)


@given(studies(), WIDTHS, RATIOS, STRATA)
def test_has_the_most_pairs_and_the_papers_pairs(frame, caliper, ratio, by):
    result = match(frame, "maximal", by, caliper=caliper, ratio=ratio)
    assert len(result.pairs) == most_pairs(frame, caliper, by, ratio)
    assert result.pairs == algorithm_c(frame, caliper, by, ratio)


@given(studies(), STRATA)
def test_keep_all_has_the_same_pairs(frame, by):
    result = match(frame, "maximal", by, caliper=0.1, ratio=2, keep="all")
    assert result.pairs == algorithm_c(frame, 0.1, by, 2)


@given(studies(), STRATA)
def test_sd_is_one_width_for_the_whole_frame(frame, by):
    result = match(frame, "maximal", by, caliper=SD(0.37))
    assert result.pairs == algorithm_c(frame, SD(0.37), by)


@pytest.mark.parametrize("run", REFERENCE["maximal"], ids=lambda run: str(run["call"]))
def test_equals_qmatch_on_nhefs(run):
    result = match(nhefs(), "maximal", **run["call"])
    assert len(result.pairs) == run["pairs"]
    assert len(result.treated) == run["treated"]
    assert sum(control for _, control in result.pairs) == run["control_row_sum"]


def test_the_caliper_is_evaluated_in_float64_just_as_written():
    assert match(groups([0.1], [0.3]), "maximal", caliper=0.2).pairs == [(0, 1)]
    assert match(groups([0.1], [0.4]), "maximal", caliper=0.3).pairs == []
    assert match(groups([0.0], [-0.0]), "maximal", caliper=0).pairs == [(0, 1)]


def test_a_mean_distance_never_rounds_above_the_caliper():
    result = match(groups([0.0], [0.1] * 3), "maximal", caliper=0.1, ratio=3)
    assert result.frame["match_distance"].to_list() == [0.1] * 4


def test_a_huge_ratio_takes_every_control_in_reach():
    result = match(groups([0.5], [0.4, 0.5, 0.6, 0.9]), "maximal", caliper=0.2, ratio=10**30)
    assert result.controls == {1, 2, 3}


def test_logit_scale_sets_the_caliper_and_the_distances():
    frame = groups([0.5, 0.98], [0.52, 0.99])
    result = match(frame, "maximal", caliper=0.1, scale="logit")
    assert result.pairs == [(0, 2)]
    assert result.frame["match_distance"][0] == pytest.approx(np.log(0.52 / 0.48))


def test_sd_survives_scores_whose_squares_overflow():
    assert match(groups([1e200], [1.1e200, -1e200]), "maximal", caliper=SD(0.2)).pairs == [(0, 1)]


def test_a_seed_shuffles_only_ties():
    tied = groups([0.5], [0.5] * 8)
    taken = [match(tied, "maximal", caliper=0, seed=seed).pairs[0][1] for seed in range(30)]
    assert len(set(taken)) > 5
    assert match(tied, "maximal", caliper=0, seed=3).pairs[0][1] == taken[3]
    untied = simulated(200)
    assert match(untied, "maximal", caliper=0.02, seed=1).pairs == algorithm_c(untied, 0.02)


def test_a_seed_shuffles_each_stratum_differently():
    frame = pl.DataFrame({"t": [True, False, False] * 300, "s": 0.5, "g": np.arange(900) // 3})
    result = match(frame, "maximal", ["g"], caliper=0, seed=0)
    assert 110 < sum(control % 3 == 1 for control in result.controls) < 190


@pytest.mark.parametrize("keep", ["matched", "all"])
def test_skip_leaves_rows_with_missing_values_unmatched(keep):
    frame = pl.DataFrame(
        {
            "t": [True, True, None, False, False, False, False, False],
            "s": [0.1, None, 0.1, float("nan"), float("inf"), 0.1, 0.15, 0.9],
            "g": [1, 1, 1, 1, 1, None, 1, 1],
        }
    )
    assert match(frame, "maximal", ["g"], caliper=0.1, missing="skip", keep=keep).pairs == [(0, 6)]


@ignores("row order")
@ignores("ratio")
def test_a_large_frame_on_several_threads_has_the_papers_pairs():
    frame = simulated(250_000).with_columns(g=pl.col("id") % 500, s=pl.col("s").round(3))
    pairs = frame.match.group_by("g").maximal("t", "s", caliper=0.02, ratio=2).match.pairs("t")
    found = sorted(pairs.select("id_treated", "id_control").rows())
    assert found == algorithm_c(frame, 0.02, ["g"], 2)
