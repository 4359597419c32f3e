"""Pairs the chosen rows in sorted order."""

import numpy as np

from dfmatch._kernels.arrays import unsigned
from dfmatch._kernels.compiler.costs import Cost
from dfmatch._kernels.compiler.decorators import kernel
from dfmatch._types import Indices, Mask


def _deal_in_numpy(counts: Indices, used: Mask, scratch: Indices, owner: Indices) -> None:
    owner[:] = -1
    owner[used] = np.repeat(np.arange(len(counts), dtype=np.int32), counts)


@kernel(twin=_deal_in_numpy, cost=Cost(0.02))
def deal_controls(counts: Indices, used: Mask, scratch: Indices, owner: Indices) -> None:
    """`scratch` has room for every pair, and one more."""
    pairs = 0
    for i in range(len(counts)):
        scratch[pairs] = i  # Written whether or not it stays, which saves a branch.
        for k in range(1, counts[i]):
            scratch[pairs + k] = i
        pairs += counts[i]
    pairs = 0
    for j in range(len(used)):
        owner[j] = scratch[unsigned(pairs)] | (np.int32(used[j]) - 1)  # All ones is -1.
        pairs += int(used[j])
