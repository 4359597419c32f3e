"""A column of follow-up times: its unit, and whether it starts where it should."""

from collections.abc import Hashable
from datetime import timedelta

import numpy as np
import polars as pl

from dfmatch._analysis.matched.rows import MatchedRows
from dfmatch._arguments import as_limit
from dfmatch._backends.scope import Scope
from dfmatch._columns.field import Data, Field, is_time
from dfmatch._columns.numbers import as_held, check_numeric, read_numbers
from dfmatch._columns.times import DAY, check_bound, microseconds
from dfmatch._errors import MatchError, warn
from dfmatch._statistics.sums import sum_by
from dfmatch._types import Floats, Ints, Mask

_FEWEST_TO_TELL = 20
_SINGLE = Field("", "time", -1, pl.Float32())


def follow_up_field(scope: Scope, name: Hashable) -> Field:
    time = scope.backend.field(name, "time")
    if is_time(time.dtype) and time.dtype != pl.Duration:
        raise MatchError(
            f"{time} is {time.dtype}, and not a length of time. Subtract the start of follow-up "
            "from it. For a matched cohort, follow_up does that."
        )
    if time.dtype != pl.Duration:
        check_numeric(time)
    return time


def followed_up_events(scope: Scope, prefix: str, time: Field | None) -> Field | None:
    """The column of events that `follow_up` wrote beside that time, if it did."""
    if not (time and time.name == prefix + "follow_up" and prefix + "event" in scope.backend.names):
        return None
    events = scope.backend.field(prefix + "event", "event")
    return events if events.dtype.is_numeric() or events.dtype == pl.Boolean else None


def count_late_events(followed: Field, data: Data, is_event: Mask) -> int:
    """The rows with an event that `follow_up` has as censored."""
    return int(np.count_nonzero(is_event & (read_numbers(followed, data[followed]) == 0)))


def warn_of_late_events(outcome: Field, followed: Field, count: int) -> None:
    if count:
        warn(
            "follow-up",
            f"{outcome} has an event in {count:,} rows that {followed.name!r} has as censored, so "
            "events after a crossover count as if they came at it.",
            f"Pass {followed.name!r} as the outcome. For another outcome, call follow_up with its "
            "own end and event.",
        )


def at_the_marks(time: Field, times: Floats, marks: tuple[float, ...]) -> Floats:
    """A float32 1.1 is above 1.1, and stays so as a float64. It is read as the 1.1 asked for."""
    for mark in marks if time.dtype.is_float() else ():
        for held in {float(as_held(time, mark)), float(as_held(_SINGLE, mark))} - {mark}:
            times = np.where(times == held, mark, times)
    return times


def unit_of(time: Field) -> float:
    """Durations are read in microseconds, and then counted in days."""
    return DAY if is_time(time.dtype) else 1.0


def as_follow_up(time: Field, name: str, given: object) -> float:
    length = as_limit(name, given, finite=True)
    check_bound(time, name, length)
    return length / timedelta(days=1) if isinstance(length, timedelta) else length


def as_text(time: Field, length: float) -> str:
    return f"{length:,.6g}" + (" days" if is_time(time.dtype) else "")


def check_not_negative(time: Field, times: Floats, rows: str = "matched rows") -> None:
    if negative := np.count_nonzero(times < 0):
        raise MatchError(
            f"{time} has a negative follow-up in {negative} {rows}. Mend their "
            "dates, or leave those people out before matching."
        )


def warn_of_another_start(
    frame: MatchedRows, time: Field, start: Field, times: Floats, is_event: Mask
) -> None:
    """In a matched cohort. The arrays have all of the frame's rows."""
    values, rows = frame.data[start], np.flatnonzero(frame.is_matched & np.isfinite(times))
    if not (len(rows) and (is_time(values.dtype) or values.dtype.is_numeric())):
        return
    starts = microseconds(values)[0] if is_time(values.dtype) else values.cast(float).to_numpy()
    starts, times, is_event = starts[rows], times[rows], is_event[rows]
    # One event cannot come equally long after two different starts.
    people = np.unique(frame.units[0][rows][is_event], return_inverse=True)[1]
    has_two_starts, has_two_times = (_varies(people, part[is_event]) for part in (starts, times))
    is_repeated = has_two_starts.any() and not (has_two_starts & has_two_times).any()
    is_on_one_clock = (
        not is_time(values.dtype)
        and (times >= starts).all()
        and np.count_nonzero(times < starts.max()) >= _FEWEST_TO_TELL
    )
    if is_repeated or is_on_one_clock:
        warn(
            "follow-up",
            f"{time} does not count from {start.name!r} in the {len(rows):,} matched rows, so it "
            "includes time before the treatment.",
            "Call follow_up, and pass the columns that it adds.",
        )


def _varies(codes: Ints, values: Floats) -> Mask:
    one = np.empty(codes.max(initial=-1) + 1)
    one[codes] = values
    return sum_by(codes, values != one[codes], len(one)) > 0
