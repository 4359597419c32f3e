"""Pairs the chosen rows in sorted order."""

import numpy as np

from dfmatch._kernels.arrays import unsigned
from dfmatch._kernels.compiler.decorators import kernel
from dfmatch._types import Indices, Mask


@kernel
def deal_controls(counts: Indices, used: Mask, queue: Indices, owner: Indices) -> None:
    """`queue` has room for every pair, and one more."""
    pairs = 0
    for i in range(len(counts)):
        queue[pairs] = i  # Written whether or not it stays, which saves a branch.
        for k in range(1, counts[i]):
            queue[pairs + k] = i
        pairs += counts[i]
    pairs = 0
    for j in range(len(used)):
        owner[j] = queue[unsigned(pairs)] | (np.int32(used[j]) - 1)  # All ones is -1.
        pairs += int(used[j])
