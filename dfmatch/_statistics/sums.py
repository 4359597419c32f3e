"""Sums within groups."""

import numpy as np

from dfmatch._types import Floats, Indices, Ints, Numbers


def sum_by(codes: Indices | Ints, values: Numbers, count: int) -> Floats:
    return np.bincount(codes, values, count).astype(np.float64, copy=False)  # Even if empty.


def one_of_each(codes: Indices, values: Floats, count: int) -> tuple[Ints, Floats]:
    """The position of one row of each code, in order, and the total of that code's values."""
    a_row = np.full(count, -1, np.int64)
    a_row[codes] = np.arange(len(codes), dtype=np.int64)
    a_row = np.sort(a_row[a_row >= 0])
    return a_row, sum_by(codes, values, count)[codes[a_row]]


def run_starts(sizes: Ints) -> Ints:
    """Where runs of those sizes start, and where the last one ends."""
    return np.cumsum(np.append(0, sizes), dtype=np.int64)


def reduce_runs(values: Numbers, starts: Ints, ufunc: np.ufunc = np.add) -> Floats:
    """Of each run of rows from one of `starts` to the next, or 0 if it is empty."""
    filled, found = np.flatnonzero(np.diff(starts)), np.zeros(len(starts) - 1)
    found[filled] = ufunc.reduceat(values, starts[filled], dtype=np.float64)
    return found
