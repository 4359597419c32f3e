"""Writes each matched row's id, distance and weight at its place in the output."""

from typing import NamedTuple

from dfmatch._kernels.arrays import Sorted, widen
from dfmatch._kernels.compiler.costs import Cost
from dfmatch._kernels.compiler.decorators import kernel
from dfmatch._kernels.compiler.instructions import prefetch
from dfmatch._kernels.match_columns.row_set import prepare, rank
from dfmatch._kernels.match_columns.tallies import A_CONTROL, CONTROLS, FIRST_ROW, TREATED, Tallies
from dfmatch._types import Floats, Indices, Ints

_AHEAD = 16  # Rows between asking for a place in the output and writing it.


class Group(NamedTuple):
    is_treated: bool
    members: Sorted
    set_of: Indices
    other_scores: Floats


class Output(NamedTuple):
    places: Ints  # The row set of the output's rows. Empty if it has every input row.
    ids: Ints
    distances: Floats
    weights: Floats
    stands_for_treated: bool  # Whom the weights of each group add up to.
    stands_for_controls: bool


@kernel(cost=Cost(4), compile_seconds=0.7)
def scatter_group(group: Group, tallies: Tallies, output: Output, start: int, stop: int) -> None:
    is_treated, (scores, rows, _), set_of, other = group
    (counts, mean), places = tallies, output.places
    for k in range(start, stop):
        soon = min(k + _AHEAD, stop - 1)
        if len(places):
            prepare(places, rows, soon)
        if set_of[soon] >= 0:
            at = rank(places, rows[soon]) if len(places) else widen(rows[soon])
            prefetch(output.ids, at)
            prefetch(output.distances, at)
            prefetch(output.weights, at)
        s = set_of[k]
        if s < 0 or counts[s, CONTROLS] == 0:
            continue
        treated, controls = counts[s, TREATED], counts[s, CONTROLS]
        at = rank(places, rows[k]) if len(places) else widen(rows[k])
        output.ids[at] = counts[s, FIRST_ROW]
        if is_treated == (treated == 1):  # The set's centre.
            output.distances[at] = mean[s]
        else:
            output.distances[at] = abs(scores[k] - other[counts[s, A_CONTROL] if is_treated else s])
        stands_for = output.stands_for_treated * treated + output.stands_for_controls * controls
        output.weights[at] = stands_for / (treated if is_treated else controls)
