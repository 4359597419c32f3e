"""Greedy nearest neighbour matching in a given order (paper, sections 2.2 and 6)."""

from dfmatch._kernels.compile import kernel
from dfmatch._kernels.pool import Pool, nearest_free, record, width_for
from dfmatch._types import Floats, Indices


@kernel
def match_in_order(
    treated: Pool,
    controls: Pool,
    waiting: Indices,
    widths: Floats,
    address: int,
    ratio: int,
    owner: Indices,
    passes: Indices,
) -> None:
    count = len(waiting)
    for number in range(ratio):
        kept, matched = 0, 0
        for k in range(count):
            i = waiting[k] + 0
            j = nearest_free(treated, i, controls, width_for(widths, i), address, True)
            if j >= 0:
                record(treated, i, controls, j, number, owner, passes)
                matched += 1
            # Only a width function can allow a farther control after refusing a nearer one.
            if j >= 0 or address:
                waiting[kept] = i
                kept += 1
        if not matched:
            break
        count = kept
