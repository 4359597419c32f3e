"""A monitor calls Python every so many searches, to show progress and let Ctrl-C in."""

import numpy as np

from dfmatch._kernels.compiler.decorators import helper
from dfmatch._kernels.compiler.instructions import call_at
from dfmatch._types import Ints

# EVERY is negative for "never", and Python sets it to 0 for "stop".
ADDRESS, EVERY, SEARCHES, PROGRESS = range(4)


def unmonitored() -> Ints:
    return np.array([0, -1, 0, 0], np.int64)


@helper
def should_stop(monitor: Ints, progress: int) -> bool:
    """Counts a search, and returns whether to stop."""
    monitor[SEARCHES] += 1
    monitor[PROGRESS] += progress
    if monitor[SEARCHES] == monitor[EVERY]:
        call_at(monitor[ADDRESS], float(monitor[PROGRESS]), 0.0)
        monitor[SEARCHES] = monitor[PROGRESS] = 0
    return bool(monitor[EVERY] == 0)
