"""How far up the other group each row can reach."""

from dfmatch._kernels.arrays import Sorted
from dfmatch._kernels.calipers.width import Width, allows
from dfmatch._kernels.compiler.decorators import kernel
from dfmatch._types import Indices


@kernel
def find_reach(
    seekers: Sorted, others: Sorted, width: Width, own_is_treated: bool, reach: Indices
) -> None:
    """`reach[i]` ends the other group's rows that lie below row i or within its caliper."""
    (own, _, own_starts), (other, _, other_starts) = seekers, others
    for stratum in range(len(own_starts) - 1):
        j, stop = other_starts[stratum], other_starts[stratum + 1]
        for i in range(own_starts[stratum], own_starts[stratum + 1]):
            while j < stop:
                x, y = (own[i], other[j]) if own_is_treated else (other[j], own[i])
                if other[j] > own[i] and not allows(x, y, width):
                    break
                j += 1
            reach[i] = j
