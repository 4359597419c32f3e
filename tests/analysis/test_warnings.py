"""Reports that would mislead say so, with the figures."""

from contextlib import nullcontext

import polars as pl
import pytest
from polars.testing import assert_frame_equal

from dfmatch import MatchWarning
from tests.support.studies import confounded

SCORED = confounded(1500).match.propensity("t", ["age", "income", "region"], name="s")
SCORED = SCORED.with_columns(person=pl.int_range(pl.len()))
PAIRS = SCORED.match.optimal("t", "s", caliper=0.01, keep="all")
SETS = PAIRS["match_id"].max() + 1
TRIPLES = SCORED.match.nearest("t", "s", ratio=3, caliper=0.02, keep="all")
REPORTS = pytest.mark.parametrize(("verb", "column"), [("effect", "y"), ("balance", ["y"])])


@pytest.mark.parametrize("by", [(), ("g",), ("region", "g")])
@pytest.mark.parametrize("replace", [False, True])
def test_summary_counts_the_unmatched_in_before(backend, by, replace):
    frame = SCORED.with_columns(s=pl.col("s") + 9 * (pl.col("t") & (pl.col("g") == 1)))
    grouped = frame.match.group_by("g", "region")
    matched, everyone = (
        grouped.nearest("t", "s", caliper=0.01, replace=replace, keep=keep)
        for keep in ("matched", "all")
    )
    expected = backend.call(everyone, "summary", "t", by=by)
    assert expected["unmatched_treated"].sum() == frame["t"].sum() - matched["t"].sum() > 0
    for own in (matched, everyone):
        assert_frame_equal(backend.call(own, "summary", "t", by=by, before=frame), expected)


def test_summary_without_a_before(backend):
    matched = PAIRS.drop_nulls("match_id")
    with pytest.warns(MatchWarning, match="this frame's rows only.*before="):
        assert backend.call(matched, "summary", "t")["unmatched_treated"][0] == 0
    with pytest.raises(Exception, match="before= has fewer treated"):
        backend.call(matched, "summary", "t", before=SCORED.head(100))


def test_a_tiny_effective_size(backend):
    frame = SCORED.with_columns(s=pl.col("s") + 0.4 * pl.col("t"))
    matched = frame.match.full("t", "s", estimand="ATC")
    weights = matched.filter("t")["match_weight"]
    size = weights.sum() ** 2 / (weights**2).sum()
    with pytest.warns(MatchWarning, match=f"effective sample size of {size:.1f} treated"):
        backend.call(matched, "effect", "t", "y")


def test_a_reused_control_counts_once():
    frame = SCORED.with_columns(s=pl.col("s") + pl.col("t"))
    with pytest.warns(MatchWarning, match="effective sample size of 1.0 controls"):
        frame.match.nearest("t", "s", replace=True).match.effect("t", "y")


@pytest.mark.parametrize(("kind", "flip"), [("events", False), ("non-events", True)])
def test_a_handful_of_events(backend, kind, flip):
    frame = PAIRS.with_columns(y=(pl.col("match_id") < 3 + 9 * pl.col("t")) ^ flip)
    with pytest.warns(MatchWarning, match=f"12 {kind} in the treated and 3 in the controls"):
        backend.call(frame, "effect", "t", "y")


@REPORTS
def test_a_filter_that_breaks_sets(backend, verb, column):
    frame = PAIRS.filter(~(pl.col("t") & (pl.col("match_id") < 40)).fill_null(False))
    with pytest.warns(MatchWarning, match=f"40 of {SETS} sets lack.*a filter"):
        backend.call(frame, verb, "t", column)


@REPORTS
def test_a_group_by_that_splits_sets(backend, verb, column):
    with pytest.warns(MatchWarning, match="sets lack.*group_by has split them"):
        backend.call(PAIRS, verb, "t", column, by=["region"])


@pytest.mark.parametrize(
    "call", [("effect", "t", "y"), ("balance", "t", ["y"]), ("summary", "t"), ("pairs", "t")]
)
def test_a_filter_that_takes_one_of_several_controls(call):
    lost = TRIPLES.filter(pl.col("match_weight") == 1 / 3)["person"][0]
    with pytest.warns(MatchWarning, match="^1 of \\d+ sets lack"):
        getattr(TRIPLES.filter(pl.col("person") != lost).match, call[0])(*call[1:])


@REPORTS
def test_skipping_matched_rows(backend, verb, column):
    frame = PAIRS.with_columns(y=pl.when(~(pl.col("t") & (pl.col("match_id") < 25))).then("y"))
    with pytest.warns(MatchWarning, match=f"left out 25 matched rows, and 25 of {SETS} sets"):
        backend.call(frame, verb, "t", column, missing="skip")


def test_ids_that_restart():
    sets = pl.col("s").match.optimal("t", caliper=0.01).over("g")
    frame = SCORED.with_columns(m=sets).unnest("m")
    with pytest.warns(MatchWarning, match="several rows of both groups.*group_by"):
        frame.match.effect("t", "y")
    assert frame.match.group_by("g").effect("t", "y").height == 3


@REPORTS
def test_whole_sets_and_other_weights_give_no_warning(verb, column):
    for frame in (
        TRIPLES.filter((pl.col("match_id") % 2).fill_null(0) == 0),
        TRIPLES.with_columns(pl.col("match_weight").round(3)),
        TRIPLES.with_columns(pl.col("match_weight") * (1 + pl.col("person") % 5)),
    ):
        assert getattr(frame.match, verb)("t", column).height == 1


@pytest.mark.parametrize("matched_for", ["ATT", "ATC", "ATE"])
@pytest.mark.parametrize("asked", ["ATT", "ATC", "ATE"])
def test_an_estimand_that_contradicts_the_weights(matched_for, asked):
    matched = SCORED.match.full("t", "s", estimand=matched_for)
    warns = pytest.warns(MatchWarning, match=f"contradicts.*Pass estimand='{matched_for}'")
    with nullcontext() if asked == matched_for else warns:
        matched.match.balance("t", ["age"], before=SCORED, estimand=asked)
    assert PAIRS.match.balance("t", ["age"], estimand=asked).height == 1


def test_a_warning_points_at_the_users_line():
    frame = pl.DataFrame({"t": [0, 1] * 3, "y": [0.0, 1, 3, 2, 5, 9]}).match.weight("t", balance=[])
    with pytest.warns(MatchWarning, match="rests on") as caught:
        frame.match.effect("t", "y")
    assert caught[0].filename == __file__
