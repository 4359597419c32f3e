import math

import pytest
from hypothesis import given
from hypothesis import strategies as st

from dfmatch import MatchError
from tests.support.invariants import check_reports, match
from tests.support.oracles import least_edge_cover
from tests.support.studies import STRATA, groups, simulated, studies


@given(studies(), STRATA, st.sampled_from(["ATT", "ATC", "ATE"]))
def test_equals_the_edge_cover_programme(frame, by, estimand):
    result = match(frame, "full", by, estimand=estimand)
    total, rows = least_edge_cover(frame, by)
    assert result.frame.height == rows
    assert result.total == pytest.approx(total, abs=1e-9)
    check_reports(result)


@given(studies([st.integers(0, 40).map(lambda k: 1e9 + k * 1e-3)]))
def test_large_scores_with_small_differences(frame):
    assert match(frame, "full").total == pytest.approx(least_edge_cover(frame)[0], abs=1e-9)


@pytest.mark.parametrize("share", [0.1, 0.5, 0.8])
def test_long_runs(share):
    frame = simulated(200, share=share)
    assert match(frame, "full").total == pytest.approx(least_edge_cover(frame)[0])


@pytest.mark.parametrize(("treated", "controls"), [(3, 9), (9, 3), (4, 4)])
def test_tied_rows_form_even_sets(treated, controls):
    sizes = (
        match(groups([0.5] * treated, [0.5] * controls), "full").frame["match_id"].value_counts()
    )
    assert set(sizes["count"]) == {(treated + controls) // min(treated, controls)}


def test_distances_that_overflow():
    assert match(groups([1.7e308], [-1.7e308]), "full").distances == [math.inf]
    frame = groups([-1.7e308, 1.7e308], [-1.6e308, 1e307, 1.6e308])
    assert match(frame, "full").pairs == [(0, 2), (1, 3), (1, 4)]


def test_an_unknown_estimand():
    with pytest.raises(MatchError, match="estimand='att' is unknown"):
        groups([1], [1]).match.full("t", "s", estimand="att")
