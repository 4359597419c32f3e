"""Nearest neighbour matching with replacement."""

from dfmatch._kernels.compile import kernel
from dfmatch._kernels.pool import Pool, index_of, nearest_free, set_free, width_for
from dfmatch._types import Floats, Indices


@kernel
def match_with_reuse(
    treated: Pool,
    controls: Pool,
    widths: Floats,
    address: int,
    ratio: int,
    min_ratio: int,
    most: int,
    taken: Indices,
    pair_treated: Indices,
    pair_control: Indices,
) -> int:
    """Returns the number of pairs, counting on past the outputs' size, until it exceeds `most`."""
    pairs = 0
    for i in range(len(treated.scores)):
        count = 0
        while count < ratio:
            j = nearest_free(treated, i, controls, width_for(widths, i), address, True)
            if j < 0:
                break
            set_free(controls, j, False)
            taken[count] = j
            count += 1
        for k in range(count):
            set_free(controls, taken[k] + 0, True)
            if count >= min_ratio:
                if pairs < len(pair_treated):
                    pair_treated[pairs] = index_of(treated, i)
                    pair_control[pairs] = index_of(controls, taken[k] + 0)
                pairs += 1
        if pairs > most:
            break
    return pairs
