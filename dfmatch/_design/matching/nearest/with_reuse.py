"""A control may join many sets."""

from functools import partial

import numpy as np

from dfmatch._design.matching.losses import warn_of_short_sets
from dfmatch._design.matching.nearest.order import visiting_order
from dfmatch._design.matching.nearest.piles import warn_of_piles
from dfmatch._design.matching.nearest.pools import Search, build_search, searching
from dfmatch._design.matching.row_order import check_pairs
from dfmatch._engine.limit import Limit
from dfmatch._engine.sample import Sample
from dfmatch._errors import MatchError
from dfmatch._kernels.arrays import Pairs
from dfmatch._kernels.nearest.least_used import match_least_used, unused_tree
from dfmatch._kernels.nearest.taking import Rules
from dfmatch._kernels.nearest.with_reuse import ReusedPairs, match_with_reuse
from dfmatch._types import Ints, Order, Ties

MOST_REUSED_PAIRS = 100_000_000


def pairs_with_reuse(
    sample: Sample, limit: Limit, search: Search, ties: Ties, order: Order
) -> Pairs:
    rules = search.rules
    nearest = partial(
        _find, sample, search._replace(rules=rules._replace(ratio=1, min_ratio=1)), "first", order
    )
    if ties == "all" and not sample.inputs.within:  # Counting them one by one would take seconds.
        sizes = np.bincount(runs := _tie_runs(sample))[runs[nearest().control]]
        check_pair_count(sample, int(sizes[sizes >= rules.min_ratio].sum()), ties)
    if not sample.inputs.within and limit.is_unlimited:
        check_pair_count(sample, _count_without_limits(sample, rules), "first")
    pairs = _find(sample, search, ties, order)
    if rules.min_ratio > 1:
        kept = int(np.count_nonzero(np.bincount(pairs.treated)))
        remedy = "Lower min_ratio, or widen the caliper."
        warn_of_short_sets(len(nearest().treated) - kept, kept, rules.min_ratio, remedy)

    def spread() -> Pairs:
        by_column = build_search(sample, limit, rules.ratio, rules.min_ratio, sorts_ties=True)
        return _find(sample, by_column, "spread", "smallest")

    # With `within`, not every tied control may serve.
    is_piled = ties == "first" and warn_of_piles(
        sample, pairs, _tie_runs(sample), spread if sample.inputs.within else None
    )
    if ties != "all" and not is_piled:
        check_pairs(sample, pairs, pairing_matters=ties == "spread")
    return pairs


def _find(sample: Sample, search: Search, ties: Ties, order: Order) -> Pairs:
    treated, controls, rules = search
    ratio = min(rules.ratio, len(controls.scores))
    held = np.empty(len(controls.scores) if ties == "all" else ratio, np.int32)
    # Under a caliper a huge ratio may give few pairs, so start small and run again if need be.
    room = len(treated.scores) * min(ratio, 8)
    while True:
        pairs = np.empty((2, room), np.int32)
        output = ReusedPairs(pairs[0], pairs[1], _most_pairs(sample), held)
        if ties == "spread":
            waiting, uses = visiting_order(sample, treated, order), unused_tree(controls)
            work = partial(match_least_used, treated, controls, waiting, rules, uses, output)
        else:
            work = partial(match_with_reuse, treated, controls, rules, ties == "all", output)
        count = searching(sample, rules, work, is_countable=ties != "all")
        check_pair_count(sample, count, ties)
        if count <= room:
            return Pairs(output.treated[:count], output.control[:count])
        room = count


def _count_without_limits(sample: Sample, rules: Rules) -> int:
    """Each treated row then gets its whole ratio, or else every control of its stratum."""
    treated, controls = np.diff(sample.treated.starts), np.diff(sample.controls.starts)
    partners = np.minimum(controls.astype(np.int64), rules.ratio)
    return int(treated @ np.where(partners >= rules.min_ratio, partners, 0))


def _most_pairs(sample: Sample) -> int:
    return max(MOST_REUSED_PAIRS, sample.height)


def check_pair_count(sample: Sample, pairs: int, ties: Ties) -> None:
    if pairs > _most_pairs(sample):
        cause = "ties='all'" if ties == "all" else "this ratio"
        remedy = "Use ties='spread'" if ties == "all" else "Lower ratio, or narrow the caliper"
        raise MatchError(
            f"replace=True with {cause} gives more than {_most_pairs(sample):,} pairs, which "
            f"would not fit in memory. {remedy}."
        )


def _tie_runs(sample: Sample) -> Ints:
    return np.cumsum(sample.controls.tie_starts(), dtype=np.int64) - 1
