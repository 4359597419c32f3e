"""A monitor is two numbers that a long kernel shares with the thread that waits for it."""

import numpy as np

from dfmatch._kernels.compiler.decorators import helper
from dfmatch._kernels.compiler.instructions import load_afresh
from dfmatch._types import Ints

PROGRESS, STOP = range(2)


def new_monitor() -> Ints:
    return np.zeros(2, np.int64)


@helper
def should_stop(monitor: Ints, progress: int) -> bool:
    """Adds to the progress, and looks at the flag."""
    monitor[PROGRESS] += progress
    return load_afresh(monitor, STOP) != 0
