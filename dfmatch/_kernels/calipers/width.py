"""The one test of whether a caliper allows a pair."""

from typing import NamedTuple

from dfmatch._kernels.compiler.decorators import helper, kernel
from dfmatch._kernels.compiler.instructions import call_at
from dfmatch._types import Floats


class Width(NamedTuple):
    constant: float
    address: int  # Of a C function of (x, y) that must allow the pair too, or 0 for none.


@helper
def allows(x: float, y: float, width: Width) -> bool:
    distance = abs(x - y)
    return distance <= width.constant and (
        width.address == 0 or distance <= call_at(width.address, x, y)
    )


@kernel
def evaluate_widths(x: Floats, y: Floats, address: int, widths: Floats) -> None:
    for k in range(len(widths)):
        widths[k] = call_at(address, x[k], y[k])
