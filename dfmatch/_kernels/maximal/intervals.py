"""The most pairs when each treated row accepts an interval of the controls (Glover 1967)."""

import heapq
from typing import NamedTuple

import numpy as np

from dfmatch._kernels.arrays import Sorted, first_past
from dfmatch._kernels.compiler.decorators import kernel
from dfmatch._types import Floats, Indices


class Intervals(NamedTuple):
    """Treated row i accepts the controls in range(opens[i], ends[i])."""

    opens: Indices
    ends: Indices


@kernel()
def find_intervals(treated: Sorted, controls: Sorted, widths: Floats, intervals: Intervals) -> None:
    (x, _, x_starts), (y, _, y_starts) = treated, controls
    opens, ends = intervals
    for stratum in range(len(x_starts) - 1):
        start, stop = y_starts[stratum], y_starts[stratum + 1]
        for i in range(x_starts[stratum], x_starts[stratum + 1]):
            opens[i] = first_past(y, start, stop, x[i], -widths[i], True)
            ends[i] = first_past(y, start, stop, x[i], widths[i], False)


@kernel(allocates=True)
def match_intervals(by_opening: Indices, intervals: Intervals, ratio: int, owner: Indices) -> None:
    """Gives each control, left to right, to the open interval that ends first."""
    opens, ends = intervals
    taken = np.zeros(len(opens), np.int32)
    heap = [np.int64(0)]  # Entries pack (end, treated index). The first only fixes the type.
    heap.pop()
    opened = 0
    for j in range(len(owner)):
        while opened < len(opens) and opens[by_opening[opened]] <= j:
            i = by_opening[opened]
            heapq.heappush(heap, (np.int64(ends[i]) << 32) | i)
            opened += 1
        while heap and heap[0] >> 32 <= j:
            heapq.heappop(heap)
        if heap:
            i = heap[0] & 0xFFFF_FFFF
            owner[j] = i
            taken[i] += 1
            if taken[i] == ratio:
                heapq.heappop(heap)
