"""The order in which the treated rows choose."""

import numpy as np

from dfmatch._engine.sample import Sample, random_keys
from dfmatch._engine.sorting import sort_rows
from dfmatch._kernels.nearest.free_rows import Pool
from dfmatch._types import Indices, Order


def visiting_order(sample: Sample, treated: Pool, order: Order) -> Indices:
    """As slots of the pool."""
    waiting = sorted_indices(sample, order)
    if not len(treated.ranks):
        return waiting
    slots = np.empty_like(waiting)
    slots[treated.ranks] = np.arange(len(slots), dtype=np.int64)
    return slots[waiting]


def sorted_indices(sample: Sample, order: Order) -> Indices:
    _, rows, starts = sample.treated
    if order in ("data", "random"):
        keys = (
            rows.astype(float)
            if order == "data"
            else random_keys(sample.inputs, sample.whole, rows)
        )
        return sort_rows(keys, sample.treated.codes(), len(starts) - 1).rows
    ascending = np.arange(len(rows), dtype=np.int32)
    if order != "largest":
        return ascending
    # Mirror each run of ties, so that going backwards still meets them in input order.
    firsts = np.flatnonzero(sample.treated.tie_starts())
    sizes = np.diff(firsts, append=len(rows))
    return (np.repeat(2 * firsts + sizes - 1, sizes) - ascending)[::-1].astype(np.int32)
