"""A control may join many sets."""

import numpy as np

from dfmatch._engine.sample import Sample
from dfmatch._errors import MatchError, warn
from dfmatch._kernels.arrays import Pairs
from dfmatch._kernels.nearest.with_reuse import match_with_reuse
from dfmatch._verbs.matching.losses import warn_of_short_sets
from dfmatch._verbs.matching.nearest.pools import Search

MOST_REUSED_PAIRS = 100_000_000


def pairs_with_reuse(sample: Sample, search: Search) -> Pairs:
    pairs, rules = _find(sample, search), search.rules
    if rules.min_ratio > 1:
        kept = np.count_nonzero(np.bincount(pairs.treated))
        with_one = len(
            _find(sample, search._replace(rules=rules._replace(ratio=1, min_ratio=1))).treated
        )
        remedy = "Lower min_ratio, or widen the caliper."
        warn_of_short_sets(int(with_one - kept), int(kept), rules.min_ratio, remedy)
    _warn_of_piles(sample, pairs)
    return pairs


def _warn_of_piles(sample: Sample, pairs: Pairs) -> None:
    """Compares the controls' effective size with what sharing among equal scores would give."""
    is_first = sample.controls.tie_starts()
    if is_first.all() or not len(pairs.control):
        return
    ties = np.cumsum(is_first, dtype=np.int64) - 1
    uses = np.bincount(pairs.control, minlength=len(ties)).astype(np.float64)
    sizes, totals = np.bincount(ties), np.bincount(ties, uses)
    each, extra = np.divmod(totals, sizes)
    evenly = (sizes * each**2 + extra * (2 * each + 1)).sum()
    actual, possible = (len(pairs.control) ** 2 / squares for squares in (uses @ uses, evenly))
    if possible > 1.5 * actual + 10:
        warn(
            f"with replace=True, tied scores go to the first of the tied controls, so "
            f"{np.count_nonzero(np.bincount(pairs.treated)):,} treated rows share "
            f"{np.count_nonzero(uses):,} of {len(uses):,} controls. The estimate then rests on "
            "row order, and its interval can be far too narrow. Pass ties='spread' or ties='all'."
        )


def _find(sample: Sample, search: Search) -> Pairs:
    treated, controls, rules = search
    taken = np.empty(min(rules.ratio, len(controls.scores)), np.int32)
    most = max(MOST_REUSED_PAIRS, sample.height)
    # Under a caliper a huge ratio may give few pairs, so start small and run again if need be.
    room = len(treated.scores) * min(len(taken), 8)
    while True:
        pairs = np.empty((2, room), np.int32)
        count = match_with_reuse(treated, controls, rules, most, taken, Pairs(*pairs))
        if count > most:
            raise MatchError(
                f"replace=True with this ratio gives more than {most:,} pairs, which would not "
                "fit in memory. Lower ratio, or narrow the caliper."
            )
        if count <= room:
            return Pairs(pairs[0, :count], pairs[1, :count])
        room = count
