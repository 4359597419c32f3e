"""The paper's Algorithm C. With ratio 1 it is Algorithm A."""

from dfmatch._kernels.arrays import Sorted
from dfmatch._kernels.calipers.width import Width, allows
from dfmatch._kernels.compiler.decorators import kernel
from dfmatch._types import Indices


@kernel()
def walk(treated: Sorted, controls: Sorted, width: Width, ratio: int, owner: Indices) -> int:
    """Returns the number of pairs. With an empty `owner` it only counts."""
    (x, _, x_starts), (y, _, y_starts) = treated, controls
    pairs = 0
    for stratum in range(len(x_starts) - 1):
        i, j, taken = x_starts[stratum], y_starts[stratum], 0
        x_stop, y_stop = x_starts[stratum + 1], y_starts[stratum + 1]
        while i < x_stop and j < y_stop:
            if allows(x[i], y[j], width):
                if len(owner):
                    owner[j] = i
                pairs += 1
                taken += 1
                j += 1
                if taken == ratio:
                    i, taken = i + 1, 0
            elif x[i] < y[j]:
                i, taken = i + 1, 0
            else:
                j += 1
    return pairs
