"""Frames that a user has stacked, joined or computed on, after or before the match."""

import numpy as np
import polars as pl
import pytest
from polars.testing import assert_frame_equal
from scipy.special import expit

from dfmatch import MatchError, MatchWarning
from tests.support.advice import ignores


def firms(year=0):
    rng = np.random.default_rng(year)
    size, noise = rng.standard_normal((2, 400))
    t = rng.random(400) < expit(size - 1.5)
    columns = {"year": year, "size": size, "t": t, "s": expit(size - 1.5), "y": size + t + noise}
    counts = {"before": rng.poisson(5, 400), "after": rng.poisson(6, 400)}
    return pl.DataFrame(columns | counts | {"days": rng.uniform(1, 100, 400)})


def with_reuse(frame, **options):
    return frame.match.nearest("t", "s", replace=True, seed=0, keep="all", **options)


def in_a_loop(match, offset_columns):
    offset = pl.col(offset_columns) + 1000 * pl.col("year")
    return pl.concat(match(firms(year)).with_columns(offset) for year in range(3))


REPORTS = [("effect", ["y"]), ("summary", []), ("table1", [["size"]])]


@pytest.mark.parametrize(("verb", "arguments"), REPORTS)
@pytest.mark.parametrize("estimand", ["ATT", "ATC"])
def test_matches_that_were_stacked(backend, estimand, verb, arguments):
    stack = in_a_loop(lambda frame: with_reuse(frame, estimand=estimand), ["match_id"])
    with pytest.warns(MatchWarning, match="'match_row' gives one number to different people"):
        backend.call(stack, verb, "t", *arguments)


def test_the_remedies_for_a_stack_work():
    stack = in_a_loop(with_reuse, ["match_id", "match_row"])
    grouped = pl.concat(map(firms, range(3))).match.group_by("year")
    once = grouped.nearest("t", "s", replace=True, seed=0, keep="all")
    assert_frame_equal(*(f.match.effect("t", "y", adjust=["size"]) for f in (stack, once)))
    by_year = in_a_loop(with_reuse, ["match_id"]).match.group_by("year").summary("t")
    assert by_year["treated"].sum() == stack["t"].sum()


def test_risk_sets_that_were_stacked():
    def match(frame):
        return frame.match.risk_set("days", event="t", seed=0)

    with pytest.warns(MatchWarning, match="gives one number to different people"):
        in_a_loop(match, ["match_id"]).match.effect("match_case", "y")


@pytest.mark.filterwarnings("ignore:.* sets have several rows of both groups")
@ignores("no estimate")
def test_a_match_that_was_joined_to_its_panel():
    panel = with_reuse(firms()).join(pl.DataFrame({"wave": range(3)}), how="cross")
    with pytest.warns(MatchWarning, match="'match_row' repeats within a set"):
        panel.match.subgroups("t", "y", "wave")
    by_wave = panel.match.group_by("wave").effect("t", "y")
    expected = with_reuse(firms()).match.effect("t", "y")["std_error"].item()
    assert by_wave["std_error"].to_list() == pytest.approx([expected] * 3)


@pytest.mark.parametrize("dtype", [pl.UInt16, pl.UInt32, pl.UInt64])
def test_an_unsigned_difference_that_has_wrapped(dtype):
    counts = firms().cast({"before": dtype, "after": dtype}).match.weight("t", "s", estimand="ATO")
    verbs = counts.with_columns(change=pl.col("after") - pl.col("before")).match
    with pytest.raises(MatchError if dtype == pl.UInt64 else MatchWarning, match="wrapped round"):
        verbs.effect("t", "change")
    assert abs(verbs.effect("t", "after")["estimate"].item()) < 1


def test_a_dose_is_no_misspelt_label():
    with pytest.raises(MatchError, match="400 different numbers, as a dose.*Cut it"):
        firms().match.propensity("days", ["size"])


@pytest.mark.parametrize(
    ("term", "column"),
    [
        ("max(size - 0.5, 0)", (pl.col("size") - 0.5).clip(0)),
        ("min(size, y, 1)", pl.min_horizontal("size", "y", 1)),
        ("I(size / max(size) > 0.2)", pl.col("size") / pl.col("size").max() > 0.2),
    ],
)
def test_a_printed_bend_can_be_pasted_into_a_formula(term, column):
    frame = firms().with_columns(bend=column)
    by_formula, by_column = (
        frame.match.propensity("t", terms)["propensity"].to_numpy()
        for terms in (f"size + {term}", ["size", "bend"])
    )
    assert by_formula == pytest.approx(by_column)
