"""Nearest neighbour matching with replacement."""

from dfmatch._kernels.arrays import Pairs, widen
from dfmatch._kernels.compiler.decorators import kernel
from dfmatch._kernels.nearest.free_rows import Pool, index_of, set_free
from dfmatch._kernels.nearest.neighbours import nearest_free
from dfmatch._kernels.nearest.taking import Rules, width_for
from dfmatch._types import Indices


@kernel
def match_with_reuse(
    treated: Pool, controls: Pool, rules: Rules, most: int, taken: Indices, found: Pairs
) -> int:
    """Returns the number of pairs, counting on past the outputs' size, until it exceeds `most`."""
    pairs = 0
    for i in range(len(treated.scores)):
        count = 0
        while count < rules.ratio:
            j = nearest_free(treated, i, controls, width_for(rules, i), True)
            if j < 0:
                break
            set_free(controls, j, False)
            taken[count] = j
            count += 1
        for k in range(count):
            set_free(controls, widen(taken[k]), True)
            if count >= rules.min_ratio:
                if pairs < len(found.treated):
                    found.treated[pairs] = index_of(treated, i)
                    found.control[pairs] = index_of(controls, widen(taken[k]))
                pairs += 1
        if pairs > most:
            break
    return pairs
