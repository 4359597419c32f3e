"""From columns to points, and from points to kinds."""

from dfmatch._kernels.arrays import float_bits, widen, wrapping_product
from dfmatch._kernels.compiler.costs import Cost
from dfmatch._kernels.compiler.decorators import kernel
from dfmatch._kernels.compiler.instructions import prefetch
from dfmatch._kernels.vectors import add_multiple
from dfmatch._types import Floats, Indices, Ints


@kernel(cost=Cost(1.5, lambda columns, *_: columns.size))
def transform(columns: Floats, matrix: Floats, points: Floats, start: int, stop: int) -> None:
    """BLAS may round two equal rows apart, and would multiply a category's many zeros."""
    for row in range(start, stop):
        point = points[row, : matrix.shape[1]]
        for j in range(len(columns)):
            value, factors = columns[j, row], matrix[j]
            if value:
                add_multiple(point, value, factors)


@kernel(cost=Cost(1, lambda points, *_: points.size))
def hash_points(points: Floats, strata: Indices, hashes: Ints, start: int, stop: int) -> None:
    for row in range(start, stop):
        mixed = widen(strata[row])
        for value in points[row]:
            bits = float_bits(value + 0.0)  # -0.0 + 0.0 is 0.0.
            mixed = wrapping_product(mixed ^ bits, 0x2545F4914F6CDD1D)
            mixed ^= mixed >> 32
        hashes[row] = wrapping_product(mixed, 0x369DEA0F31A53F85) >> 24


@kernel()
def number_kinds(
    points: Floats, strata: Indices, hashes: Ints, rows: Indices, table: Indices, kinds: Indices
) -> int:
    """In order of first appearance among `rows`. `table` is -1, and a power of two long."""
    mask, count = len(table) - 1, 0
    for k in range(len(rows)):
        prefetch(table, hashes[rows[min(k + 16, len(rows) - 1)]] & mask)
        row = rows[k]
        slot = hashes[row] & mask
        while table[slot] >= 0:
            other = rows[table[slot]]
            is_same = hashes[other] == hashes[row] and strata[other] == strata[row]
            for j in range(points.shape[1] if is_same else 0):
                is_same &= points[other, j] == points[row, j]
            if is_same:
                break
            slot = (slot + 1) & mask
        if table[slot] < 0:
            table[slot], kinds[k] = k, count
            count += 1
        else:
            kinds[k] = kinds[table[slot]]
    return count
