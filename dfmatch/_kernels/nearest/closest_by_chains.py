"""Closest pair first, by chains of nearest neighbours.

Two rows that are each other's nearest will be paired whatever happens elsewhere. So go from a row
to its nearest, and from there to that row's nearest, until two point at each other. Each row
enters the chain once, so a pass takes O(N) searches and no heap. The caliper must be one that
refuses every row beyond a refused one.
"""

import math
from typing import NamedTuple

from dfmatch._kernels.arrays import widen
from dfmatch._kernels.calipers.width import Width, allows
from dfmatch._kernels.compiler.costs import Cost
from dfmatch._kernels.compiler.decorators import helper, kernel
from dfmatch._kernels.nearest.bitset import contains
from dfmatch._kernels.nearest.free_rows import Pool, set_free
from dfmatch._kernels.nearest.neighbours import nearest_free
from dfmatch._kernels.nearest.taking import Rules, Taken, must_stop, record, width_for
from dfmatch._types import Indices


class Chains(NamedTuple):
    waiting: Indices  # The treated slots that take part in this pass.
    chain: Indices  # Treated and control slots in turn.
    matched: Indices  # The treated slots that go on to the next pass.


@helper
def _is_better(score: float, found: float, previous: float) -> bool:
    """Always so in exact arithmetic. Asking keeps rounding in a width from closing a loop."""
    if (found < score) == (previous < score):
        return True
    gap, previous_gap = abs(found - score), abs(previous - score)
    return gap < previous_gap or (gap == previous_gap and found < score)


@kernel(cost=Cost(20), compile_seconds=4)
def match_closest_first(
    treated: Pool, controls: Pool, work: Chains, rules: Rules, taken: Taken
) -> None:
    waiting, chain, matched = work
    count = len(waiting)
    for number in range(rules.ratio):
        pairs = 0
        for k in range(count):
            chain[0] = waiting[k]
            top = 0 if contains(treated.words, waiting[k]) else -1
            while top >= 0:
                if must_stop(rules):
                    return
                is_treated = top % 2 == 0
                seekers, pool = (treated, controls) if is_treated else (controls, treated)
                current, previous = widen(chain[top]), widen(chain[max(top - 1, 0)])
                # A control ignores the treated rows' own widths. They answer for those next.
                width = width_for(rules, current) if is_treated else Width(math.inf, rules.function)
                found = nearest_free(seekers, current, pool, width, is_treated)
                i, j = (current, previous) if is_treated else (previous, current)
                may_pair = top > 0 and allows(
                    treated.scores[i], controls.scores[j], width_for(rules, i)
                )
                if may_pair and (
                    found in (-1, previous)
                    or not _is_better(
                        seekers.scores[current], pool.scores[found], pool.scores[previous]
                    )
                ):
                    record(treated, i, controls, j, number, taken)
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
        if pairs == 0 or number == rules.ratio - 1:
            break
        for k in range(pairs):
            waiting[k] = matched[k]
            set_free(treated, widen(matched[k]), True)
        count = pairs
