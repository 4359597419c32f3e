"""The paper's Algorithm D, for up to `ratio` controls a treated row."""

from typing import NamedTuple

from dfmatch._kernels.arrays import Sorted
from dfmatch._kernels.calipers.width import Width, allows
from dfmatch._kernels.compiler.costs import Cost
from dfmatch._kernels.compiler.decorators import helper, kernel
from dfmatch._types import Floats, Indices, Ints

# The rows of a table of pieces, which has a column for each piece.
HEAD, STOP, TAKEN = 0, 1, 2


class Pieces(NamedTuple):
    treated_breaks: Floats
    control_breaks: Floats
    treated_table: Ints  # Scratch, for one stratum at a time.
    control_table: Ints


@helper
def _cut(scores: Floats, start: int, stop: int, breaks: Floats, pieces: Ints) -> int:
    """Fills in a stratum's pieces that have rows, and returns how many there are."""
    count = 0
    for piece in range(len(breaks) + 1):
        head = start
        while start < stop and (piece == len(breaks) or scores[start] < breaks[piece]):
            start += 1
        if head < start:
            pieces[HEAD, count], pieces[STOP, count], pieces[TAKEN, count] = head, start, 0
            count += 1
    return count


@kernel(cost=Cost(5), compile_seconds=1)
def walk_pieces(
    treated: Sorted, controls: Sorted, pieces: Pieces, width: Width, ratio: int, owner: Indices
) -> None:
    """The lowest row left tries the head of each piece of the other group, in order."""
    (x, _, x_starts), (y, _, y_starts) = treated, controls
    x_breaks, y_breaks, xs, ys = pieces
    for stratum in range(len(x_starts) - 1):
        x_count = _cut(x, x_starts[stratum], x_starts[stratum + 1], x_breaks, xs)
        y_count = _cut(y, y_starts[stratum], y_starts[stratum + 1], y_breaks, ys)
        first_u = first_v = 0
        while first_u < x_count and first_v < y_count:
            u, v = first_u, first_v
            treated_is_lowest = x[xs[HEAD, u]] < y[ys[HEAD, v]]
            while u < x_count and v < y_count:
                i, j = xs[HEAD, u], ys[HEAD, v]
                if i < xs[STOP, u] and j < ys[STOP, v] and allows(x[i], y[j], width):
                    break
                if treated_is_lowest:
                    v += 1
                else:
                    u += 1
            if v == y_count:
                xs[HEAD, u] += 1
                xs[TAKEN, u] = 0
            elif u == x_count:
                ys[HEAD, v] += 1
            else:
                owner[ys[HEAD, v]] = xs[HEAD, u]
                ys[HEAD, v] += 1
                xs[TAKEN, u] += 1
                if xs[TAKEN, u] == ratio:
                    xs[HEAD, u] += 1
                    xs[TAKEN, u] = 0
            while first_u < x_count and xs[HEAD, first_u] == xs[STOP, first_u]:
                first_u += 1
            while first_v < y_count and ys[HEAD, first_v] == ys[STOP, first_v]:
                first_v += 1
