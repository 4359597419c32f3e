import polars as pl
import pytest
from hypothesis import given
from hypothesis import strategies as st
from polars.testing import assert_frame_equal

from dfmatch import MatchError
from tests.support.calipers import COLUMN, LIPSCHITZ
from tests.support.invariants import check_reports, match
from tests.support.oracles import in_turn
from tests.support.studies import EXACT, RATIOS, STRATA, WIDTHS, groups, simulated, studies

ORDERS = st.sampled_from(["largest", "smallest", "data"])
CALIPERS = st.none() | WIDTHS | COLUMN
WITHIN = st.sampled_from([{}, {}, {"age": 0}, {"age": 2.5}, {"w": 0.1, "age": 3}])


@pytest.mark.parametrize(
    "kind",
    [{"rounds": False}, *({"replace": True, "ties": own} for own in ("spread", "all"))],
    ids=str,
)
@given(studies(EXACT), CALIPERS, RATIOS, st.booleans(), STRATA, ORDERS, WITHIN)
def test_equals_a_literal_matcher(kind, frame, caliper, ratio, is_fixed, by, order, within):
    options = {"caliper": caliper, "ratio": ratio, "min_ratio": ratio if is_fixed else 1}
    options |= {"order": order, "within": within, **kind}
    result = match(frame, "nearest", by, **options)
    options.pop("rounds", None)
    assert result.pairs == in_turn(frame, by, **options)


@pytest.mark.parametrize("within", [{}, {"age": 3}, {"age": 3, "id": 400}], ids=str)
def test_spreading_over_long_runs(within):
    frame = simulated(900, share=0.5).with_columns(
        (pl.col("s") * 4).round() / 4, age=pl.col("id") * 7919 % 40
    )
    options = {"replace": True, "ties": "spread", "ratio": 2, "order": "data", "within": within}
    assert match(frame, "nearest", **options).pairs == in_turn(frame, (), **options)


@given(studies(), WIDTHS | LIPSCHITZ, STRATA)
def test_rematching_turns_keeps_the_sets_sizes(frame, caliper, by):
    plain, repaired = (
        match(frame, "nearest", by, caliper=caliper, ratio=3, rounds=False, rematch=own)
        for own in (False, True)
    )
    assert [i for i, _ in plain.pairs] == [i for i, _ in repaired.pairs]
    assert repaired.total <= plain.total + 1e-12


def test_turns_make_every_set_that_is_possible():
    frame = simulated(2000, share=0.45)
    matched = frame.match.nearest("t", "s", ratio=3, min_ratio=3, rounds=False)
    assert matched["t"].sum() == (~frame["t"]).sum() // 3


@pytest.mark.parametrize("estimand", ["ATT", "ATC"])
def test_with_all_ties_row_order_changes_no_estimate(estimand):
    frame = simulated(600).with_columns(pl.col("s").round(1), y=pl.col("id") % 17 + pl.col("s"))
    options = {"replace": True, "ties": "all", "ratio": 2, "estimand": estimand}
    first, second = (
        own.match.nearest("t", "s", **options).match.effect("t", "y", details=True)
        for own in (frame, frame.sample(fraction=1, shuffle=True, seed=1))
    )
    assert_frame_equal(first, second, rel_tol=1e-11)
    check_reports(match(frame.head(60), "nearest", **options))


@pytest.mark.parametrize("within", [{}, {"s": 1}])
def test_all_ties_keep_the_limit_on_pairs(monkeypatch, within):
    monkeypatch.setattr("dfmatch._design.matching.nearest.with_reuse.MOST_REUSED_PAIRS", 1000)
    with pytest.raises(MatchError, match="more than 1,000 pairs.*ties='spread'"):
        groups([1] * 40, [1] * 40).match.nearest("t", "s", replace=True, ties="all", within=within)


def test_ties_that_within_keeps_apart_are_no_pile():
    frame = groups([1] * 200, [1] * 200).with_columns(age=pl.int_range(400).clip(199, 399))
    assert frame.match.nearest("t", "s", replace=True, within={"age": 1}).height == 400


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"ties": "all"}, "needs replace=True"),
        ({"ties": "any", "replace": True}, "ties='any' is unknown"),
        ({"rounds": 0}, "rounds must be True or False"),
        ({"rounds": False, "ratio": 2, "order": "closest"}, "Use another order"),
    ],
)
def test_refusals(backend, options, message):
    with pytest.raises(MatchError, match=message):
        backend.wrap(groups([0.5], [0.5])).match.nearest("t", "s", **options)
