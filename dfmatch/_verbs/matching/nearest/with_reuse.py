"""A control may join many sets."""

import numpy as np

from dfmatch._engine.sample import Sample
from dfmatch._errors import MatchError
from dfmatch._kernels.arrays import Pairs
from dfmatch._kernels.nearest.with_reuse import match_with_reuse
from dfmatch._verbs.matching.nearest.pools import Search

MOST_REUSED_PAIRS = 100_000_000


def pairs_with_reuse(sample: Sample, search: Search) -> Pairs:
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
