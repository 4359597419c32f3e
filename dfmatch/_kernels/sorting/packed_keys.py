"""The loops on either side of one integer sort of (code, leading value bits, row) keys."""

from typing import NamedTuple

import numpy as np

from dfmatch._kernels.arrays import Sorted
from dfmatch._kernels.compiler.decorators import allocating_kernel, helper, kernel
from dfmatch._kernels.compiler.instructions import prefetch
from dfmatch._types import Floats, Indices, Ints

_LONGEST_INSERTION_SORT = 48


class Layout(NamedTuple):
    dropped_bits: int  # Of the value.
    lowest: int  # The least value, without those bits.
    code_shift: int
    row_bits: int


@kernel
def is_sorted_within_codes(values: Floats, codes: Indices, latest: Floats) -> bool:
    for row in range(len(values)):
        if values[row] < latest[codes[row]]:
            return False
        latest[codes[row]] = values[row]
    return True


@kernel
def distribute(values: Floats, codes: Indices, output: Sorted) -> None:
    """A stable counting sort by code alone. `output.starts` is zeros."""
    ordered, rows, starts = output
    for code in codes:
        starts[code + 1] += 1
    total = 0
    for code in range(1, len(starts)):
        starts[code], total = total, total + starts[code]
    for row in range(len(values)):
        at = starts[codes[row] + 1]
        starts[codes[row] + 1] = at + 1
        ordered[at] = values[row]
        rows[at] = row


@kernel
def pack_keys(
    bits: Ints, codes: Indices, layout: Layout, keys: Ints, start: int, stop: int
) -> None:
    dropped_bits, lowest, code_shift, row_bits = layout
    for row in range(start, stop):
        magnitude = bits[row] & 0x7FFF_FFFF_FFFF_FFFF
        rank = magnitude if bits[row] >= 0 else -magnitude
        leading = (rank >> dropped_bits) - lowest
        keys[row] = (np.int64(codes[row]) << code_shift) | (leading << row_bits) | row


@kernel
def unpack_keys(
    keys: Ints, row_bits: int, values: Floats, output: Sorted, start: int, stop: int
) -> None:
    ordered, rows, _ = output
    row_mask = (1 << row_bits) - 1
    for at in range(start, stop):
        prefetch(values, keys[min(at + 48, stop - 1)] & row_mask)
        row = keys[at] & row_mask
        rows[at] = row
        ordered[at] = values[row]


@helper
def _next_unsorted_run(keys: Ints, row_bits: int, ordered: Floats, after: int) -> tuple[int, int]:
    """The next run of equal leading bits whose values are out of order."""
    for at in range(after + 1, len(keys)):
        leading = keys[at] >> row_bits
        if ordered[at] < ordered[at - 1] and keys[at - 1] >> row_bits == leading:
            start, stop = at - 1, at + 1
            while start > 0 and keys[start - 1] >> row_bits == leading:
                start -= 1
            while stop < len(keys) and keys[stop] >> row_bits == leading:
                stop += 1
            return start, stop
    return len(keys), len(keys)


@kernel
def finish_short_runs(keys: Ints, row_bits: int, ordered: Floats, rows: Indices) -> bool:
    """Sorts by the bits that the keys left out. Returns whether long runs remain."""
    any_long = False
    start, stop = _next_unsorted_run(keys, row_bits, ordered, 0)
    while start < stop:
        if stop - start > _LONGEST_INSERTION_SORT:
            any_long = True
        else:
            for at in range(start + 1, stop):
                value, row = ordered[at], rows[at]
                while at > start and ordered[at - 1] > value:
                    ordered[at], rows[at] = ordered[at - 1], rows[at - 1]
                    at -= 1
                ordered[at], rows[at] = value, row
        start, stop = _next_unsorted_run(keys, row_bits, ordered, stop)
    return any_long


@allocating_kernel
def finish_long_runs(keys: Ints, row_bits: int, ordered: Floats, rows: Indices) -> None:
    """Apart from `finish_short_runs` because it is seldom needed, and slow to compile."""
    start, stop = _next_unsorted_run(keys, row_bits, ordered, 0)
    while start < stop:
        values, numbers = ordered[start:stop].copy(), rows[start:stop].copy()
        for offset, source in enumerate(np.argsort(values, kind="mergesort")):
            ordered[start + offset], rows[start + offset] = values[source], numbers[source]
        start, stop = _next_unsorted_run(keys, row_bits, ordered, stop)


@kernel
def find_starts(keys: Ints, code_shift: int, starts: Ints) -> None:
    code = 0
    for at in range(len(keys)):
        while code <= keys[at] >> code_shift:
            starts[code] = at
            code += 1
    for rest in range(code, len(starts)):
        starts[rest] = len(keys)
