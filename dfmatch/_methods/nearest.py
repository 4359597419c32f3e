"""Greedy nearest neighbour matching."""

import numpy as np

from dfmatch._calipers import Piecewise
from dfmatch._engine.limit import Limit
from dfmatch._engine.sample import Pairs, Sample, Sets, random_keys
from dfmatch._engine.sorting import sort_rows
from dfmatch._errors import MatchError
from dfmatch._kernels.closest import match_closest_first
from dfmatch._kernels.closest_heap import match_closest_by_heap
from dfmatch._kernels.greedy import match_in_order
from dfmatch._kernels.pool import Pool
from dfmatch._kernels.reuse import match_with_reuse
from dfmatch._methods.pools import build_pools
from dfmatch._methods.sorted_pairing import control_counts, if_allowed
from dfmatch._types import MAX_ROWS, Floats, Indices, Order

MOST_REUSED_PAIRS = 100_000_000


def match(
    sample: Sample,
    limit: Limit,
    ratio: int,
    order: Order,
    replace: bool,
    rematch: bool,
    min_ratio: int,
) -> Sets | Pairs:
    if rematch:
        limit.require_conditions()
    ratio, min_ratio = min(ratio, MAX_ROWS), min(min_ratio, MAX_ROWS)
    if replace:
        return _with_reuse(sample, limit, ratio, min_ratio)
    owner = sample.no_owners()
    passes = np.zeros(len(owner) * rematch, np.int32)
    _without_reuse(sample, limit, ratio, order, owner, passes)
    if rematch:
        owner = if_allowed(sample, limit, _repair_each_pass(owner, passes), owner)
    if min_ratio > 1:
        is_short = np.append(control_counts(sample, owner) < min_ratio, True)
        owner[is_short[owner]] = -1
    return sample.sets(owner)


def _without_reuse(
    sample: Sample, limit: Limit, ratio: int, order: Order, owner: Indices, passes: Indices
) -> None:
    treated, controls = build_pools(sample, controls_search_too=order == "closest")
    shared = (limit.address, ratio, owner, passes)
    if order == "closest" and (limit.breach or isinstance(limit.caliper, Piecewise)):
        match_closest_by_heap(treated, controls, *shared)
        return
    waiting, widths = _visiting_order(sample, order), _widths(limit, treated)
    if order == "closest":
        chain = np.empty(2 * len(waiting) + 1, np.int32)
        match_closest_first(treated, controls, waiting, widths, *shared, chain, waiting.copy())
        return
    if len(treated.ranks):
        slots = np.empty_like(waiting)
        slots[treated.ranks] = np.arange(len(slots))
        waiting = slots[waiting]
    match_in_order(treated, controls, waiting, widths, *shared)


def _widths(limit: Limit, treated: Pool) -> Floats:
    if limit.widths is None:
        return np.array([limit.width])
    return limit.widths[treated.ranks] if len(treated.ranks) else limit.widths


def _visiting_order(sample: Sample, order: Order) -> Indices:
    _, rows, starts = sample.treated
    if order in ("data", "random"):
        keys = (
            rows.astype(float) if order == "data" else random_keys(sample.inputs, sample.data, rows)
        )
        return sort_rows(keys, sample.treated.codes(), len(starts) - 1).rows
    ascending = np.arange(len(rows), dtype=np.int32)
    if order != "largest":
        return ascending
    # Mirror each run of ties, so that going backwards still meets them in input order.
    firsts = np.flatnonzero(sample.treated.tie_starts())
    sizes = np.diff(firsts, append=len(rows))
    return (np.repeat(2 * firsts + sizes - 1, sizes) - ascending)[::-1].astype(np.int32)


def _repair_each_pass(owner: Indices, passes: Indices) -> Indices:
    used = np.flatnonzero(owner >= 0)
    of_pass = passes[used].astype(np.int64) << 32
    repaired = owner.copy()
    repaired[np.sort(of_pass | used) & 0xFFFF_FFFF] = np.sort(of_pass | owner[used]) & 0xFFFF_FFFF
    return repaired


def _with_reuse(sample: Sample, limit: Limit, ratio: int, min_ratio: int) -> Pairs:
    treated, controls = build_pools(sample, controls_search_too=False)
    taken = np.empty(min(ratio, len(controls.scores)), np.int32)
    search = (treated, controls, _widths(limit, treated), limit.address, ratio, min_ratio)
    most = max(MOST_REUSED_PAIRS, sample.height)
    # Under a caliper a huge ratio may give few pairs, so start small and run again if need be.
    room = len(treated.scores) * min(len(taken), 8)
    while True:
        pairs = np.empty((2, room), np.int32)
        count = match_with_reuse(*search, most, taken, pairs[0], pairs[1])
        if count > most:
            raise MatchError(
                f"replace=True with this ratio gives more than {most:,} pairs, which would not "
                "fit in memory. Lower ratio, or narrow the caliper."
            )
        if count <= room:
            return Pairs(pairs[0, :count], pairs[1, :count])
        room = count
