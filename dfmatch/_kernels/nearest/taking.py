"""What a treated row may take, and the record of what it took."""

from typing import NamedTuple

from dfmatch._kernels.arrays import widen
from dfmatch._kernels.calipers.width import PYTHON, Width
from dfmatch._kernels.compiler.decorators import helper
from dfmatch._kernels.monitor import should_stop
from dfmatch._kernels.nearest.free_rows import Pool, index_of, set_free
from dfmatch._types import Floats, Indices, Ints


class Rules(NamedTuple):
    widths: Floats  # One for each treated slot, or one for all.
    function: Ints  # As in `Width`.
    ratio: int
    min_ratio: int
    monitor: Ints


class Taken(NamedTuple):
    owner: Indices
    passes: Indices  # The pass in which each control was taken. Empty if that is not needed.


@helper
def width_for(rules: Rules, i: int) -> Width:
    return Width(rules.widths[i if len(rules.widths) > 1 else 0], rules.function)


@helper
def must_stop(rules: Rules) -> bool:
    """Counts a search."""
    if len(rules.function) and not rules.function[PYTHON]:  # The width function has had a fault.
        return True
    return should_stop(rules.monitor, widen(1))


@helper
def record(treated: Pool, i: int, controls: Pool, j: int, number: int, taken: Taken) -> None:
    """Takes control j for treated row i, in pass `number`."""
    set_free(controls, j, False)
    taken.owner[index_of(controls, j)] = index_of(treated, i)
    if len(taken.passes):
        taken.passes[index_of(controls, j)] = number
