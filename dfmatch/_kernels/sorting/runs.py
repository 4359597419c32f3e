"""A stable sort of runs that fit in cache: a counting pass into bins, then insertion sort.

A crowded bin is split again, by its values' bit patterns. That narrows their range at least 64
times, so no data takes more than a dozen passes.
"""

import math
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from dfmatch._kernels.arrays import Sorted, float_bits, unsigned, widen
from dfmatch._kernels.compiler.costs import NEVER_IN_PYTHON
from dfmatch._kernels.compiler.decorators import helper, kernel
from dfmatch._kernels.compiler.instructions import highest_bit
from dfmatch._kernels.vectors import extremes
from dfmatch._types import Floats, Indices, Ints

LONGEST_INSERTION = 32
MOST_BINS = 1 << 14


class Scratch(NamedTuple):
    """The first three are as long as the longest run."""

    values: Floats
    rows: Indices
    bins: NDArray[np.uint16]
    counts: Indices
    crowded: Ints  # A stack of (start, stop).


def scratch_for(longest: int) -> Scratch:
    counts = np.empty(min(4 * longest, MOST_BINS) + 2, np.int32)
    crowded = np.empty((longest // LONGEST_INSERTION + 1, 2), np.int64)
    return Scratch(
        np.empty(longest),
        np.empty(longest, np.int32),
        np.empty(longest, np.uint16),
        counts,
        crowded,
    )


@helper
def _rank(value: float) -> int:
    """An integer that sorts as the float does, and is the same for 0.0 and -0.0."""
    magnitude = float_bits(abs(value))
    return -magnitude if value < 0 else magnitude


@helper
def _insert_from(source: Floats, source_rows: Indices, values: Floats, rows: Indices) -> None:
    """The source may be the target itself."""
    largest = -math.inf
    for k in range(len(values)):
        value, row, at = source[k], source_rows[k], k
        if value < largest:
            while at > 0 and values[unsigned(at - 1)] > value:
                values[unsigned(at)], rows[unsigned(at)] = (
                    values[unsigned(at - 1)],
                    rows[unsigned(at - 1)],
                )
                at -= 1
        largest = max(largest, value)
        values[unsigned(at)], rows[unsigned(at)] = value, row


@helper
def _choose_bins(values: Floats, is_first: bool, bins: NDArray[np.uint16]) -> int:
    """Returns how many there are, or 0 if the values are all equal."""
    low, high = extremes(values)
    if low == high:
        return 0
    count = min(2 << highest_bit(len(values)), MOST_BINS)
    scale = (count - 1) / (high - low)
    if is_first and 0 < scale < math.inf:
        for k in range(len(values)):
            bins[k] = np.int32((values[k] - low) * scale)
    else:
        lowest = _rank(low)
        span = (_rank(high) >> 1) - (lowest >> 1)
        shift = max(highest_bit(span | 1) + 2 - highest_bit(count), 0)
        for k in range(len(values)):
            bins[k] = (_rank(values[k]) >> shift) - (lowest >> shift)
    return count + 1


@helper
def _split(
    values: Floats, rows: Indices, count: int, scratch: Scratch, start: int, depth: int
) -> int:
    """Into the scratch arrays, by bin. Stacks the crowded bins, and returns the stack's depth."""
    counts, bins = scratch.counts[:count], scratch.bins[: len(values)]
    for code in range(count):
        counts[code] = 0
    for k in range(len(values)):
        counts[bins[k]] += 1
    total = 0
    for code in range(count):
        size = counts[code]
        counts[code] = total
        if size > LONGEST_INSERTION:
            scratch.crowded[depth, 0], scratch.crowded[depth, 1] = (
                start + total,
                start + total + size,
            )
            depth += 1
        total += size
    for k in range(len(values)):
        at = unsigned(widen(counts[bins[k]]))
        counts[bins[k]] += 1
        scratch.values[at], scratch.rows[at] = values[k], rows[k]
    return depth


@kernel(cost=NEVER_IN_PYTHON)
def sort_runs(output: Sorted, bounds: Ints, scratch: Scratch) -> None:
    for run in range(len(bounds) - 1):
        first, last = bounds[run], bounds[run + 1]
        depth, splits, is_sorted = int(last - first > LONGEST_INSERTION), 0, False
        scratch.crowded[0, 0], scratch.crowded[0, 1] = first, last
        while depth:
            depth -= 1
            start, stop = scratch.crowded[depth, 0], scratch.crowded[depth, 1]
            values, rows = output.values[start:stop], output.rows[start:stop]
            count = _choose_bins(values, splits == 0, scratch.bins)
            depth = _split(values, rows, count, scratch, start, depth) if count else depth
            is_sorted, splits = splits == 0 and depth == 0, splits + 1
            if count and is_sorted:
                _insert_from(scratch.values, scratch.rows, values, rows)
            elif count:
                for k in range(len(values)):
                    values[k], rows[k] = scratch.values[k], scratch.rows[k]
        if not is_sorted:
            values, rows = output.values[first:last], output.rows[first:last]
            _insert_from(values, rows, values, rows)
