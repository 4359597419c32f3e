"""Matches that would mislead say so, with the figures."""

import numpy as np
import polars as pl
import pytest

from dfmatch import SD, MatchWarning
from tests.support.studies import confounded, groups, simulated

TWO_VALUES = simulated(2000).with_columns(s=(pl.col("s") > 0.5) / 2 + 0.25)
# Every control lies below the treated, nearest to the lowest of them.
CROWDED = groups(np.linspace(0.6, 0.9, 30), np.linspace(0.1, 0.5, 30))


def test_tied_controls_that_pile_up(backend):
    treated = TWO_VALUES["t"].sum()
    figures = f"{treated} treated rows share 2 of {2000 - treated:,} controls.*ties='spread'"
    with pytest.warns(MatchWarning, match=figures):
        backend.call(TWO_VALUES, "nearest", "t", "s", replace=True)


def test_a_few_ties_are_no_pile():
    frame = simulated(2000).with_columns(pl.col("s").round(4))
    assert frame.match.nearest("t", "s", replace=True)["t"].sum() == frame["t"].sum()


@pytest.mark.parametrize(("verb", "remedy"), [("optimal", "ratio=1"), ("maximal", "spread=True")])
def test_a_ratio_that_leaves_treated_rows_empty(backend, verb, remedy):
    with pytest.warns(MatchWarning, match=f"leaves 20 of the 30 treated rows.*{remedy}"):
        backend.call(CROWDED, verb, "t", "s", caliper=1, ratio=3)


def test_a_ratio_that_costs_no_treated_rows():
    assert CROWDED.match.maximal("t", "s", caliper=1, ratio=3, spread=True).height == 60
    frame = simulated(2000, share=0.1)
    assert frame.match.optimal("t", "s", ratio=3).height == 4 * frame["t"].sum()


def test_min_ratio_that_drops_most_sets(backend):
    with pytest.warns(MatchWarning, match="min_ratio=3 drops 30 of 30 sets.*rounds=False"):
        backend.call(CROWDED, "nearest", "t", "s", ratio=3, min_ratio=3)
    frame = groups([1, 2, 3], [1, 2, 3, 3])
    with pytest.warns(MatchWarning, match="min_ratio=2 drops 2 of 3 sets"):
        backend.call(frame, "nearest", "t", "s", caliper=0, ratio=2, min_ratio=2, replace=True)


@pytest.mark.parametrize("verb", ["optimal", "nearest"])
def test_separation_that_inflates_an_sd_caliper(verb):
    frame = confounded(1000).with_columns(barred=~pl.col("t") & (pl.col("g") == 0))
    with pytest.warns(MatchWarning, match="separation"):
        scored = frame.match.propensity("t", ["age", "barred"], name="s")
    logits = scored.select("barred", logit=(pl.col("s") / (1 - pl.col("s"))).log())
    wide, usual = (0.2 * own["logit"].std() for own in (logits, logits.filter(barred=False)))
    figures = f"{frame['barred'].sum()} scores.*to {wide:.2f} logits, from {usual:.2f}"
    with pytest.warns(MatchWarning, match=figures):
        getattr(scored.match, verb)("t", "s", caliper=SD(0.2), scale="logit")


def test_a_long_tail_of_logits_is_no_separation():
    logits = np.random.default_rng(0).normal(-8, 3, 5000)
    frame = pl.DataFrame({"t": logits > -2, "s": 1 / (1 + np.exp(-logits))})
    assert frame.match.optimal("t", "s", caliper=SD(0.2), scale="logit").height
