"""Stable counting sorts by code alone."""

from dfmatch._kernels.arrays import Sorted
from dfmatch._kernels.compiler.costs import NEVER_IN_PYTHON
from dfmatch._kernels.compiler.decorators import kernel
from dfmatch._kernels.sorting.runs import Scratch
from dfmatch._types import Floats, Indices, Ints


@kernel(cost=NEVER_IN_PYTHON)
def is_sorted_within_codes(values: Floats, codes: Indices, latest: Floats) -> bool:
    for row in range(len(values)):
        if values[row] < latest[codes[row]]:
            return False
        latest[codes[row]] = values[row]
    return True


@kernel(cost=NEVER_IN_PYTHON)
def distribute(values: Floats, codes: Indices, output: Sorted) -> None:
    """`output.starts` is zeros."""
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


@kernel(cost=NEVER_IN_PYTHON)
def group_buckets(
    output: Sorted, codes: Indices, bounds: Ints, first_codes: Ints, scratch: Scratch
) -> None:
    """The same in place, for each bucket of whole codes. It sets `starts` after each code."""
    values, rows, starts = output
    for bucket in range(len(bounds) - 1):
        start, stop = bounds[bucket], bounds[bucket + 1]
        for k in range(stop - start):
            starts[codes[start + k] + 1] += 1
            scratch.values[k], scratch.rows[k] = values[start + k], rows[start + k]
        total = start
        for code in range(first_codes[bucket] + 1, first_codes[bucket + 1] + 1):
            starts[code], total = total, total + starts[code]
        for k in range(stop - start):
            at = starts[codes[start + k] + 1]
            starts[codes[start + k] + 1] = at + 1
            values[at], rows[at] = scratch.values[k], scratch.rows[k]
