"""Row order never decides a match without a word."""

import numpy as np
import polars as pl
import pytest

from dfmatch import SD, Euclidean, Mahalanobis, MatchWarning
from tests.support.studies import nhefs, simulated

NAMES = ["sex", "race", "age"]
CALLS = {
    "maximal": lambda m, **k: m.maximal("t", "p", caliper=0.01, **k),
    "optimal": lambda m, **k: m.optimal("t", "p", penalty=SD(0.2), scale="logit", **k),
    "ATC": lambda m, **k: m.optimal("t", "p", estimand="ATC", **k),
    "nearest": lambda m, **k: m.nearest("t", "p", ratio=2, **k),
    "spread": lambda m, **k: m.nearest("t", "p", replace=True, ties="spread", **k),
    "full": lambda m, **k: m.full("t", "p", **k),
    "optimal points": lambda m, **k: m.optimal("t", distance=Mahalanobis(NAMES), **k),
    "nearest points": lambda m, **k: m.nearest("t", distance=Mahalanobis(NAMES), **k),
    "spread points": lambda m, **k: m.nearest(
        "t", distance=Mahalanobis(NAMES), replace=True, ties="spread", **k
    ),
}


def by_outcome(descending=False):
    return nhefs().match.propensity("t", NAMES, name="p").sort("wt82_71", descending=descending)


@pytest.mark.parametrize("name", CALLS)
def test_ties_warn_and_a_seed_mends_them(name):
    with pytest.warns(MatchWarning, match=r"row order chose among equal .* for \d+.*Pass seed="):
        CALLS[name](by_outcome().match)
    for descending in (False, True):
        matched = CALLS[name](by_outcome(descending).match, seed=1)
        assert matched.match.effect("t", "wt82_71")["estimate"][0] == pytest.approx(3.1, abs=1.2)


def test_the_count_is_of_the_rows_that_had_an_unmatched_equal(backend):
    frame = pl.DataFrame(
        {"t": [True] * 50 + [False] * 70, "s": [*range(50), *range(50), *range(20)]}
    )
    with pytest.warns(MatchWarning, match="score column 's' for 20 of the 100 matched rows"):
        backend.call(frame, "optimal", "t", "s")


@pytest.mark.parametrize("verb", ["complete", "rematch"])
def test_order_also_decides_who_goes_with_whom(verb):
    frame = pl.DataFrame({"t": [True, False] * 50, "s": [0.5] * 100})
    frame = frame.with_columns(match_id=pl.int_range(100) // 2) if verb == "rematch" else frame
    with pytest.warns(MatchWarning, match="100 of the 100 matched rows"):
        getattr(frame.match, verb)("t", "s")


@pytest.mark.parametrize("verb", ["optimal", "nearest"])
def test_distinct_points_that_are_equally_near(verb):
    bits = np.random.default_rng(0).integers(0, 2, (24, 1500))
    frame = pl.DataFrame({f"b{k}": column for k, column in enumerate(bits)}).unique(
        maintain_order=True
    )
    verbs = frame.with_columns(t=pl.int_range(pl.len()) % 5 == 0).match
    with pytest.warns(MatchWarning, match="equal distances"):
        getattr(verbs, verb)("t", distance=Euclidean(frame.columns))


def test_the_default_order_of_a_distance_decides_who_is_left_out():
    verbs = simulated(600, share=0.7).match
    with pytest.warns(MatchWarning, match="row order chose who is matched.*order='random'"):
        verbs.nearest("t", distance=Euclidean(["s"]))
    for options in ({"order": "data"}, {"order": "random", "seed": 1}):
        assert verbs.nearest("t", distance=Euclidean(["s"]), **options).height


def test_no_warning_where_order_has_no_say():
    assert by_outcome().match.nearest("t", "p", replace=True, ties="all").height
    assert simulated(20_000).with_columns(pl.col("s").round(6)).match.optimal("t", "s").height
