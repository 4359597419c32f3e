"""Fills the lists from a block of rough squared distances, which are never above the true ones."""

import math

import numpy as np
from numpy.typing import NDArray

from dfmatch._kernels.arrays import square, widen
from dfmatch._kernels.compiler.decorators import kernel, twinned_helper
from dfmatch._kernels.distances.metric import cost_of, squared_distance
from dfmatch._kernels.distances.search import Finds, Space, insert, keep, searching

_RUN = 64


@twinned_helper(lambda rough, most: (rough <= most).any(), is_large=True, meets_nan=False)
def _any_within(rough: NDArray[np.float32], most: np.float32) -> bool:
    count = np.int32(0)
    for k in range(len(rough)):
        count |= np.int32(rough[k] <= most)
    return bool(count)


@kernel(cost=searching(1000), compile_seconds=1.5)
def confirm_block(
    space: Space,
    rough: NDArray[np.float32],
    unit: float,
    first_seeker: int,
    first_slot: int,
    finds: Finds,
) -> None:
    """`rough` is in `unit`s squared, with a row for each seeker and a column for each slot."""
    tree, metric, lists = space.tree, space.metric, space.lists
    for row in range(len(rough)):
        seeker, is_loaded = first_seeker + row, False
        point, count, bound = (
            space.seekers[seeker],
            widen(lists.sizes[seeker]),
            lists.bounds[seeker],
        )
        for start in range(0, rough.shape[1], _RUN):
            run = rough[row, start : start + _RUN]
            most = np.float32(
                min(square((min(bound, metric.most) + metric.grid) / unit) * 1.001 + 1e-30, 1e30)
            )
            for k in range(len(run) if _any_within(run, most) else 0):
                if run[k] > most:
                    continue
                slot = first_slot + start + k
                other = tree.points[slot]
                cost = cost_of(point, other, squared_distance(point, other, metric.width), metric)
                if cost > bound or cost == math.inf:
                    continue
                for rank in range(0 if is_loaded else count):
                    finds.slots[rank] = lists.slots[seeker, rank]
                    finds.costs[rank] = finds.totals[rank] = lists.costs[seeker, rank]
                count, is_loaded = (
                    insert(tree, finds, count, lists.slots.shape[1], slot, cost, cost),
                    True,
                )
                bound = finds.totals[count - 1] if count == lists.slots.shape[1] else math.inf
        if is_loaded:
            keep(lists, seeker, finds, count)
