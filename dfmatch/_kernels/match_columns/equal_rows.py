"""How many matched rows had an equal that could have taken their place."""

from dfmatch._kernels.arrays import Sorted, unsigned
from dfmatch._kernels.compiler.decorators import kernel
from dfmatch._types import Indices


@kernel()
def count_uses(owner: Indices, of_treated: Indices, of_controls: Indices) -> None:
    """`of_treated` has a last place, for the controls that have no owner."""
    for j in range(len(owner)):
        of_treated[owner[j]] += 1
        of_controls[j] = owner[j] >= 0


@kernel()
def count_among_equals(group: Sorted, uses: Indices) -> tuple[int, int]:
    """The rows in use whose equals were not all used alike, and those that have any equal."""
    values, _, starts = group
    chosen = tied = 0
    for code in range(len(starts) - 1):
        start, stop = starts[code], starts[code + 1]
        while start < stop:
            end, used, differ, value, first = start, 0, False, values[start], uses[start]
            while end < stop and values[unsigned(end)] == value:
                used += uses[unsigned(end)] > 0
                differ |= uses[unsigned(end)] != first
                end += 1
            chosen += used * differ
            tied += used * (end - start > 1)
            start = end
    return chosen, tied
