"""Greedy matching in which each treated row takes all its controls in one turn."""

from dfmatch._kernels.arrays import widen
from dfmatch._kernels.compiler.costs import Cost
from dfmatch._kernels.compiler.decorators import helper, kernel
from dfmatch._kernels.nearest.free_rows import Pool, set_free
from dfmatch._kernels.nearest.neighbours import nearest_free
from dfmatch._kernels.nearest.taking import Rules, Taken, must_stop, record, width_for
from dfmatch._types import Indices


@helper
def hold_nearest(
    treated: Pool, i: int, controls: Pool, rules: Rules, with_ties: bool, held: Indices
) -> int:
    """Takes up to `ratio` controls out of the pool, then `with_ties` all as near as the last."""
    count, last = 0, 0.0
    while (count < rules.ratio or with_ties) and not must_stop(rules):
        j = nearest_free(treated, i, controls, width_for(rules, i), True)
        if j < 0:
            break
        distance = abs(treated.scores[i] - controls.scores[j])
        if count >= rules.ratio and distance > last:
            break
        set_free(controls, j, False)
        held[count] = j
        count, last = count + 1, distance
    return count


@kernel(cost=Cost(15), compile_seconds=3.5)
def match_in_turn(
    treated: Pool, controls: Pool, waiting: Indices, rules: Rules, taken: Taken, held: Indices
) -> None:
    for turn in range(len(waiting)):
        i = widen(waiting[turn])
        count = hold_nearest(treated, i, controls, rules, False, held)
        for k in range(count):
            set_free(controls, widen(held[k]), True)
            if count >= rules.min_ratio:
                record(treated, i, controls, widen(held[k]), k, taken)
