"""The one test of whether a caliper allows a pair."""

from dfmatch._kernels.compile import helper, kernel
from dfmatch._kernels.machine import call_at
from dfmatch._types import Floats


@helper
def allows(x: float, y: float, width: float, address: int) -> bool:
    """`address` is that of a width function, or 0 for none."""
    distance = abs(x - y)
    return distance <= width and (address == 0 or distance <= call_at(address, x, y))


@kernel
def evaluate_widths(x: Floats, y: Floats, address: int, widths: Floats) -> None:
    for k in range(len(widths)):
        widths[k] = call_at(address, x[k], y[k])
