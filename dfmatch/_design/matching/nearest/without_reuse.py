"""Each control joins one set at most, so the order of the treated rows matters."""

import numpy as np

from dfmatch._calipers import Piecewise
from dfmatch._design.matching.losses import warn_of_short_sets
from dfmatch._design.matching.nearest.order import visiting_order
from dfmatch._design.matching.nearest.pools import Search
from dfmatch._engine.limit import Limit
from dfmatch._engine.sample import Sample
from dfmatch._engine.sorted_pairing import control_counts
from dfmatch._kernels.nearest.closest_by_chains import Chains, match_closest_first
from dfmatch._kernels.nearest.closest_by_heap import match_closest_by_heap
from dfmatch._kernels.nearest.in_order import match_in_order
from dfmatch._kernels.nearest.in_turn import match_in_turn
from dfmatch._kernels.nearest.taking import Taken
from dfmatch._types import Indices, Order


def take(
    sample: Sample, limit: Limit, search: Search, order: Order, in_turn: bool, with_passes: bool
) -> Taken:
    treated, controls, rules = search
    owner = sample.no_owners()
    taken = Taken(owner, np.zeros(len(owner) * with_passes, np.int32))
    if order != "closest":
        waiting = visiting_order(sample, treated, order)
        if in_turn:
            held = np.empty(min(rules.ratio, len(owner)), np.int32)
            match_in_turn(treated, controls, waiting, rules, taken, held)
        else:
            match_in_order(treated, controls, waiting, rules, taken)
    elif limit.breach or isinstance(limit.caliper, Piecewise):
        match_closest_by_heap(treated, controls, rules, taken)
    else:
        waiting = np.arange(len(treated.scores), dtype=np.int32)
        chains = Chains(waiting, np.empty(2 * len(waiting) + 1, np.int32), waiting.copy())
        match_closest_first(treated, controls, chains, rules, taken)
    return taken


def drop_short_sets(sample: Sample, owner: Indices, min_ratio: int) -> None:
    counts = control_counts(sample, owner)
    owner[np.append(counts < min_ratio, True)[owner]] = -1
    kept = np.count_nonzero(counts >= min_ratio)
    remedy = "Lower min_ratio, or pass rounds=False, so that short sets use up no partners."
    warn_of_short_sets(int(np.count_nonzero(counts) - kept), int(kept), min_ratio, remedy)


def repair_each_pass(taken: Taken) -> Indices:
    owner, passes = taken
    used = np.flatnonzero(owner >= 0)
    of_pass = passes[used].astype(np.int64) << 32
    repaired = owner.copy()
    repaired[np.sort(of_pass | used) & 0xFFFF_FFFF] = np.sort(of_pass | owner[used]) & 0xFFFF_FFFF
    return repaired
