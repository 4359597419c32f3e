"""The step for the multipliers."""

from dfmatch._kernels.compiler.decorators import kernel
from dfmatch._kernels.vectors import add_multiple
from dfmatch._types import Floats


@kernel()
def lasso(hessian: Floats, slopes: Floats, penalties: Floats, x: Floats) -> None:
    """Minimises a quadratic plus sum(penalties |x|), by coordinates. `slopes` follows `x`."""
    largest = 0.0
    for _ in range(100):
        fall = 0.0
        for j in range(len(x)):
            row = hessian[j]
            pull = x[j] * row[j] - slopes[j]
            new = (max(pull - penalties[j], 0.0) + min(pull + penalties[j], 0.0)) / row[j]
            change, x[j] = new - x[j], new
            if change:
                add_multiple(slopes, change, row)
                fall += change * change * row[j]
        largest = max(largest, fall)
        if fall <= 1e-6 * largest:
            break
