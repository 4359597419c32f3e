"""Running sums that start afresh in each stratum, so that none carries another's rounding."""

from dfmatch._kernels.compiler.decorators import kernel
from dfmatch._types import Floats, Ints


@kernel()
def running_sums(values: Floats, starts: Ints, backwards: bool, sums: Floats) -> None:
    for s in range(len(starts) - 1):
        total = 0.0
        for k in range(starts[s], starts[s + 1]):
            at = starts[s] + starts[s + 1] - 1 - k if backwards else k
            total += values[at]
            sums[at] = total
