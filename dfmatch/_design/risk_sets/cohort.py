"""Reads and checks who was at risk when."""

from dataclasses import dataclass

import numpy as np
import polars as pl

from dfmatch._arguments import check_height
from dfmatch._columns.field import Data, Field, is_time
from dfmatch._columns.inputs import Inputs
from dfmatch._columns.missing import SKIP_THEM, Gaps, missing_rows, not_finite
from dfmatch._columns.numbers import read_finite
from dfmatch._columns.strata import add_key_gaps, number_strata
from dfmatch._columns.times import DAY, read_amounts
from dfmatch._engine.sorting import sort_rows
from dfmatch._errors import MatchError, warn
from dfmatch._types import Closed, Floats, Indices, Ints, Mask, Numbers

_FEWEST_TO_TELL = 30
_LONG_AGO = float(np.finfo(np.float64).min)


@dataclass(frozen=True)
class FollowUp:
    time: Field
    event: Field | None
    entry: Field | None
    exit: Field | None
    person: Field | None
    closed: Closed

    @property
    def times(self) -> list[Field]:
        return list(filter(None, (self.time, self.entry, self.exit)))


@dataclass(frozen=True)
class Cohort:
    """The usable rows. Each is at risk from `first` to `last`, both included."""

    rows: Ints | None  # In the input. None if they are all of it.
    is_case: Mask  # Of the input's rows.
    times: Floats
    first: Floats
    last: Floats
    people: Indices | None
    strata: Indices
    stratum_count: int
    within: list[tuple[Floats, float]]
    scores: Floats | None
    score_unit: float


def read_cohort(inputs: Inputs, follow_up: FollowUp, data: Data) -> Cohort:
    time, entry, exit, person = follow_up.time, follow_up.entry, follow_up.exit, follow_up.person
    height, gaps = len(data[time]), Gaps(inputs.missing, SKIP_THEM)
    check_height(height)
    fields = [*follow_up.times, *inputs.within, *filter(None, [inputs.score])]
    numbers = {field: read_amounts(field, data[field]) for field in fields}
    for field, values in numbers.items():
        if field.role in ("time", "exit"):  # These may be null, and follow-up may never end.
            gaps.add(field, np.isinf(values) if field is time else values == -np.inf)
        else:
            gaps.add(field, not_finite(values))
    add_key_gaps(gaps, [*inputs.keys, *filter(None, [person])], data)
    times, exits = numbers[time], numbers[exit] if exit else None
    if event := follow_up.event:
        is_case = _read_events(event, data[event], gaps) & np.isfinite(times)
        times, exits, exit = np.where(is_case, times, np.nan), times, time
    else:
        _check_case_times(time, times, exit, exits)
    usable = gaps.usable
    rows = None if usable is None else np.flatnonzero(usable)

    def pick(values: Numbers) -> Numbers:
        return values if rows is None else values[rows]

    people, case_times = None, times
    if person:  # A skipped row can still say when its person became a case.
        people, case_times = _people_and_case_times(person, data[person], times)
    size = len(pick(times))
    first = pick(numbers[entry]) if entry else np.full(size, _LONG_AGO, np.float64)
    last = np.full(size, np.inf) if exits is None else np.fmin(pick(exits), np.inf)
    if is_reversed := np.count_nonzero(last < first):
        raise MatchError(
            f"{exit} is before {entry} in {is_reversed:,} rows. Check that the two are not "
            "swapped, and mend those rows or filter them out."
        )
    if entry and follow_up.closed == "right":
        first = np.nextafter(first, np.inf)
    if follow_up.closed == "left":
        last = np.nextafter(last, -np.inf)
    _check_cases(follow_up, pick(times), first, np.inf if event else last)
    if person and people is not None:
        people = pick(people)
        _check_overlaps(follow_up, data[person], rows, people, first, last)
    ends = pick(case_times)
    ending = np.flatnonzero(ends <= last)
    last[ending] = np.nextafter(ends[ending], -np.inf)

    strata, count = number_strata([data[key] for key in inputs.keys], height)
    score = inputs.score
    return Cohort(
        rows=rows,
        is_case=np.isfinite(times),
        times=pick(times),
        first=first,
        last=last,
        people=people,
        strata=pick(strata),
        stratum_count=count,
        within=[(pick(numbers[field]), limit) for field, limit in inputs.within.items()],
        scores=pick(numbers[score]) if score else None,
        score_unit=DAY if score and is_time(data[score].dtype) else 1.0,
    )


def _read_events(event: Field, values: pl.Series, gaps: Gaps) -> Mask:
    codes = read_finite(event, values, gaps)
    if len(others := codes[np.isfinite(codes) & (codes != 0) & (codes != 1)]):
        raise MatchError(
            f"{event} must be 1 for a case and 0 for the rest, but has {others[0]:g}. Pass a "
            f"column that is true for a case, as df[{event.name!r}] == {others[0]:g}."
        )
    is_case: Mask = codes == 1
    return is_case


def not_a_time(time: Field, exit: Field | None) -> MatchError:
    end = repr(exit.name) if exit else "the_end_of_follow_up"
    return MatchError(
        f"{time} holds only 0 and 1, so it marks the cases and is not their time. As a time, it "
        f"would make a case of each 0. Call risk_set({end}, event={time.name!r})."
    )


def _check_case_times(time: Field, times: Floats, exit: Field | None, exits: Floats | None) -> None:
    never = int(np.count_nonzero(np.isnan(times)))
    if 2 * never >= len(times):
        return
    zeros, ones = np.count_nonzero(times == 0), np.count_nonzero(times == 1)
    is_longer = exits is None or bool((exits > 1).any())
    # Among a few rows that have nulls too, 0 and 1 may well be times.
    is_plain = not never or len(times) >= _FEWEST_TO_TELL
    if zeros and ones and zeros + ones + never == len(times) and is_longer and is_plain:
        raise not_a_time(time, exit)
    if not never and len(times) > 1:
        warn(
            "all cases",
            f"{time} is never null, so all {len(times):,} rows are cases.",
            "If it ends everyone's follow-up, pass the 0/1 column of cases as event=. If all "
            "really are cases, pass a column of ones.",
        )


def _people_and_case_times(person: Field, ids: pl.Series, times: Floats) -> tuple[Indices, Floats]:
    people, count = number_strata([ids], len(ids))
    nameless = missing_rows(ids)
    cases = np.flatnonzero(np.isfinite(times) & (True if nameless is None else ~nameless))
    counts = np.bincount(people[cases], minlength=count)
    if twice := np.count_nonzero(counts > 1):
        example = ids[int(cases[counts[people[cases]].argmax()])]
        raise MatchError(
            f"{twice:,} people in {person}, such as {example!r}, have a case time on two or more "
            "rows. Keep each person's first time, on the period in which it happens, and make the "
            "others null."
        )
    case_times = np.full(count, np.nan)
    case_times[people[cases]] = times[cases]
    return people, case_times[people]


def _check_cases(follow_up: FollowUp, times: Floats, first: Floats, last: Floats | float) -> None:
    if outside := np.count_nonzero((times < first) | (times > last)):
        low = "<" if follow_up.closed == "right" else "<="
        high = "<" if follow_up.closed == "left" else "<="
        raise MatchError(
            f"{outside:,} cases lie outside their own follow-up, which with "
            f"closed={follow_up.closed!r} is entry {low} time {high} exit. If they lie on an end, "
            "pass another closed=. Filter out those who were cases before entry, and make a time "
            "after exit null."
        )


def _check_overlaps(
    follow_up: FollowUp,
    ids: pl.Series,
    rows: Ints | None,
    people: Indices,
    first: Floats,
    last: Floats,
) -> None:
    lasting = np.flatnonzero(first <= last)
    ordered = sort_rows(first[lasting], people[lasting], int(people.max(initial=0)) + 1)
    order = lasting[ordered.rows]
    is_same = people[order[1:]] == people[order[:-1]]
    overlapping = order[1:][is_same & (ordered.values[1:] <= last[order[:-1]])]
    if len(overlapping):
        row = int(overlapping[0] if rows is None else rows[overlapping[0]])
        touching = " With closed='both', periods that touch overlap too: use 'right' or 'left'."
        raise MatchError(
            f"{len(overlapping):,} periods overlap an earlier one of the same person in "
            f"{follow_up.person}, as for {ids[row]!r}. Drop repeated rows, and give each period "
            "an entry and an exit no later than the next entry."
            + touching
            * (follow_up.closed == "both")
        )
