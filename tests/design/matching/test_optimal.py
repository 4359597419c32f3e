import math
from itertools import pairwise

import polars as pl
import pytest
from hypothesis import given
from hypothesis import strategies as st

from dfmatch import SD, Column, MatchError, Piecewise
from tests.support.advice import ignores
from tests.support.calipers import LIPSCHITZ, STEEPEST
from tests.support.invariants import match
from tests.support.oracles import best_assignment, sorted_groups
from tests.support.studies import (
    EXACT,
    RATIOS,
    SIXTEENTHS,
    STRATA,
    WIDTHS,
    groups,
    simulated,
    studies,
)

NEAR_A_BILLION = st.integers(0, 40).map(lambda k: 1e9 + k * 1e-3)


def check_optimal(frame, caliper=None, ratio=1, by=()):
    result = match(frame, "optimal", by, caliper=caliper, ratio=ratio)
    pairs, total = best_assignment(frame, caliper, by, ratio)
    assert len(result.pairs) == pairs
    assert result.total == pytest.approx(total, abs=1e-11)


@given(studies(), st.none() | WIDTHS, RATIOS, STRATA)
def test_equals_scipy(frame, caliper, ratio, by):
    check_optimal(frame, caliper, ratio, by)


@given(studies(EXACT), LIPSCHITZ | STEEPEST, RATIOS, STRATA)
def test_equals_scipy_under_a_lipschitz_caliper(frame, caliper, ratio, by):
    check_optimal(frame, caliper, ratio, by)


@given(studies([NEAR_A_BILLION]), st.sampled_from([None, 0.001, 0.0035]), RATIOS)
def test_large_scores_with_small_differences(frame, caliper, ratio):
    check_optimal(frame, caliper, ratio)


@pytest.mark.parametrize(
    ("caliper", "ratio", "share"), [(0.01, 1, 0.5), (None, 1, 0.7), (0.03, 2, 0.3)]
)
def test_deeply_nested_chains(caliper, ratio, share):
    check_optimal(simulated(700, share=share), caliper, ratio)


@given(studies(), st.none() | WIDTHS | LIPSCHITZ, RATIOS, STRATA, WIDTHS)
def test_a_penalty_equals_scipy(frame, caliper, ratio, by, penalty):
    result = match(frame, "optimal", by, caliper=caliper, ratio=ratio, penalty=penalty)
    pairs, total = best_assignment(frame, caliper, by, ratio, penalty)
    assert penalty * len(result.pairs) - result.total == pytest.approx(
        penalty * pairs - total, abs=1e-11
    )


@given(studies([SIXTEENTHS]), WIDTHS, RATIOS)
def test_tied_rows_are_taken_in_input_order(frame, caliper, ratio):
    result = match(frame, "optimal", caliper=caliper, ratio=ratio)
    used = result.treated | result.controls
    for rows in (rows for stratum in sorted_groups(frame) for rows in stratum):
        for earlier, later in pairwise(rows):
            assert frame["s"][earlier] != frame["s"][later] or earlier in used or later not in used


@pytest.mark.parametrize("scale", ["score", "logit"])
def test_a_penalty_in_standard_deviations(scale):
    frame = simulated(500).with_columns(g=pl.col("id") % 3)
    scores = frame["s"] if scale == "score" else (frame["s"] / (1 - frame["s"])).log()
    found, expected = (
        match(frame, "optimal", ["g"], penalty=penalty, scale=scale).pairs
        for penalty in (SD(0.2), 0.2 * scores.std())
    )
    assert found == expected != match(frame, "optimal", ["g"], scale=scale).pairs


def test_of_two_equally_near_controls_the_lower_wins():
    assert match(groups([0.5], [0.75, 0.25]), "optimal").pairs == [(0, 2)]


def test_a_pair_that_costs_exactly_the_penalty_is_made():
    assert match(groups([0, 5], [0, 6]), "optimal", penalty=0).pairs == [(0, 2)]
    assert match(groups([0, 5], [0, 6]), "optimal", penalty=1).pairs == [(0, 2), (1, 3)]


@pytest.mark.parametrize("verb", ["maximal", "optimal", "nearest"])
def test_a_distance_that_overflows(verb):
    frame = groups([1.7e308], [-1.7e308])
    assert match(frame, verb, caliper=1e308).pairs == []
    assert match(frame, verb, caliper=None).distances == [math.inf]


def test_totals_that_overflow_are_still_compared():
    assert match(groups([1.7e308], [-1.7e308, -1.6e308]), "optimal").pairs == [(0, 2)]
    assert match(groups([-1.7e308, -1.6e308], [1.7e308]), "optimal").pairs == [(1, 2)]


@pytest.mark.parametrize("far", [1e30, -1e30])
def test_one_huge_distance_does_not_swamp_small_ones(far):
    frame = groups([0.5, far], [0.3, 0.51, 0.9, 1.5 * far])
    assert match(frame, "optimal").pairs == [(0, 3), (1, 5)]


@ignores("ratio", "unmatched")
def test_a_huge_ratio_is_bounded_by_the_controls_in_reach():
    frame = simulated(20_000)
    expected = frame.match.maximal("t", "s", caliper=1e-4, ratio=10**30).match.summary("t")["pairs"]
    assert (
        frame.match.optimal("t", "s", caliper=1e-4, ratio=10**30)
        .match.summary("t")["pairs"]
        .equals(expected)
    )
    with pytest.raises(MatchError, match="ratio=1000000 needs .* copies.*100,000,000"):
        simulated(50_000).match.optimal("t", "s", ratio=10**6)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"caliper": Column("s")}, "Column caliper. Use maximal"),
        ({"caliper": Piecewise(max)}, "Piecewise caliper. Use maximal"),
        ({"penalty": -1}, "penalty must be a number"),
    ],
)
def test_refusals(options, message):
    with pytest.raises(MatchError, match=message):
        pl.LazyFrame({"t": [1], "s": [1]}).match.optimal("t", "s", **options)
