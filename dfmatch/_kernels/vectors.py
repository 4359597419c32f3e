"""Loops over whole arrays, each with its twin in NumPy."""

import numpy as np

from dfmatch._kernels.compiler.decorators import twinned_helper
from dfmatch._types import Floats, Indices


@twinned_helper(lambda a, b, products: np.multiply(a, b, out=np.asarray(products)))
def multiply(first: Floats, second: Floats, products: Floats) -> None:
    for k in range(len(products)):
        products[k] = first[k] * second[k]


@twinned_helper(lambda sums, by, values: np.add(sums, np.multiply(by, values), np.asarray(sums)))
def add_multiple(sums: Floats, factor: float, values: Floats) -> None:
    for k in range(len(sums)):
        sums[k] += factor * values[k]


def _add_by_code_in_numpy(sums: Floats, codes: Indices, values: Floats) -> None:
    has_code = np.greater_equal(codes, 0)
    np.add.at(np.asarray(sums), np.asarray(codes)[has_code], np.asarray(values)[has_code])


@twinned_helper(_add_by_code_in_numpy)
def add_by_code(sums: Floats, codes: Indices, values: Floats) -> None:
    """A code of -1 is left out."""
    for k in range(len(codes)):
        if codes[k] >= 0:
            sums[codes[k]] += values[k]


@twinned_helper(lambda values: (values.min(), values.max()), is_large=True, meets_nan=False)
def extremes(values: Floats) -> tuple[float, float]:
    low = high = values[0]
    for k in range(len(values)):
        value = values[k]
        low = value if value < low else low
        high = value if value > high else high
    return low, high
