"""A binary heap of numbered items, whose keys may be lowered."""

from typing import NamedTuple

import numpy as np

from dfmatch._kernels.arrays import unsigned, widen
from dfmatch._kernels.compiler.decorators import helper
from dfmatch._types import Floats, Indices


class Heap(NamedTuple):
    keys: Floats  # These three are by item.
    ties: Floats  # Decides between equal keys.
    places: Indices  # -1 for an item that is not in the heap.
    items: Indices


def empty_heap(ties: Floats) -> Heap:
    size = len(ties)
    return Heap(np.empty(size), ties, np.full(size, -1, np.int32), np.empty(size + 1, np.int32))


@helper
def _is_before(heap: Heap, item: int, other: int) -> bool:
    key, other_key = heap.keys[unsigned(item)], heap.keys[unsigned(other)]
    return bool(key < other_key or (key == other_key and heap.ties[item] < heap.ties[other]))


@helper
def push(heap: Heap, size: int, item: int, key: float) -> int:
    """Adds the item, or lowers its key. Returns the size."""
    at = widen(heap.places[item])
    if at < 0:
        at, size = size, size + 1
    heap.keys[item] = key
    while at > 0 and _is_before(heap, item, widen(heap.items[(at - 1) >> 1])):
        heap.items[at] = heap.items[(at - 1) >> 1]
        heap.places[heap.items[at]] = at
        at = (at - 1) >> 1
    heap.items[at], heap.places[item] = item, at
    return size


@helper
def pop(heap: Heap, size: int) -> int:
    """Takes out `items[0]`, and returns the size."""
    first, size = heap.items[0], size - 1
    item, at = widen(heap.items[size]), 0
    while 2 * at + 1 < size:
        child = 2 * at + 1
        child += child + 1 < size and _is_before(
            heap, widen(heap.items[child + 1]), widen(heap.items[child])
        )
        if not _is_before(heap, widen(heap.items[child]), item):
            break
        heap.items[at] = heap.items[child]
        heap.places[heap.items[at]] = at
        at = child
    heap.items[at], heap.places[item] = item, at
    heap.places[first] = -1
    return size
