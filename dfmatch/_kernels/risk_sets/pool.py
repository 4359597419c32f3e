"""A set of places that can count its members below one, and find the k-th.

It is a bitset of 32-bit words, under a Fenwick tree of their counts.
"""

from typing import NamedTuple

import numpy as np

from dfmatch._kernels.arrays import unsigned, widen
from dfmatch._kernels.compiler.decorators import helper
from dfmatch._kernels.compiler.instructions import count_bits, lowest_bit
from dfmatch._types import Indices, Ints


class AtRisk(NamedTuple):
    words: Ints
    counts: Indices  # From 1. Its length is a power of two.


def empty_pool(size: int) -> AtRisk:
    words = size // 32 + 1
    return AtRisk(np.zeros(words, np.int64), np.zeros(1 << words.bit_length(), np.int32))


@helper
def set_member(pool: AtRisk, place: int, is_in: bool) -> None:
    word, bit = pool.words[unsigned(place >> 5)], np.int64(1) << (place & 31)
    if bool(word & bit) != is_in:
        pool.words[unsigned(place >> 5)] = word ^ bit
        node, change = (place >> 5) + 1, 1 if is_in else -1
        while node < len(pool.counts):
            pool.counts[unsigned(node)] += change
            node += node & -node


@helper
def members_below(pool: AtRisk, place: int) -> int:
    node = place >> 5
    total = count_bits(pool.words[node] & ((np.int64(1) << (place & 31)) - 1))
    while node:
        total += pool.counts[unsigned(node)]
        node &= node - 1
    return total


@helper
def member_at(pool: AtRisk, rank: int) -> int:
    node, step = 0, len(pool.counts) >> 1
    while step:
        below = widen(pool.counts[unsigned(node + step)])
        is_past = below <= rank
        node += step * is_past
        rank -= below * is_past
        step >>= 1
    word = pool.words[node]
    for _ in range(rank):
        word &= word - 1
    return (node << 5) + lowest_bit(word)
