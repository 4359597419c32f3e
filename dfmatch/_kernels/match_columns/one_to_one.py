"""The match columns of plain pairs, which need no tallies."""

from typing import NamedTuple

import numpy as np

from dfmatch._kernels.arrays import Sorted, widen
from dfmatch._kernels.compiler.costs import Cost
from dfmatch._kernels.compiler.decorators import helper, kernel
from dfmatch._kernels.compiler.instructions import prefetch
from dfmatch._kernels.match_columns.row_set import (
    count_members,
    insert,
    prepare,
    rank,
    ranks_in_numpy,
    row_set_in_numpy,
)
from dfmatch._kernels.match_columns.scatter import Output
from dfmatch._types import Indices, Ints

_AHEAD = 16  # Rows between asking for a place in memory and using it.


class Partners(NamedTuple):
    treated: Sorted
    controls: Sorted
    owner: Indices


def _paired(partners: Partners, start: int = 0, stop: int | None = None) -> tuple[Indices, Ints]:
    controls = start + np.flatnonzero(partners.owner[start:stop] >= 0)
    return partners.owner[controls], controls


def _mark_in_numpy(partners: Partners, is_treated: bool, members: Ints) -> None:
    i, j = _paired(partners)
    row_set_in_numpy(members, partners.treated.rows[i] if is_treated else partners.controls.rows[j])


@kernel(twin=_mark_in_numpy, cost=Cost(0.03), compile_seconds=0.5)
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


def _scatter_in_numpy(
    partners: Partners, leaders: Ints, by_treated: bool, output: Output, start: int, stop: int
) -> None:
    (x, x_rows, _), (y, y_rows, _), _ = partners
    i, j = _paired(partners, start, stop)
    numbers = ranks_in_numpy(leaders, x_rows[i] if by_treated else y_rows[j])
    for rows in (x_rows[i], y_rows[j]):
        at = ranks_in_numpy(output.places, rows) if len(output.places) else rows
        output.ids[at], output.distances[at] = numbers, np.abs(x[i] - y[j])


@kernel(twin=_scatter_in_numpy, cost=Cost(0.1), compile_seconds=0.7)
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
