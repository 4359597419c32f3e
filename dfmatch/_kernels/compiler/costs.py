"""Guesses from a kernel's arguments at the time that it would take in Python."""

import math
from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np


def longest_array(*arguments: Any) -> int:
    lengths = (
        longest_array(*value) if isinstance(value, tuple) else len(value)
        for value in arguments
        if isinstance(value, tuple | np.ndarray)
    )
    return max(lengths, default=0)


class Cost(NamedTuple):
    microseconds: float  # For each row.
    rows: Callable[..., int] = longest_array


# For the parts of a larger piece of work that has a twin, and a `Pace`, of its own.
NEVER_IN_PYTHON = Cost(math.inf, lambda *_: 1)
