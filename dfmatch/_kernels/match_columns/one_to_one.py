"""The match columns of plain pairs, which need no tallies."""

from typing import NamedTuple

from dfmatch._kernels.arrays import Sorted, widen
from dfmatch._kernels.compiler.decorators import helper, kernel
from dfmatch._kernels.compiler.instructions import prefetch
from dfmatch._kernels.match_columns.row_set import count_members, insert, prepare, rank
from dfmatch._kernels.match_columns.scatter import Output
from dfmatch._types import Indices, Ints

_AHEAD = 16  # Rows between asking for a place in memory and using it.


class Partners(NamedTuple):
    treated: Sorted
    controls: Sorted
    owner: Indices


@kernel
def mark_side(partners: Partners, is_treated: bool, members: Ints) -> None:
    """Makes the row set of one group's matched rows."""
    owner = partners.owner
    rows = partners.treated.rows if is_treated else partners.controls.rows
    for j in range(len(owner)):
        if owner[j] >= 0:
            at = widen(owner[j]) if is_treated else j
            prepare(members, rows, at)
            insert(members, rows[at])
    count_members(members)


@helper
def _place(output: Output, row: int) -> int:
    return rank(output.places, row) if len(output.places) else row


@kernel
def scatter_pairs(
    partners: Partners, leaders: Ints, by_treated: bool, output: Output, start: int, stop: int
) -> None:
    """A pair's id is its rank in `leaders`: the row set of the treated, or else of the controls."""
    (x, x_rows, _), (y, y_rows, _), owner = partners
    for j in range(start, stop):
        soon = min(j + _AHEAD, stop - 1)
        if owner[soon] >= 0:
            prepare(
                leaders,
                x_rows if by_treated else y_rows,
                widen(owner[soon]) if by_treated else soon,
            )
            if len(output.places):
                prepare(output.places, x_rows, widen(owner[soon]))
                prepare(output.places, y_rows, soon)
            for row in (x_rows[owner[soon]], y_rows[soon]):
                prefetch(output.ids, _place(output, widen(row)))
                prefetch(output.distances, _place(output, widen(row)))
        i = owner[j]
        if i >= 0:
            number = rank(leaders, x_rows[i] if by_treated else y_rows[j])
            for row in (x_rows[i], y_rows[j]):
                at = _place(output, widen(row))
                output.ids[at], output.distances[at] = number, abs(x[i] - y[j])
