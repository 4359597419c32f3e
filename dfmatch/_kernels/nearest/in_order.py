"""Greedy nearest neighbour matching in a given order (paper, sections 2.2 and 6)."""

from dfmatch._kernels.arrays import widen
from dfmatch._kernels.compiler.costs import Cost
from dfmatch._kernels.compiler.decorators import kernel
from dfmatch._kernels.nearest.free_rows import Pool
from dfmatch._kernels.nearest.neighbours import nearest_free
from dfmatch._kernels.nearest.taking import Rules, Taken, must_stop, record, width_for
from dfmatch._types import Indices


@kernel(cost=Cost(8), compile_seconds=3.5)
def match_in_order(
    treated: Pool, controls: Pool, waiting: Indices, rules: Rules, taken: Taken
) -> None:
    count = len(waiting)
    for number in range(rules.ratio):
        kept, matched = 0, 0
        for k in range(count):
            if must_stop(rules):
                return
            i = widen(waiting[k])
            j = nearest_free(treated, i, controls, width_for(rules, i), True)
            if j >= 0:
                record(treated, i, controls, j, number, taken)
                matched += 1
            # Only a width function can allow a farther control after refusing a nearer one.
            if j >= 0 or len(rules.function):
                waiting[kept] = i
                kept += 1
        if not matched:
            break
        count = kept
