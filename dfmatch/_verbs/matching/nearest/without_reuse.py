"""Each control joins one set at most, so the order of the treated rows matters."""

import numpy as np

from dfmatch._calipers import Piecewise
from dfmatch._engine.limit import Limit
from dfmatch._engine.sample import Sample, random_keys
from dfmatch._engine.sorted_pairing import control_counts, if_allowed
from dfmatch._engine.sorting import sort_rows
from dfmatch._kernels.nearest.closest_by_chains import Chains, match_closest_first
from dfmatch._kernels.nearest.closest_by_heap import match_closest_by_heap
from dfmatch._kernels.nearest.in_order import match_in_order
from dfmatch._kernels.nearest.taking import Taken
from dfmatch._types import Indices, Order
from dfmatch._verbs.matching.losses import warn_of_short_sets
from dfmatch._verbs.matching.nearest.pools import Search


def owners_without_reuse(
    sample: Sample, limit: Limit, search: Search, order: Order, rematch: bool
) -> Indices:
    owner = sample.no_owners()
    taken = Taken(owner, np.zeros(len(owner) * rematch, np.int32))
    _take(sample, limit, search, order, taken)
    if rematch:
        owner = if_allowed(sample, limit, _repair_each_pass(*taken), owner)
    if (min_ratio := search.rules.min_ratio) > 1:
        counts = control_counts(sample, owner)
        owner[np.append(counts < min_ratio, True)[owner]] = -1
        kept = np.count_nonzero(counts >= min_ratio)
        remedy = "Lower min_ratio, or pass rounds=False, so that short sets use up no controls."
        warn_of_short_sets(int(np.count_nonzero(counts) - kept), int(kept), min_ratio, remedy)
    return owner


def _take(sample: Sample, limit: Limit, search: Search, order: Order, taken: Taken) -> None:
    treated, controls, rules = search
    if order == "closest" and (limit.breach or isinstance(limit.caliper, Piecewise)):
        match_closest_by_heap(treated, controls, rules, taken)
        return
    waiting = _visiting_order(sample, order)
    if order == "closest":
        chains = Chains(waiting, np.empty(2 * len(waiting) + 1, np.int32), waiting.copy())
        match_closest_first(treated, controls, chains, rules, taken)
        return
    if len(treated.ranks):
        slots = np.empty_like(waiting)
        slots[treated.ranks] = np.arange(len(slots), dtype=np.int64)
        waiting = slots[waiting]
    match_in_order(treated, controls, waiting, rules, taken)


def _visiting_order(sample: Sample, order: Order) -> Indices:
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


def _repair_each_pass(owner: Indices, passes: Indices) -> Indices:
    used = np.flatnonzero(owner >= 0)
    of_pass = passes[used].astype(np.int64) << 32
    repaired = owner.copy()
    repaired[np.sort(of_pass | used) & 0xFFFF_FFFF] = np.sort(of_pass | owner[used]) & 0xFFFF_FFFF
    return repaired
