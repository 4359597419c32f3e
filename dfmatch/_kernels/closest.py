"""Closest pair first, by chains of nearest neighbours.

Two rows that are each other's nearest will be paired whatever happens elsewhere. So go from a row
to its nearest, and from there to that row's nearest, until two point at each other. Each row
enters the chain once, so a pass takes O(N) searches and no heap. The caliper must be one that
refuses every row beyond a refused one.
"""

import math

from dfmatch._kernels.bitset import contains
from dfmatch._kernels.caliper import allows
from dfmatch._kernels.compile import helper, kernel
from dfmatch._kernels.pool import Pool, nearest_free, record, set_free, width_for
from dfmatch._types import Floats, Indices


@helper
def _is_better(own: float, found: float, previous: float) -> bool:
    """Always so in exact arithmetic. Asking keeps rounding in a width from closing a loop."""
    if (found < own) == (previous < own):
        return True
    gap, previous_gap = abs(found - own), abs(previous - own)
    return gap < previous_gap or (gap == previous_gap and found < own)


@kernel
def match_closest_first(
    treated: Pool,
    controls: Pool,
    waiting: Indices,
    widths: Floats,
    address: int,
    ratio: int,
    owner: Indices,
    passes: Indices,
    chain: Indices,
    matched: Indices,
) -> None:
    count = len(waiting)
    for number in range(ratio):
        pairs = 0
        for k in range(count):
            chain[0] = waiting[k]
            top = 0 if contains(treated.words, waiting[k]) else -1
            while top >= 0:
                is_treated = top % 2 == 0
                seekers, pool = (treated, controls) if is_treated else (controls, treated)
                own, previous = chain[top] + 0, chain[max(top - 1, 0)] + 0
                # A control ignores the treated rows' own widths. They answer for those next.
                width = width_for(widths, own) if is_treated else math.inf
                found = nearest_free(seekers, own, pool, width, address, is_treated)
                i, j = (own, previous) if is_treated else (previous, own)
                may_pair = top > 0 and allows(
                    treated.scores[i], controls.scores[j], width_for(widths, i), address
                )
                if may_pair and (
                    found in (-1, previous)
                    or not _is_better(
                        seekers.scores[own], pool.scores[found], pool.scores[previous]
                    )
                ):
                    record(treated, i, controls, j, number, owner, passes)
                    set_free(treated, i, False)
                    matched[pairs] = i
                    pairs += 1
                    top -= 2
                elif found < 0:
                    set_free(treated, i, False)
                    top -= 1
                else:
                    top += 1
                    chain[top] = found
        if pairs == 0 or number == ratio - 1:
            break
        for k in range(pairs):
            waiting[k] = matched[k]
            set_free(treated, matched[k] + 0, True)
        count = pairs
