"""A set of input rows that can tell each member's rank.

Each word holds 32 rows in its low half, and the count of all earlier members in the high half. It
is small enough to stay in cache, which an array with a number for each row is not.
"""

import numpy as np

from dfmatch._kernels.compiler.decorators import helper
from dfmatch._kernels.compiler.instructions import count_bits, prefetch
from dfmatch._types import Indices, Ints


@helper
def insert(row_set: Ints, row: int) -> None:
    row_set[row >> 5] |= np.int64(1) << (row & 31)


@helper
def prepare(row_set: Ints, rows: Indices, k: int) -> None:
    """Fetches the word of a row that comes soon after k, for sets that outgrow the cache."""
    prefetch(row_set, rows[min(k + 32, len(rows) - 1)] >> 5)


@helper
def count_members(row_set: Ints) -> None:
    total = 0
    for at in range(len(row_set)):
        word = row_set[at]
        row_set[at] = word | (total << 32)
        total += count_bits(word)


@helper
def rank(row_set: Ints, row: int) -> int:
    word = row_set[row >> 5]
    earlier: int = word >> 32
    return earlier + count_bits(word & ((np.int64(1) << (row & 31)) - 1))


def row_set_in_numpy(row_set: Ints, rows: Indices) -> None:
    """`insert` of distinct rows into an empty set, and then `count_members`."""
    np.add.at(row_set, rows >> 5, np.left_shift(1, rows & 31, dtype=np.int64))
    counts = np.bincount(rows >> 5, minlength=len(row_set))
    row_set |= (np.cumsum(counts, dtype=np.int64) - counts) << 32


def ranks_in_numpy(row_set: Ints, rows: Indices) -> Ints:
    bits = np.unpackbits(row_set.astype("<u4").view(np.uint8), bitorder="little")
    return np.cumsum(bits, dtype=np.int64)[rows] - 1
