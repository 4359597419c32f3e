"""The scores' standard deviation, the same to the last bit whatever their order and strata."""

import math
from collections.abc import Callable

import numpy as np

from dfmatch._engine.threads import run_in_slices
from dfmatch._types import Floats

_CHUNK = 2**16
# Adding and taking away one of these rounds to a grid on which a chunk's sum is exact.
_GRIDS = (1.5 * 2.0**17, 1.5 * 2.0**-19)


def standard_deviation(scores: Floats, largest: float) -> float:
    """`largest` is their greatest magnitude."""
    if len(scores) < 2:
        return 0.0
    exponent = math.frexp(largest)[1]  # They are scaled, as squares may overflow.
    if len(scores) <= _CHUNK or exponent < -1000:  # Few scores are quicker sorted.
        ordered = np.sort(scores)
        return float(np.ldexp(np.ldexp(ordered, -exponent, out=ordered).std(ddof=1), exponent))
    unit = 2.0**-exponent
    mean = _exact_sum(scores, lambda chunk: chunk * unit) / len(scores)
    spread = max(float(scores.max()) * unit - mean, mean - float(scores.min()) * unit)
    zoom = 2.0 ** -math.frexp(spread)[1]

    def squares(chunk: Floats) -> Floats:
        offsets = chunk * unit
        offsets -= mean
        offsets *= zoom
        return np.square(offsets, out=offsets)

    return float(
        np.ldexp(math.sqrt(_exact_sum(scores, squares) / (len(scores) - 1)) / zoom, exponent)
    )


def _exact_sum(scores: Floats, terms_of: Callable[[Floats], Floats]) -> float:
    """Of terms up to 1, each rounded to 70 binary places. Only the total is rounded again."""
    sums: list[float] = []

    def add(start: int, stop: int) -> None:
        rounded = np.empty(_CHUNK)
        for first in range(start, stop, _CHUNK):
            rest = terms_of(scores[first : min(first + _CHUNK, stop)])
            on_grid = rounded[: len(rest)]
            for grid in _GRIDS:
                np.subtract(np.add(rest, grid, out=on_grid), grid, out=on_grid)
                sums.append(float(on_grid.sum()))
                rest -= on_grid

    run_in_slices(add, len(scores))
    return math.fsum(sums)
