"""A term is a product of factors, each of which is a simple function of one column."""

from collections.abc import Callable
from enum import IntEnum
from typing import NamedTuple

import numpy as np

from dfmatch._types import Floats, Numbers

FEWEST_ROWS = 10  # In which a term is not 0.
TREATMENT = 0  # Its column. It does not count among a term's factors.


class Shape(IntEnum):
    LINE = 0  # x - k
    RISE = 1  # max(x - k, 0)
    FALL = 2  # max(k - x, 0)
    OVER = 3  # x > k
    UP_TO = 4  # x <= k


class TermFactor(NamedTuple):
    column: int
    shape: Shape
    knot: float  # One of the column's own values, so that no change of units moves a row past it.

    def of(self, values: Numbers) -> Floats:
        if self.shape >= Shape.OVER:
            return np.array((values > self.knot) == (self.shape == Shape.OVER), np.float64)
        offsets: Floats = np.subtract(values, self.knot, dtype=np.float64)
        if self.shape == Shape.LINE:
            return offsets
        return np.maximum(offsets if self.shape == Shape.RISE else -offsets, 0)


Product = tuple[TermFactor, ...]  # In sorted order.


def times(product: Product, factor: TermFactor) -> Product:
    return tuple(sorted((*product, factor)))


def without_treatment(product: Product) -> Product:
    return tuple(factor for factor in product if factor.column != TREATMENT)


def values_of(product: Product, column: Callable[[int], Numbers]) -> Floats:
    """It has at least one factor."""
    values = product[0].of(column(product[0].column))
    for factor in product[1:]:
        values *= factor.of(column(factor.column))
    return values
