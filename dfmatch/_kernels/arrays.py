"""What several families of kernels share, such as the arrays that travel together."""

from typing import NamedTuple

import numpy as np

from dfmatch._kernels.compiler.decorators import helper, twinned_helper
from dfmatch._types import Floats, Indices, Ints, Mask, Numbers


class Sorted(NamedTuple):
    """Rows in order of a code, such as the stratum, and then of a value."""

    values: Floats
    rows: Indices  # Where each came from.
    starts: Ints  # Code c is values[starts[c]:starts[c + 1]].

    def codes(self) -> Indices:
        return np.repeat(np.arange(len(self.starts) - 1, dtype=np.int32), np.diff(self.starts))

    def tie_starts(self) -> Mask:
        """Whether each row is the first with its code and value."""
        is_first = np.ones(len(self.values) + 1, bool)
        is_first[1:-1] = self.values[1:] != self.values[:-1]
        is_first[self.starts] = True
        return is_first[:-1]


class Sets(NamedTuple):
    """The set of each sorted row, named by the index of one of its treated rows.

    An unmatched control has -1. An unmatched treated row is alone in its set.
    """

    of_treated: Indices
    of_control: Indices


class Pairs(NamedTuple):
    """Sorted indices, in which a control may recur."""

    treated: Indices
    control: Indices


class Measured(NamedTuple):
    """Pairs whose distances are not those of their scores."""

    pairs: Pairs
    distances: Floats


def read_only(values: Numbers) -> Floats:
    """As one type for kernels: Polars' arrays are read-only, and to numba that is another type."""
    floats: Floats = np.require(values, np.float64, ["C", "A"]).view()
    floats.flags.writeable = False
    return floats


@twinned_helper(lambda index: int(index))
def widen(index: int) -> int:
    """A 32-bit index as 64 bits, so that each helper that gets it compiles for one type only."""
    return index + 0  # numba adds integers in 64 bits, but its int() keeps their width.


@helper
def first_past(y: Floats, start: int, stop: int, x: float, offset: float, or_equal: bool) -> int:
    """The first y with y - x above `offset`, as calipers test. x + offset would round otherwise."""
    while start < stop:
        middle = (start + stop) >> 1
        if y[middle] - x > offset or (or_equal and y[middle] - x == offset):
            stop = middle
        else:
            start = middle + 1
    return start


@helper
def square(value: float) -> float:
    return value * value


@twinned_helper(lambda index: index)
def unsigned(index: int) -> int:
    """An index that is not negative. numba then leaves out its test for counting from the end."""
    return np.uint64(index)  # type: ignore[return-value]


@twinned_helper(lambda first, second: (int(first) * second + 2**63) % 2**64 - 2**63)
def wrapping_product(first: int, second: int) -> int:
    """The low 64 bits, with a sign. Python's own product would keep all the others."""
    return first * second


@helper
def float_bits(value: float) -> int:
    """For floats that are not negative, these sort as the floats do."""
    return np.float64(value).view(np.int64)  # type: ignore[return-value]
