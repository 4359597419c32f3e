import math

import polars as pl
import pytest
from hypothesis import assume, given
from hypothesis import strategies as st

from dfmatch import SD, Column, MatchError, Smallest
from tests.support.backends import BACKENDS
from tests.support.invariants import match
from tests.support.oracles import best_assignment, most_pairs
from tests.support.studies import RATIOS, STRATA, groups, simulated, studies


@given(studies(), RATIOS, STRATA, st.data())
def test_min_caliper_is_exact(frame, ratio, by, data):
    most = most_pairs(frame, None, by, ratio)
    assume(most)
    pairs = data.draw(st.integers(1, most))
    (width,) = {
        b.call(frame, "min_caliper", "t", "s", by=by, pairs=pairs, ratio=ratio) for b in BACKENDS
    }
    assert most_pairs(frame, width, by, ratio) >= pairs
    assert width == 0 or most_pairs(frame, math.nextafter(width, 0), by, ratio) < pairs


@pytest.mark.parametrize(
    ("share", "rows", "pairs"),
    [(0.07, 100, 7), (0.071, 100, 8), (5 / 6, 6, 5), (1, 3, 3), (1e-9, 3, 1)],
)
def test_a_share_rounds_up_but_not_from_noise(share, rows, pairs):
    frame = groups([1000 * k for k in range(rows)], [1001 * k + 1 for k in range(rows)])
    assert frame.match.min_caliper("t", "s", share=share) == pairs
    for verb in ("maximal", "optimal", "nearest"):
        assert len(match(frame, verb, caliper=Smallest(share)).pairs) == pairs


def test_a_share_counts_every_place_of_a_ratio():
    assert groups([0], [1, 2, 3, 4]).match.min_caliper("t", "s", share=0.75, ratio=4) == 3


def test_smallest_is_one_width_for_all_strata():
    frame = groups([0, 0], [1, 5]).with_columns(g=pl.Series([0, 1, 0, 1]))
    assert match(frame, "maximal", ["g"], caliper=Smallest(0.5)).pairs == [(0, 2)]


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"share": 1}, "no caliper reaches 2 pairs: the most that can be reached is 1"),
        ({}, "either share= or pairs="),
        ({"share": 0.5, "pairs": 1}, "either share= or pairs="),
        ({"share": 75}, "at most 1"),
        ({"pairs": 0.5}, "whole number"),
    ],
)
def test_min_caliper_refusals(backend, options, message):
    with pytest.raises(MatchError, match=message):
        backend.call(groups([1, 2], [3]), "min_caliper", "t", "s", **options)


@given(studies(), RATIOS, STRATA)
def test_the_curve_is_optimal_at_each_width(frame, ratio, by):
    widths = [0.125, 0.0, 0.3]
    curves = [
        b.call(frame, "caliper_curve", "t", "s", by=by, calipers=widths, ratio=ratio)
        for b in BACKENDS
    ]
    assert all(curve.equals(curves[0]) for curve in curves)
    assert curves[0]["caliper"].to_list() == widths
    for width, pairs, share, mean, largest in curves[0].rows():
        assert (pairs, pairs * (mean or 0)) == pytest.approx(
            best_assignment(frame, width, by, ratio)
        )
        result = match(frame, "optimal", by, caliper=width, ratio=ratio)
        assert share == (len(result.treated) / frame["t"].sum() if frame["t"].any() else None)
        assert largest == max(result.distances, default=None)


def test_the_curves_default_widths_follow_the_scores(backend):
    frame = simulated(500)
    curve = backend.call(frame, "caliper_curve", "t", "s")
    assert curve["caliper"].is_sorted()
    assert curve["caliper"][-1] == pytest.approx(frame["s"].std())
    other = backend.call(frame, "caliper_curve", "t", "s", calipers=[SD(1), None])
    assert other["caliper"].to_list() == [curve["caliper"][-1], math.inf]
    for bad in (0.1, [Column("s")], [-1]):
        with pytest.raises(MatchError, match="caliper"):
            backend.wrap(frame).match.caliper_curve("t", "s", calipers=bad)
