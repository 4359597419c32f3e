"""A layered bitset: the next or previous member in at most six steps up and six down.

Each word holds 32 bits. A bit of layer k + 1 says whether a word of layer k has any bit set.
Layer k is `words[layers[k]:layers[k + 1]]`.
"""

import numpy as np

from dfmatch._kernels.compiler.decorators import helper
from dfmatch._kernels.compiler.instructions import highest_bit, lowest_bit
from dfmatch._types import Ints


def full_bitset(size: int) -> tuple[Ints, Ints]:
    layers: list[Ints] = []
    while not layers or len(layers[-1]) > 1:
        words = np.full(size // 32 + 1, 2**32 - 1, np.int64)
        words[-1] = 2 ** (size % 32) - 1
        layers.append(words)
        size = -(-size // 32)
    return np.concatenate(layers), np.cumsum([0, *map(len, layers)], dtype=np.int64)


@helper
def contains(words: Ints, at: int) -> bool:
    return bool((words[at >> 5] >> (at & 31)) & 1)


@helper
def toggle(words: Ints, layers: Ints, at: int) -> None:
    for layer in range(len(layers) - 1):
        before = words[layers[layer] + (at >> 5)]
        after = before ^ (np.int64(1) << (at & 31))
        words[layers[layer] + (at >> 5)] = after
        if before and after:
            break
        at >>= 5


@helper
def next_member(words: Ints, layers: Ints, at: int) -> int:
    """The least member from `at` on, or -1. `at` may equal the size."""
    for layer in range(len(layers) - 1):
        if layers[layer] + (at >> 5) >= layers[layer + 1]:
            break
        word = words[layers[layer] + (at >> 5)] >> (at & 31)
        if word:
            at += lowest_bit(word)
            for lower in range(layer - 1, -1, -1):
                at = (at << 5) + lowest_bit(words[layers[lower] + at])
            return at
        at = (at >> 5) + 1
    return -1


@helper
def previous_member(words: Ints, layers: Ints, at: int) -> int:
    """The greatest member up to `at`, or -1."""
    for layer in range(len(layers) - 1):
        if at < 0:
            break
        word = words[layers[layer] + (at >> 5)] & ((np.int64(2) << (at & 31)) - 1)
        if word:
            at = (at & ~31) + highest_bit(word)
            for lower in range(layer - 1, -1, -1):
                at = (at << 5) + highest_bit(words[layers[lower] + at])
            return at
        at = (at >> 5) - 1
    return -1
