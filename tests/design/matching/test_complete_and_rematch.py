from functools import partial
from itertools import permutations

import numpy as np
import polars as pl
import pytest
from hypothesis import given
from hypothesis import strategies as st

from dfmatch import MatchError
from tests.support.calipers import LIPSCHITZ
from tests.support.invariants import check, match
from tests.support.oracles import best_assignment
from tests.support.studies import RATIOS, SIXTEENTHS, STRATA, UNTIED, WIDTHS, groups, studies


def weighted_cost(x, y, centre):
    """Theorem 2's third cost, with h(t) = t * t."""
    return (abs(x - y) * np.maximum(abs(x - centre), abs(y - centre)) ** 2).sum(-1)


COSTS = {
    "sum": lambda x, y: np.abs(x - y).sum(-1),
    "max": lambda x, y: np.abs(x - y).max(-1),
    "square": lambda x, y: ((x - y) ** 2).sum(-1),
    "lopsided": lambda x, y: np.exp(3 * (x - y)).sum(-1),
    "weighted from below": partial(weighted_cost, centre=0),
    "weighted from above": partial(weighted_cost, centre=1.25),
}
SCORES = SIXTEENTHS | UNTIED
errors = (MatchError, pl.exceptions.ComputeError)


@pytest.mark.parametrize("reverse", [False, True])
@given(st.lists(st.tuples(SCORES, SCORES), min_size=1, max_size=6))
def test_complete_is_extreme_among_all_matchings(reverse, rows):
    x, y = np.array(rows).T
    frame = groups(x, y)
    partners = frame["s"].to_numpy()[
        [j for _, j in match(frame, "complete", reverse=reverse).pairs]
    ]
    every = np.array(list(permutations(y)))
    for name, cost in COSTS.items():
        if not (reverse and name.startswith("weighted")):  # Theorem 3 does not claim that one.
            extreme = cost(x, every).max() if reverse else cost(x, every).min()
            assert cost(x, partners) == pytest.approx(extreme)


def test_theorem_2_fails_for_a_weighted_cost_centred_among_the_scores():
    x, y = np.array([0, 0.0625]), np.array([0.125, 0.625])
    assert match(groups(x, y), "complete").pairs == [(0, 2), (1, 3)]
    assert weighted_cost(x, y[::-1], centre=0.3) < weighted_cost(x, y, centre=0.3)


def test_complete_in_strata():
    frame = groups([1, 2, 3, 9], [5, 4, 6, 9]).with_columns(g=pl.Series([1, 1, 2, 0, 1, 1, 2, 3]))
    assert match(frame, "complete", ["g"]).pairs == [(0, 5), (1, 4), (2, 6)]
    assert match(frame, "complete", ["g"], reverse=True).pairs == [(0, 4), (1, 5), (2, 6)]
    assert match(frame.clear(), "complete").pairs == []


def test_complete_refuses_unequal_groups(backend):
    frame = groups([1], [2, 3]).with_columns(g=pl.lit("a"))
    with pytest.raises(errors, match="1 treated rows and 2 controls in stratum g='a'. Use optimal"):
        backend.call(frame, "complete", "t", "s", by=["g"])


@given(studies(), st.none() | WIDTHS | LIPSCHITZ, RATIOS, STRATA)
def test_rematch_keeps_the_caliper_and_the_set_sizes(frame, caliper, ratio, by):
    first = match(frame, "nearest", by, caliper=caliper, ratio=ratio, order="data", keep="all")
    second = match(first.frame, "rematch", by)
    check(first.frame, second.frame, "rematch", by, caliper=caliper)
    assert [i for i, _ in second.pairs] == [i for i, _ in first.pairs]
    assert second.controls == first.controls
    assert second.total <= first.total + 1e-12
    if ratio == 1:
        assert second.total == pytest.approx(best_assignment(second.frame, None, by)[1])


@pytest.mark.parametrize("ids", [["a", "b", "b", "a", None], [7.0, 2.0, 2.0, 7.0, np.nan]])
def test_rematch_takes_another_tools_ids(ids):
    frame = groups([1, 5], [2, 6, 1]).with_columns(match_id=pl.Series(ids))
    assert match(frame, "rematch", keep="all").pairs == [(0, 2), (1, 3)]


def test_rematch_takes_ids_that_restart_in_each_stratum():
    frame = groups([1, 5], [5, 1]).with_columns(g=pl.Series([0, 1, 0, 1]), match_id=0)
    assert match(frame, "rematch", ["g"]).pairs == [(0, 2), (1, 3)]


def test_rematch_unmatches_the_set_of_a_skipped_treated_row():
    frame = groups([None, 5], [5, 1, None]).with_columns(match_id=pl.Series([0, 1, 0, 1, 1]))
    assert match(frame, "rematch", missing="skip").pairs == [(1, 3)]


@pytest.mark.parametrize(
    ("columns", "message"),
    [
        ({"match_id": [4, 4, 4]}, "exactly one treated row in each set, but set 4 has 2"),
        ({"match_id": [0, 1, 2]}, "set 2 has 0"),
        ({"match_id": [0, 1, 1], "match_row": [0, 1, 2]}, "replace=True"),
        ({"other": [0, 1, 1]}, "no column 'match_id'"),
    ],
)
def test_rematch_refusals(backend, columns, message):
    with pytest.raises(errors, match=message):
        backend.call(groups([1, 2], [3]).hstack(pl.DataFrame(columns)), "rematch", "t", "s")
