"""Bins that are closed below and open above."""

from dfmatch._kernels.arrays import unsigned
from dfmatch._kernels.compiler.decorators import kernel
from dfmatch._types import Floats, Indices


@kernel()
def find_bins(
    values: Floats, strata: Indices, cuts: Floats, bins: Indices, start: int, stop: int
) -> None:
    """How many of its stratum's cuts each value has reached. With no strata, there is one."""
    for row in range(start, stop):
        bounds, value = cuts[strata[row] if len(strata) else 0], values[row]
        low, size = 0, len(bounds) + 1
        while size > 1:  # The same steps for every value, so no branch is mispredicted.
            half = size >> 1
            low += half * (bounds[unsigned(low + half - 1)] <= value)
            size -= half
        bins[row] = low
