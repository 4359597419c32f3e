"""A status is read in one way, whatever its codes and spellings are."""

import numpy as np
import polars as pl
import pytest
from polars.testing import assert_frame_equal

from dfmatch import MatchError, MatchWarning
from tests.support.studies import followed_people, treated_in_time

BY_EIGHT = {"time": "time", "horizon": 8, "details": True}
IN_TIME = {"time": "match_follow_up", "horizon": 900}
WEIGHTED = followed_people().match.weight("t", "s")
LABELS = {"event": "Died", "censored": "Alive"}


def with_status(*labels):
    """Each cause takes its labels in turn."""
    causes = enumerate(WEIGHTED["cause"])
    return WEIGHTED.with_columns(
        status=pl.Series([labels[cause][row % len(labels[cause])] for row, cause in causes])
    )


def risks(frame, outcome="status", **options):
    return frame.match.effect("t", outcome, **BY_EIGHT, **options)


def test_several_codes_of_censoring(backend):
    expected = risks(WEIGHTED, "cause", event=1)
    for labels, event in ((("Alive", "Lost", "Died", "Other"), "Died"), ((7, -1, 0, 3), 0)):
        frame = with_status(labels[:2], labels[2:3], labels[3:])
        options = {"event": event, "censored": list(labels[:2]), **BY_EIGHT}
        table = backend.call(frame, "effect", "t", "status", **options)
        assert_frame_equal(table, expected, check_dtypes=False)


@pytest.mark.parametrize("dtype", [pl.String, pl.Categorical])
@pytest.mark.parametrize(
    ("other", "message"),
    [("died", "'Died', 'died'"), ("Alive ", "'Alive', 'Alive '"), ("NA", "like a missing value")],
)
def test_a_stray_spelling_does_not_compete(other, message, dtype):
    frame = with_status(["Alive"], ["Died"], [other]).cast({"status": dtype})
    with pytest.raises(MatchError, match=message):
        risks(frame, **LABELS)
    named = risks(frame, event="Died", censored=["Alive", other])
    assert_frame_equal(named, risks(WEIGHTED, "cause", event=1, censored=[0, 2]))


@pytest.mark.parametrize("label", ["Lost to follow-up", "WITHDREW_CONSENT", "Emigrated", "Unknown"])
def test_leaving_is_no_competing_event(label):
    with pytest.warns(MatchWarning, match=f"pass censored=\\['Alive', '{label}'\\]"):
        risks(with_status(["Alive", label], ["Died"], ["Other"]), **LABELS)


@pytest.mark.parametrize("code", [9, 99, -1])
def test_a_code_for_unknown_is_no_competing_event(code):
    with pytest.warns(MatchWarning, match=f"has {code} in"):
        risks(with_status([0, code], [1], [2]), event=1)


def test_real_competing_events_get_no_word():
    frame = with_status(["Alive"], ["Died"], ["Transplant", "Death of unknown cause"])
    assert_frame_equal(risks(frame, **LABELS), risks(WEIGHTED, "cause", event=1))


@pytest.mark.parametrize("codes", [(1, 2, 2), (0, 1, 2), (0, 1, 9), (1, 2, 3)])
def test_a_status_is_no_count(codes):
    frame, options = with_status(*zip(codes)), {"measure": "rate_ratio", "time": "time"}
    with pytest.warns(MatchWarning) as caught:
        frame.match.effect("t", "status", **options)
    assert "as a status does" in str(caught[0].message)


@pytest.mark.parametrize("mean", [0.02, 0.1, 0.4, 1, 30])
def test_a_count_is_no_status(mean):
    for seed in range(10):
        visits = np.random.default_rng(seed).poisson(mean, 4_000)
        frame = pl.concat([WEIGHTED] * 5).with_columns(visits=visits)
        assert frame.match.effect("t", "visits", measure="rate_ratio", time="time")["estimate"][0]


def followed(status, **options):
    cohort = treated_in_time().with_columns(status=status)
    return cohort.match.follow_up("end", "status", treated_at="start", **options).match


@pytest.mark.parametrize("crossover", ["control", "set", "ignore"])
def test_a_crossover_is_censored_whatever_the_code_is(crossover):
    expected = followed("died", crossover=crossover).effect("match_case", "match_event", **IN_TIME)
    coded = followed(pl.col("died") + 1, censored=1, crossover=crossover)
    for censored in (0, 1):
        table = coded.effect("match_case", "match_event", event=2, censored=censored, **IN_TIME)
        assert_frame_equal(table, expected)
    with pytest.warns(MatchWarning, match="censored=0 never occurs"):
        unsaid = followed(pl.col("died") + 1, crossover=crossover)
    table = unsaid.effect("match_case", "match_event", event=2, censored=1, **IN_TIME)
    assert_frame_equal(table, expected)


def test_zero_cannot_be_the_event_after_follow_up():
    with pytest.raises(MatchError, match="follow_up writes 0 for the censored"):
        followed(1 - pl.col("died"), censored=1)
    with pytest.raises(MatchError, match="event=0 cannot be read"):
        followed(1 - pl.col("died")).effect(
            "match_case", "match_event", event=0, censored=1, **IN_TIME
        )


def test_competing_events_after_follow_up_are_no_count():
    cohort = followed(pl.col("died") * (1 + pl.col("match_row") % 2))
    with pytest.raises(MatchError, match="pass the code of interest as event="):
        cohort.effect("match_case", "match_event", time="match_follow_up", measure="rate_ratio")


def test_the_raw_event_does_not_go_with_the_cut_follow_up():
    cohort, message = followed("died"), "Pass 'match_event' as the outcome"
    with pytest.warns(MatchWarning, match=message):
        cohort.effect("match_case", "died", **IN_TIME)
    with pytest.warns(MatchWarning, match=message):
        cohort.survival("match_case", "died", "match_follow_up")
    with pytest.warns(MatchWarning) as caught:
        cohort.conditional("died", ["match_case"], time="match_follow_up")
    assert message in str(caught[0].message)
    whole = followed("died", crossover="ignore")
    assert_frame_equal(
        *(whole.effect("match_case", name, **IN_TIME) for name in ("died", "match_event"))
    )
