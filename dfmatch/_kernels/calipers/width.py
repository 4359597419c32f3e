"""The one test of whether a caliper allows a pair."""

import math
from typing import NamedTuple

from dfmatch._kernels.compiler.costs import Cost
from dfmatch._kernels.compiler.decorators import helper, kernel
from dfmatch._kernels.compiler.instructions import call_at
from dfmatch._types import Floats, Ints

# A width function is two C functions of (x, y). A fault sets both addresses to 0.
# A third entry says whether the groups have changed places, so that y is the treated score.
COMPILED, PYTHON, SWAPPED = 0, 1, 2
ROUNDING = 1e-12  # How far the compiled one may differ from Python, as a share of the width.


class Width(NamedTuple):
    constant: float
    function: Ints  # The addresses of one that must allow the pair too. Empty for none.


@helper
def _width_at(function: Ints, x: float, y: float) -> float:
    """Python has the last word on anything odd, and where rounding could decide the pair."""
    if function[COMPILED]:
        width = call_at(function[COMPILED], x, y)
        if width >= 0 and not abs(abs(x - y) - width) < 2 * ROUNDING * width:
            return width
    return call_at(function[PYTHON], x, y) if function[PYTHON] else math.nan


@helper
def allows(x: float, y: float, width: Width) -> bool:
    distance = abs(x - y)
    if len(width.function) and distance <= width.constant:
        treated, control = (y, x) if width.function[SWAPPED] else (x, y)
        return distance <= _width_at(width.function, treated, control)
    return distance <= width.constant


@kernel(cost=Cost(3))
def evaluate_widths(x: Floats, y: Floats, function: Ints, widths: Floats) -> None:
    for k in range(len(widths)):
        widths[k] = _width_at(function, x[k], y[k])
