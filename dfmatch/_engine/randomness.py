"""Seeded random numbers that depend on a row's position alone.

A generator's stream would depend on which rows are drawn together, and so on how Spark splits a
table. This is SplitMix64 (Steele, Lea and Flood 2014), which can start at any position.
"""

import numpy as np
from numpy.typing import NDArray

from dfmatch._types import Floats, Indices, Ints


def random_at(positions: Indices | Ints, seed: int) -> Floats:
    start = _mix(np.array([seed % 2**64], np.uint64))
    state = start + (positions.astype(np.uint64) + np.uint64(1)) * np.uint64(0x9E3779B97F4A7C15)
    return (_mix(state) >> np.uint64(11)).astype(np.float64)


def _mix(state: NDArray[np.uint64]) -> NDArray[np.uint64]:
    for shift, multiplier in ((30, 0xBF58476D1CE4E5B9), (27, 0x94D049BB133111EB)):
        state ^= state >> np.uint64(shift)
        state *= np.uint64(multiplier)
    return state ^ (state >> np.uint64(31))
