"""A *pulse* calls Python every so many searches, to show progress and let Ctrl-C in."""

import numpy as np

from dfmatch._kernels.compiler.decorators import helper
from dfmatch._kernels.compiler.instructions import call_at
from dfmatch._types import Ints

# EVERY is negative for "never", and Python sets it to 0 for "stop".
ADDRESS, EVERY, SEARCHES, PROGRESS = range(4)


def no_pulse() -> Ints:
    return np.array([0, -1, 0, 0], np.int64)


@helper
def beat(pulse: Ints, progress: int) -> bool:
    """Counts a search, and returns whether to stop."""
    pulse[SEARCHES] += 1
    pulse[PROGRESS] += progress
    if pulse[SEARCHES] == pulse[EVERY]:
        call_at(pulse[ADDRESS], float(pulse[PROGRESS]), 0.0)
        pulse[SEARCHES] = pulse[PROGRESS] = 0
    return bool(pulse[EVERY] == 0)
