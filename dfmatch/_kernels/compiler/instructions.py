"""Single machine instructions that numba has no public name for.

Each has a Python body, which defines it and runs until its kernel is compiled.
"""

import ctypes
from typing import Any

WIDTH_FUNCTION = ctypes.CFUNCTYPE(ctypes.c_double, ctypes.c_double, ctypes.c_double)


def count_bits(word: int) -> int:
    return int(word).bit_count()


def lowest_bit(word: int) -> int:
    return int(word & -word).bit_length() - 1


def highest_bit(word: int) -> int:
    return int(word).bit_length() - 1


def call_at(address: int, x: float, y: float) -> float:
    """Calls a C function by address, so that one cached kernel serves every caliper function."""
    return float(WIDTH_FUNCTION(address)(x, y))


def prefetch(array: Any, index: int) -> None:
    """Starts loading an element into the cache. It has no other effect."""


def load_afresh(array: Any, index: int) -> int:
    """An element that another thread may change, and that so must not be kept in a register."""
    return int(array[index])
