"""Matching with replacement that takes the least used of equally near controls.

A tree with the nodes of the box tree holds the least *key* below each: a control's uses, then its
sorted index. Equal scores are in order of the `within` column that cut the cells, so those that
meet its limit lie together, and a search looks at O(log N) nodes.
"""

import math

import numpy as np

from dfmatch._kernels.arrays import first_past, widen
from dfmatch._kernels.calipers.width import Width, allows
from dfmatch._kernels.compiler.costs import Cost
from dfmatch._kernels.compiler.decorators import helper, kernel
from dfmatch._kernels.compiler.instructions import highest_bit
from dfmatch._kernels.nearest import box_tree
from dfmatch._kernels.nearest.free_rows import Pool, set_free
from dfmatch._kernels.nearest.neighbours import neighbour
from dfmatch._kernels.nearest.taking import Rules, must_stop, width_for
from dfmatch._kernels.nearest.with_reuse import ReusedPairs, give_back, searches_for_the_cost
from dfmatch._types import Floats, Indices, Ints

_ONE_USE = 1 << 32
_HELD = 1 << 62  # Added to a key while the present treated row has that control.


def unused_tree(controls: Pool) -> Ints:
    size = len(controls.scores)
    leaves = 1 << max(size - 1, 0).bit_length()
    keys = np.full(2 * leaves, _HELD, np.int64)
    keys[leaves : leaves + size] = (
        controls.ranks if len(controls.ranks) else np.arange(size, dtype=np.int64)
    )
    while leaves > 1:
        children, leaves = keys[leaves : 2 * leaves], leaves // 2
        keys[leaves : 2 * leaves] = np.minimum(children[::2], children[1::2])
    return keys


@helper
def _add(keys: Ints, slot: int, change: int) -> None:
    node = len(keys) // 2 + slot
    keys[node] += change
    while node > 1:
        node >>= 1
        keys[node] = min(keys[2 * node], keys[2 * node + 1])


@helper
def _least_leaf(keys: Ints, pool: Pool, wanted: Floats, start: int, stop: int, best: int) -> int:
    """The leaf in these slots that meets the limits with a key below node `best`'s, or `best`."""
    leaves = len(keys) // 2
    node, height = 1, highest_bit(leaves)
    while True:
        first = (node << height) - leaves
        may_hold = keys[node] < keys[best] and first < stop and first + (1 << height) > start
        if may_hold and box_tree.may_hold(pool.boxes, pool.limits, wanted, node):
            if height > 0:  # The child with the lesser key goes first.
                node, height = 2 * node + (keys[2 * node + 1] < keys[2 * node]), height - 1
                continue
            best = node
        while node > 1 and (keys[node], node) > (keys[node ^ 1], node ^ 1):
            node, height = node >> 1, height + 1
        if node == 1:
            return best
        node ^= 1


@helper
def _least_used(seekers: Pool, i: int, pool: Pool, keys: Ints, score: float) -> int:
    """Of the free controls with this score, as a leaf. Node 0 stands for none."""
    best = widen(0)
    for side in range(seekers.home.shape[1]):
        cell = seekers.cell[i] + side - seekers.home.shape[1] // 2
        start, stop = pool.cell_starts[cell], pool.cell_starts[cell + 1]
        start, stop = (
            first_past(pool.scores, start, stop, 0.0, score, True),
            first_past(pool.scores, start, stop, 0.0, score, False),
        )
        best = _least_leaf(keys, pool, seekers.values[i], start, stop, best)
    return best


@helper
def _choose(treated: Pool, i: int, controls: Pool, keys: Ints, width: Width) -> int:
    """The nearest allowed control, then the least used, then the lower. -1 if there is none."""
    best, least, target = 0, math.inf, treated.scores[i]
    for side in range(2):
        slot = neighbour(treated, i, controls, side == 0)
        if slot < 0:
            continue
        score = controls.scores[slot]
        if abs(target - score) <= least and allows(target, score, width):
            leaf = _least_used(treated, i, controls, keys, score)
            if abs(target - score) < least or keys[leaf] // _ONE_USE < keys[best] // _ONE_USE:
                best, least = leaf, abs(target - score)
    return best - len(keys) // 2 if best else -1


def _searches_for_the_cost(
    treated: Pool, controls: Pool, waiting: Indices, rules: Rules, *_: object
) -> int:
    return searches_for_the_cost(treated, controls, rules)


@kernel(cost=Cost(30, _searches_for_the_cost), compile_seconds=4)
def match_least_used(
    treated: Pool, controls: Pool, waiting: Indices, rules: Rules, keys: Ints, found: ReusedPairs
) -> int:
    """Returns the number of pairs."""
    pairs = 0
    for turn in range(len(waiting)):
        i, count = widen(waiting[turn]), 0
        while count < rules.ratio and not must_stop(rules):
            j = _choose(treated, i, controls, keys, width_for(rules, i))
            if j < 0:
                break
            set_free(controls, j, False)
            _add(keys, j, _HELD)
            found.held[count] = j
            count += 1
        is_kept = count >= rules.min_ratio
        for k in range(count):
            _add(keys, widen(found.held[k]), _ONE_USE * is_kept - _HELD)
        pairs = give_back(treated, i, controls, count, is_kept, found, pairs)
        if pairs > found.most:
            break
    return pairs
