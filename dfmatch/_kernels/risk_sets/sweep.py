"""Takes the cases in time order, and keeps the pool up to date."""

from typing import NamedTuple

from dfmatch._kernels.arrays import Sorted, widen
from dfmatch._kernels.compiler.costs import Cost
from dfmatch._kernels.compiler.decorators import kernel
from dfmatch._kernels.compiler.instructions import prefetch
from dfmatch._kernels.monitor import should_stop
from dfmatch._kernels.risk_sets.choice import (
    PLACE,
    RANDOM,
    TIED,
    TURN,
    Choice,
    CohortLayout,
    draw,
    find_candidates,
    take_nearest,
)
from dfmatch._kernels.risk_sets.pool import AtRisk, set_member
from dfmatch._types import Floats, Indices, Ints, Mask


class DrawRules(NamedTuple):
    ratio: int
    min_ratio: int
    reuses: bool
    takes_nearest: bool
    draws: bool
    only_counts: bool  # Then `sizes` gets a bound on each case's controls, and none is taken.


class Events(NamedTuple):
    """The first, or the last, time at risk of each place, by stratum and time."""

    times: Floats
    places: Indices
    starts: Ints
    nexts: Ints  # For each stratum: its first event that is still to come.


class Cases(NamedTuple):
    places: Indices
    strata: Indices
    times: Floats
    seeds: Ints
    sizes: Indices


@kernel()
def number_cells(ordered: Sorted, limit: float, cells: Indices) -> int:
    """Cuts strata into cells as wide as the limit. An empty one parts those out of reach."""
    values, rows, starts = ordered
    cell = 0
    for stratum in range(len(starts) - 1):
        first = starts[stratum]
        if first < starts[stratum + 1]:
            cell += 1
            for at in range(first, starts[stratum + 1]):
                if values[at] - values[first] > limit:
                    cell, first = cell + 1 + (values[at] - values[at - 1] > limit), at
                cells[rows[at]] = cell
            cell += 1
    return cell + 1


@kernel()
def gather_spans(
    first: Floats,
    last: Floats,
    rows: Indices,
    low: float,
    high: float,
    spans: Floats,
    start: int,
    stop: int,
) -> None:
    """By place, and cut to the cases' times. NumPy's gather waits for each cache miss."""
    for at in range(start, stop):
        ahead = widen(rows[min(at + 24, stop - 1)])
        prefetch(first, ahead)
        prefetch(last, ahead)
        spans[0, at], spans[1, at] = max(first[rows[at]], low), min(last[rows[at]], high)


@kernel(cost=Cost(25), compile_seconds=6)
def sweep(
    layout: CohortLayout,
    pool: AtRisk,
    entries: Events,
    exits: Events,
    cases: Cases,
    plan: DrawRules,
    choice: Choice,
    people: Indices,
    is_spent: Mask,
    monitor: Ints,
) -> int:
    """Returns how many cases had a tie decided by row order. `people` may be empty."""
    end = 0
    for turn in range(len(cases.times)):
        if should_stop(monitor, 1):
            break
        stratum, time = cases.strata[turn], cases.times[turn]
        at, stop = entries.nexts[stratum], entries.starts[stratum + 1]
        while at < stop and entries.times[at] <= time:
            place = widen(entries.places[at])
            set_member(pool, place, len(people) == 0 or not is_spent[people[place]])
            at += 1
        entries.nexts[stratum], at = at, exits.nexts[stratum]
        while at < stop and exits.times[at] < time:
            set_member(pool, widen(exits.places[at]), False)
            at += 1
        exits.nexts[stratum] = at

        state = choice.state
        state[PLACE], state[TURN], state[RANDOM] = cases.places[turn], turn + 1, cases.seeds[turn]
        cells, total = find_candidates(layout, pool, choice)
        size = min(total, plan.ratio)
        if size >= plan.min_ratio and not plan.only_counts:
            if plan.takes_nearest:
                size = take_nearest(layout, pool, choice, cells, plan.draws, end, end + size) - end
            else:
                size = draw(layout, pool, choice, 0, cells, end, end + size) - end
        cases.sizes[turn] = size = size if size >= plan.min_ratio else 0
        for at in range(end, end if plan.reuses else end + size):
            set_member(pool, widen(choice.taken[at]), False)
            if len(people):
                is_spent[people[choice.taken[at]]] = True
        end += size
    return int(choice.state[TIED])
