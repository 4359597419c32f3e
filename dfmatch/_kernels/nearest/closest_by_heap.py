"""Closest pair first, for a width function that may allow a control beyond one that it refuses.

Each treated row has two *looks*, one below and one above. They wait in a heap by distance. A
refused look is parked on its control, and goes on when another row takes that control. Of
identical treated rows only the first one waiting looks, or each take would send them all on.
"""

import heapq
import math

import numpy as np

from dfmatch._kernels.calipers.width import Width, allows
from dfmatch._kernels.compiler.costs import Cost
from dfmatch._kernels.compiler.decorators import helper, kernel
from dfmatch._kernels.nearest.bitset import contains
from dfmatch._kernels.nearest.free_rows import Pool, index_of
from dfmatch._kernels.nearest.neighbours import neighbour
from dfmatch._kernels.nearest.taking import Rules, Taken, must_stop, record


@helper
def _is_twin(treated: Pool, i: int) -> bool:
    """Whether slot i is just like the one before it."""
    if i == len(treated.scores) or treated.tie_start[i] == i:
        return False
    for column in range(len(treated.limits)):
        if treated.values[i, column] != treated.values[i - 1, column]:
            return False
    return True


@kernel(cost=Cost(20), compile_seconds=5, allocates=True)
def match_closest_by_heap(treated: Pool, controls: Pool, rules: Rules, taken: Taken) -> None:
    width = Width(math.inf, rules.function)
    looks = 2 * len(treated.scores)
    last_pass = np.full(len(treated.scores), -1, np.int64)
    parked, parked_in = np.full((2, len(controls.scores)), -1, np.int64)
    parked_before = np.full(looks, -1, np.int64)
    heap = [(0.0, 0, 0, 0)]  # (distance, treated index, look, control). This only fixes the type.
    heap.pop()
    for number in range(rules.ratio):
        pairs = 0
        moving = [look for look in range(looks) if not _is_twin(treated, look >> 1)]
        while moving or heap:
            if must_stop(rules):
                return
            if moving:
                look = moving.pop()
                i = look >> 1
                j = neighbour(treated, i, controls, look & 1 == 0)
                if j >= 0:
                    distance = abs(treated.scores[i] - controls.scores[j])
                    heapq.heappush(heap, (distance, index_of(treated, i), look, j))
                continue
            _, _, look, j = heapq.heappop(heap)
            i = look >> 1
            if last_pass[i] == number:
                continue
            waiting = parked[j] if parked_in[j] == number else -1
            if not contains(controls.words, j):
                moving.append(look)
            elif allows(treated.scores[i], controls.scores[j], width):
                record(treated, i, controls, j, number, taken)
                last_pass[i] = number
                pairs += 1
                if _is_twin(treated, i + 1):
                    moving.extend([2 * i + 2, 2 * i + 3])
                while waiting >= 0:
                    moving.append(waiting)
                    waiting = parked_before[waiting]
            else:
                parked_before[look], parked[j], parked_in[j] = waiting, look, number
        if pairs == 0:
            break
