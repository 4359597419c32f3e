"""Nearest neighbour matching with replacement."""

from typing import NamedTuple

from dfmatch._kernels.arrays import widen
from dfmatch._kernels.compiler.costs import Cost
from dfmatch._kernels.compiler.decorators import helper, kernel
from dfmatch._kernels.nearest.free_rows import Pool, index_of, set_free
from dfmatch._kernels.nearest.in_turn import hold_nearest
from dfmatch._kernels.nearest.taking import Rules
from dfmatch._types import Indices


class ReusedPairs(NamedTuple):
    """Pairs are counted on past the size of these arrays, until they exceed `most`."""

    treated: Indices
    control: Indices
    most: int
    held: Indices  # The slots that the present treated row has taken.


@helper
def give_back(
    treated: Pool, i: int, controls: Pool, count: int, is_kept: bool, found: ReusedPairs, pairs: int
) -> int:
    """Frees the held controls, and writes down their pairs if the set is kept."""
    for k in range(count):
        j = widen(found.held[k])
        set_free(controls, j, True)
        if is_kept and pairs + k < len(found.treated):
            found.treated[pairs + k] = index_of(treated, i)
            found.control[pairs + k] = index_of(controls, j)
    return pairs + count * is_kept


def searches_for_the_cost(treated: Pool, controls: Pool, rules: Rules, *_: object) -> int:
    """Each treated row searches once for each of its partners."""
    partners = min(rules.ratio, len(controls.scores))
    return max(len(treated.scores) * partners, len(controls.scores))


@kernel(cost=Cost(10, searches_for_the_cost), compile_seconds=3.5)
def match_with_reuse(
    treated: Pool, controls: Pool, rules: Rules, with_ties: bool, found: ReusedPairs
) -> int:
    """Returns the number of pairs."""
    pairs = 0
    for i in range(len(treated.scores)):
        count = hold_nearest(treated, i, controls, rules, with_ties, found.held)
        pairs = give_back(treated, i, controls, count, count >= rules.min_ratio, found, pairs)
        if pairs > found.most:
            break
    return pairs
