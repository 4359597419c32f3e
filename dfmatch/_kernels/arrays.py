"""The arrays that travel together through several families of kernels."""

from typing import NamedTuple

import numpy as np

from dfmatch._kernels.compiler.decorators import helper
from dfmatch._types import Floats, Indices, Ints, Mask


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


@helper
def widen(index: int) -> int:
    """A 32-bit index as 64 bits, so that each helper that gets it compiles for one type only."""
    return index + 0  # numba adds integers in 64 bits, but its int() keeps their width.
