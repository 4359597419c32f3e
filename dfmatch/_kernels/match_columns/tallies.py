"""What the match columns need to know of each set, and which rows are matched."""

from typing import NamedTuple

from dfmatch._kernels.arrays import Sets, Sorted
from dfmatch._kernels.compiler.costs import Cost
from dfmatch._kernels.compiler.decorators import kernel
from dfmatch._kernels.match_columns.row_set import count_members, insert, prepare, rank
from dfmatch._types import Floats, Indices, Ints

# The columns of `counts`. FIRST_ROW becomes the set's number once the sets are ranked.
TREATED, CONTROLS, A_CONTROL, FIRST_ROW = 0, 1, 2, 3


class Tallies(NamedTuple):
    """A row for each set, at the index of the treated row that names it."""

    counts: Indices
    mean: Floats  # Of its pairs' distances.


@kernel(cost=Cost(2), compile_seconds=0.5)
def tally_sets(
    treated: Sorted, controls: Sorted, sets: Sets, unit: float, tallies: Tallies, largest: Floats
) -> None:
    (x, x_rows, _), y, (x_set, y_set), (counts, mean) = treated, controls.values, sets, tallies
    for j in range(len(y)):
        s = y_set[j]
        if s >= 0:
            counts[s, CONTROLS] += 1
            counts[s, A_CONTROL] = j
            distance = abs(x[s] - y[j])
            mean[s] += distance * unit
            largest[s] = max(largest[s], distance)
    for i in range(len(x)):
        s = x_set[i]
        if counts[s, TREATED] == 0 or x_rows[i] < counts[s, FIRST_ROW]:
            counts[s, FIRST_ROW] = x_rows[i]
        counts[s, TREATED] += 1
        if s != i:
            distance = abs(x[i] - y[counts[s, A_CONTROL]])
            mean[s] += distance * unit
            largest[s] = max(largest[s], distance)
    for s in range(len(x)):
        pairs = counts[s, TREATED] * counts[s, CONTROLS]
        # Rounding must not lift a mean above its largest term, and so above the caliper.
        mean[s] = min(mean[s] / pairs / unit, largest[s]) if pairs > 1 else largest[s]


@kernel()
def order_by_controls(y_rows: Indices, y_set: Indices, counts: Indices) -> None:
    """Makes FIRST_ROW that of each set's controls."""
    for s in range(len(counts)):
        counts[s, FIRST_ROW] = 2**31 - 1
    for j in range(len(y_rows)):
        if y_set[j] >= 0:
            counts[y_set[j], FIRST_ROW] = min(counts[y_set[j], FIRST_ROW], y_rows[j])


@kernel()
def number_sets(counts: Indices, first_rows: Ints) -> None:
    for s in range(len(counts)):
        prepare(first_rows, counts[:, FIRST_ROW], s)
        if counts[s, CONTROLS]:
            insert(first_rows, counts[s, FIRST_ROW])
    count_members(first_rows)
    for s in range(len(counts)):
        prepare(first_rows, counts[:, FIRST_ROW], s)
        if counts[s, CONTROLS]:
            counts[s, FIRST_ROW] = rank(first_rows, counts[s, FIRST_ROW])


@kernel()
def mark_matched(treated: Sorted, controls: Sorted, sets: Sets, matched: Ints) -> None:
    x_rows, y_rows, (x_set, y_set) = treated.rows, controls.rows, sets
    for i in range(len(x_rows)):
        if x_set[i] != i:
            insert(matched, x_rows[i])
    for j in range(len(y_rows)):
        prepare(matched, y_rows, j)
        if y_set[j] >= 0:
            insert(matched, y_rows[j])
            insert(matched, x_rows[y_set[j]])
    count_members(matched)
