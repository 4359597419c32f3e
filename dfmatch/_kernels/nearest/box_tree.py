"""Finds the next free row that meets `within` limits, without visiting the ones that do not.

Node 1 is the root, node n has children 2n and 2n + 1, and the second half of the nodes are the
rows. `boxes[n, c]` holds the least and greatest value of column c among the node's free rows.
"""

import math

import numpy as np

from dfmatch._kernels.compiler.decorators import helper
from dfmatch._types import Floats


def full_tree(values: Floats) -> Floats:
    rows, columns = values.shape
    leaves = 1 << max(rows - 1, 0).bit_length() if columns else 0
    boxes = np.empty((2 * leaves, columns, 2))
    if columns:
        boxes[leaves : leaves + rows] = values[:, :, None]
        boxes[leaves + rows :] = (np.inf, -np.inf)
    while leaves > 1:
        children, leaves = boxes[leaves : 2 * leaves], leaves // 2
        for end, extreme in enumerate((np.minimum, np.maximum)):
            boxes[leaves : 2 * leaves, :, end] = extreme(
                children[::2, :, end], children[1::2, :, end]
            )
    return boxes


@helper
def update(boxes: Floats, values: Floats, row: int, is_free: bool) -> None:
    for column in range(values.shape[1]):
        node = len(boxes) // 2 + row
        low = values[row, column] if is_free else math.inf
        high = values[row, column] if is_free else -math.inf
        while boxes[node, column, 0] != low or boxes[node, column, 1] != high:
            boxes[node, column, 0], boxes[node, column, 1] = low, high
            if node == 1:
                break
            low = min(low, boxes[node ^ 1, column, 0])
            high = max(high, boxes[node ^ 1, column, 1])
            node >>= 1


@helper
def may_hold(boxes: Floats, limits: Floats, wanted: Floats, node: int) -> bool:
    meets = True
    for column in range(len(limits)):
        low, high = boxes[node, column, 0], boxes[node, column, 1]
        meets &= max(low - wanted[column], wanted[column] - high) <= limits[column]
    return meets


@helper
def search(
    boxes: Floats, limits: Floats, wanted: Floats, start: int, stop: int, backwards: bool
) -> int:
    """The first (or last) free row in range(start, stop) within `limits` of `wanted`, or -1."""
    leaves = len(boxes) // 2
    node, height = leaves + (stop - 1 if backwards else start), 0
    while start < stop and node << height < leaves + stop and (node + 1) << height > leaves + start:
        is_open = may_hold(boxes, limits, wanted, node)
        if is_open and height == 0:
            return node - leaves
        if is_open:
            node, height = 2 * node + backwards, height - 1
        else:
            while node > 1 and bool(node & 1) != backwards:
                node, height = node >> 1, height + 1
            if node == 1:
                break
            node ^= 1
    return -1
