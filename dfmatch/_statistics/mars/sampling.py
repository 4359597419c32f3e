"""Which rows a search reads, in an order that their values give."""

from collections.abc import Iterable

import numpy as np

from dfmatch._statistics.mars.screening import KNOTS, MOST_CURVED
from dfmatch._types import Floats, Ints, Mask, Numbers

_CELLS = 16_000_000  # Of the screen's table, unless the data are larger still.
_ROWS_FOR_A_COLUMN, _LEAST_SHARE = 10, 1 / 50


def blend(columns: Iterable[Numbers], height: int) -> Floats:
    """A key that tells unlike rows apart, and keeps its order under a change of units."""
    keys = np.zeros(height)
    for at, values in enumerate(columns):
        low, high = float(values.min()), float(values.max())
        offsets = np.subtract(values, low, dtype=np.float64)
        keys += np.multiply(offsets, np.sqrt(np.pi + at) / (high - low or 1), out=offsets)
    return keys


def most_rows(height: int, numbers: int, flags: int) -> int:
    """For so many columns of numbers, which have knots, and of 0 and 1."""
    factors = min(numbers, MOST_CURVED) * (2 * KNOTS + 1) + min(flags, MOST_CURVED) + 1
    by_width = _ROWS_FOR_A_COLUMN * (numbers + flags)
    return max(_CELLS // factors, int(height * _LEAST_SHARE), by_width)


def spread_evenly(cells: Iterable[Mask], count: int) -> Ints:
    """About `count` rows. A small cell, such as the treated with an event, is taken whole."""
    members, picked = sorted(map(np.flatnonzero, cells), key=len), list[Ints]()
    for at, rows in enumerate(members):
        share = min(len(rows), (count - sum(map(len, picked))) // (len(members) - at))
        picked.append(
            rows[(2 * np.arange(share, dtype=np.int64) + 1) * len(rows) // (2 * share or 1)]
        )
    return np.sort(np.concatenate(picked))
