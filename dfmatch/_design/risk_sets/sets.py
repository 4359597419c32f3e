"""Lays a cohort out for the sweep, and runs it."""

import math
from functools import partial
from typing import NamedTuple

import numpy as np

from dfmatch._columns.inputs import Whole
from dfmatch._design.matching.row_order import is_material
from dfmatch._design.risk_sets.cohort import Cohort
from dfmatch._engine.monitor import monitored
from dfmatch._engine.randomness import random_at
from dfmatch._engine.sorting import sort_rows
from dfmatch._engine.threads import run_in_slices
from dfmatch._errors import MatchError, warn
from dfmatch._kernels.arrays import read_only
from dfmatch._kernels.monitor import new_monitor
from dfmatch._kernels.risk_sets.choice import Choice, CohortLayout
from dfmatch._kernels.risk_sets.pool import empty_pool
from dfmatch._kernels.risk_sets.sweep import (
    Cases,
    DrawRules,
    Events,
    gather_spans,
    number_cells,
    sweep,
)
from dfmatch._types import Indices

MOST_CONTROLS = 100_000_000
_FEWEST_TIES = 20


class RiskSets(NamedTuple):
    """As indices into the cohort."""

    cases: Indices
    sizes: Indices
    controls: Indices  # Those of each case in turn.


def find_sets(cohort: Cohort, plan: DrawRules, caliper: float, seed: int, whole: Whole) -> RiskSets:
    size = len(cohort.times)
    if np.isnan(cohort.times).all():
        return RiskSets(*np.empty((3, 0), np.int32))
    layout, strata = _layout(cohort, caliper), cohort.strata
    rows = layout.rows
    is_case = ~np.isnan(cohort.times)
    places = np.empty(size, np.int32)
    case_places = np.flatnonzero(is_case[rows])
    places[rows[case_places]] = case_places
    cases = np.flatnonzero(is_case).astype(np.int32)
    times = cohort.times[cases]
    # One who is used up in one stratum must be missing from the next that they move to.
    by_stratum = plan.reuses or cohort.people is None
    order = sort_rows(times, strata[cases] if by_stratum else None, cohort.stratum_count).rows
    cases = cases[order]
    case_rows = whole.numbers_of(cases if cohort.rows is None else cohort.rows[cases])
    seeds = random_at(case_rows, seed).astype(np.int64)
    turns = Cases(places[cases], strata[cases], times[order], seeds, np.zeros(len(cases), np.int32))
    events = _events(cohort, rows, float(times.min()), float(times.max()))
    people = np.empty(0, np.int32) if by_stratum or cohort.people is None else cohort.people[rows]

    def run(plan: DrawRules, room: int) -> tuple[Indices, int]:
        choice = Choice(
            np.empty(room, np.int32),
            np.zeros(size, np.int32),
            np.empty((12, 4), np.int64),
            np.zeros(4, np.int64),
        )
        entries, exits = (side._replace(nexts=side.starts[:-1].copy()) for side in events)
        is_spent, monitor = np.zeros(int(people.max(initial=-1)) + 1, bool), new_monitor()
        pool = empty_pool(size)
        work = partial(
            sweep, layout, pool, entries, exits, turns, plan, choice, people, is_spent, monitor
        )
        return choice.taken, monitored(monitor, size, len(cases), work)

    room = len(cases) * min(plan.ratio, size) if plan.reuses else size
    if room > max(MOST_CONTROLS, size):
        run(plan._replace(only_counts=True), 0)
        room = int(turns.sizes.sum(dtype=np.int64))
        _check_room(room, size)
    taken, tied = run(plan, room)
    if (
        not plan.draws
        and tied >= _FEWEST_TIES
        and is_material(tied, len(cases) + int(turns.sizes.sum()))
    ):
        warn(
            "row order",
            f"{tied:,} of {len(cases):,} cases had more equally near controls than they could "
            "take, and took the earliest rows. Row order then decides who serves, and a few "
            "people may serve again and again.",
            "Pass seed= to draw among them.",
        )
    return RiskSets(cases, turns.sizes, rows[taken[: turns.sizes.sum(dtype=np.int64)]])


def _check_room(room: int, size: int) -> None:
    if room > max(MOST_CONTROLS, size):
        raise MatchError(
            f"the sets would have up to {room:,} controls, and the limit is "
            f"{max(MOST_CONTROLS, size):,}. Lower ratio, or narrow the sets with group_by."
        )


def _layout(cohort: Cohort, caliper: float) -> CohortLayout:
    """The score or the first limit is the axis, and the next limit makes the cells."""
    size, limits = len(cohort.times), list(cohort.within)
    if cohort.scores is not None:
        limits.insert(0, (cohort.scores, caliper))
    (axis, width), *others = limits or [(np.zeros(size), math.inf)]
    cells, count = cohort.strata, cohort.stratum_count
    if others:
        ordered, cells = sort_rows(others[0][0], cells, count), np.empty(size, np.int32)
        count = number_cells(ordered, others[0][1], cells)
    values, rows, starts = sort_rows(axis, cells, count)
    table = np.empty((size, len(others)))
    for at, (column, _) in enumerate(others):
        table[:, at] = column[rows]
    return CohortLayout(
        values, width, rows, starts, table, np.array([limit for _, limit in others], np.float64)
    )


def _events(cohort: Cohort, rows: Indices, earliest: float, latest: float) -> list[Events]:
    """Entries and exits by stratum and time, of the rows that are at risk for any case's time."""
    count, codes = cohort.stratum_count, np.arange(cohort.stratum_count, dtype=np.int32)
    strata = np.repeat(codes, np.bincount(cohort.strata, minlength=count))
    given, spans = (read_only(cohort.first), read_only(cohort.last)), np.empty((2, len(rows)))
    run_in_slices(gather_spans, len(rows), *given, rows, earliest, latest, spans)
    first, last = spans
    never = np.flatnonzero(first > last)  # These go to a stratum that has no case.
    strata[never], first[never], last[never] = count, earliest, earliest
    return [
        Events(*sort_rows(times, strata, count + 1), np.empty(0, np.int64))
        for times in (first, last)
    ]
