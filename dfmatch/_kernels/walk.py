"""The paper's Algorithm C. With ratio 1 it is Algorithm A."""

from dfmatch._kernels.caliper import allows
from dfmatch._kernels.compile import kernel
from dfmatch._types import Floats, Indices, Ints


@kernel
def walk(
    x: Floats,
    x_starts: Ints,
    y: Floats,
    y_starts: Ints,
    width: float,
    address: int,
    ratio: int,
    owner: Indices,
) -> int:
    """Returns the number of pairs. With an empty `owner` it only counts."""
    pairs = 0
    for stratum in range(len(x_starts) - 1):
        i, j, taken = x_starts[stratum], y_starts[stratum], 0
        x_stop, y_stop = x_starts[stratum + 1], y_starts[stratum + 1]
        while i < x_stop and j < y_stop:
            if allows(x[i], y[j], width, address):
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
