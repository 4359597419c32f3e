import numpy as np
import polars as pl
import pytest
from hypothesis import given
from hypothesis import strategies as st

from dfmatch import SD, Column, Lipschitz, MatchError, Piecewise
from dfmatch._engine.randomness import random_at
from tests.support.calipers import COLUMN, LIPSCHITZ, PIECEWISE
from tests.support.invariants import check_reports, match
from tests.support.oracles import greedy
from tests.support.studies import (
    RATIOS,
    REFERENCE,
    STRATA,
    WIDTHS,
    groups,
    nhefs,
    reference_call,
    simulated,
    studies,
)

ORDERS = ["largest", "smallest", "data", "closest"]
WILD = st.just(Lipschitz(lambda x, y: 0.4 * (int(16 * x) * 3 + int(16 * y)) % 3 / 2))
CALIPERS = st.one_of(st.none(), WIDTHS, COLUMN, LIPSCHITZ, PIECEWISE, WILD)
WITHIN = st.sampled_from([{"age": 0}, {"age": 1}, {"age": 2.5}, {"w": 0.1, "age": 3}])


@pytest.mark.parametrize("run", REFERENCE["nearest"], ids=lambda run: str(run["call"]))
def test_equals_matchit_on_nhefs(run):
    by, options = reference_call(run)
    result = match(nhefs(), "nearest", by, **options)
    assert len(result.pairs) == run["pairs"]
    assert len(result.treated) == run["treated"]
    assert sum(control for _, control in result.pairs) == run["control_row_sum"]
    assert result.total == pytest.approx(run["total_distance"], abs=1e-8)


@pytest.mark.parametrize("order", ORDERS)
@given(studies(), CALIPERS, RATIOS, STRATA)
def test_equals_a_literal_greedy_matcher(order, frame, caliper, ratio, by):
    options = {"caliper": caliper, "ratio": ratio, "order": order}
    assert match(frame, "nearest", by, **options).pairs == greedy(frame, by, **options)


@pytest.mark.parametrize("order", ["largest", "closest"])
@given(studies(), CALIPERS, RATIOS, STRATA, WITHIN)
def test_within_takes_the_nearest_that_meets_every_limit(order, frame, caliper, ratio, by, within):
    options = {"caliper": caliper, "ratio": ratio, "order": order, "within": within}
    assert match(frame, "nearest", by, **options).pairs == greedy(frame, by, **options)


@given(studies(), PIECEWISE | WILD, RATIOS, st.just({}) | WITHIN)
def test_closest_first_under_a_width_that_jumps(frame, caliper, ratio, within):
    options = {"caliper": caliper, "ratio": ratio, "order": "closest", "within": within}
    assert match(frame, "nearest", **options).pairs == greedy(frame, **options)


@given(studies(), CALIPERS, st.sampled_from([1, 2, 12]), STRATA, st.none() | WITHIN, st.booleans())
def test_replacement(frame, caliper, ratio, by, within, keep_all):
    options = {"caliper": caliper, "ratio": ratio, "replace": True, "min_ratio": min(ratio, 2)}
    options |= {"within": within} if within else {}
    result = match(frame, "nearest", by, keep="all" if keep_all else "matched", **options)
    assert result.pairs == greedy(frame, by, **options)
    assert result.frame.equals(result.frame.sort("match_row", "match_id"))
    check_reports(result)


@given(studies(), st.none() | WIDTHS | LIPSCHITZ, RATIOS, STRATA, st.sampled_from(ORDERS))
def test_rematching_each_pass_keeps_the_rows_and_adds_no_distance(frame, caliper, ratio, by, order):
    options = {"caliper": caliper, "ratio": ratio, "order": order}
    plain = match(frame, "nearest", by, **options)
    repaired = match(frame, "nearest", by, rematch=True, **options)
    assert repaired.pairs == greedy(frame, by, rematch=True, **options)
    assert (repaired.treated, repaired.controls) == (plain.treated, plain.controls)
    assert repaired.total <= plain.total + 1e-12


@given(studies(), WIDTHS, STRATA)
def test_min_ratio_drops_short_sets_after_matching(frame, caliper, by):
    options = {"caliper": caliper, "ratio": 3, "min_ratio": 2}
    assert match(frame, "nearest", by, **options).pairs == greedy(frame, by, **options)


def test_random_order_is_a_seeded_shuffle():
    frame, seen = simulated(80, share=0.5), set()
    for seed in range(5):
        shuffled = np.argsort(random_at(np.arange(80), seed)).tolist()
        pairs = match(frame, "nearest", order="random", seed=seed, ratio=2).pairs
        assert pairs == greedy(frame, order=shuffled, ratio=2)
        seen.add(tuple(pairs))
    assert len(seen) == 5


def test_every_row_is_as_likely_to_go_first():
    firsts = [random_at(np.arange(4), seed).argmin() for seed in range(2000)]
    assert np.bincount(firsts) == pytest.approx([500] * 4, abs=70)


@pytest.mark.parametrize("order", ["largest", "data"])
@pytest.mark.parametrize("within", [{}, {"age": 1.5}])
def test_searches_that_span_many_words_and_nodes(order, within):
    frame = simulated(2600, share=0.4).with_columns(age=pl.col("id") * 7919 % 1000 / 25)
    options = {"order": order, "within": within}
    assert match(frame, "nearest", **options).pairs == greedy(frame, **options)


@pytest.mark.parametrize("order", ORDERS)
def test_a_huge_ratio_ends_when_the_controls_do(order):
    assert (
        len(match(groups([0.0, 1.0], range(50)), "nearest", ratio=10**30, order=order).pairs) == 50
    )


def test_too_many_reused_pairs_are_refused(monkeypatch):
    monkeypatch.setattr("dfmatch._design.matching.nearest.with_reuse.MOST_REUSED_PAIRS", 1000)
    with pytest.raises(MatchError, match="more than 1,000 pairs.*Lower ratio"):
        simulated(200).match.nearest("t", "s", replace=True, ratio=10**9)


def test_missing_values_in_within_columns():
    frame = groups([0.5], [0.5, 0.6]).with_columns(age=pl.Series([30, None, 31]))
    assert match(frame, "nearest", within={"age": 2}, missing="skip").pairs == [(0, 2)]
    with pytest.raises(MatchError, match="within column 'age' has 1 missing value"):
        frame.match.nearest("t", "s", within={"age": 2})


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"order": "best"}, "order='best' is unknown"),
        ({"order": "random"}, "needs a seed"),
        ({"min_ratio": 2}, "min_ratio=2 would drop every set"),
        ({"rematch": True, "replace": True}, "cannot go with replace"),
        ({"rematch": True, "within": {"s": 1}}, "cannot go with within"),
        ({"rematch": True, "caliper": Column("s")}, "cannot go with a Column"),
        ({"rematch": True, "caliper": Piecewise(max)}, "cannot go with a Piecewise"),
        ({"within": {"s": -1}}, r"within\['s'\] must be a number"),
        ({"within": ["s"]}, "within must map columns"),
        ({"within": {"S": 1}, "caliper": SD(1)}, "Did you mean 's'"),
    ],
)
def test_refusals(backend, options, message):
    with pytest.raises(MatchError, match=message):
        backend.wrap(groups([0.5], [0.5])).match.nearest("t", "s", **options)


def test_an_expression_refuses_replacement():
    with pytest.raises(MatchError, match="replace=True adds rows"):
        pl.col("s").match.nearest("t", replace=True)
