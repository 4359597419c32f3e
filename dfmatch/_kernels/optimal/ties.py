"""Which of several rows with one score are the matched ones."""

import numpy as np

from dfmatch._kernels.arrays import Sorted, widen
from dfmatch._kernels.compiler.costs import Cost
from dfmatch._kernels.compiler.decorators import kernel
from dfmatch._types import Indices


def _share_in_numpy(group: Sorted, counts: Indices) -> None:
    starts = np.flatnonzero(group.tie_starts())
    sizes = np.diff(np.append(starts, len(counts)))
    each, extra = np.divmod(np.add.reduceat(counts, starts, dtype=np.int64), sizes)
    is_early = np.arange(len(counts), dtype=np.int64) < np.repeat(starts + extra, sizes)
    counts[:] = np.repeat(each, sizes) + is_early


@kernel(twin=_share_in_numpy, cost=Cost(0.04))
def share_among_ties(group: Sorted, counts: Indices) -> None:
    """Deals each run of equal scores its own total again: evenly, and earlier rows first."""
    scores, _, starts = group
    for stratum in range(len(starts) - 1):
        start, stop = starts[stratum], starts[stratum + 1]
        while start < stop:
            if start + 1 < stop and scores[start + 1] != scores[start]:
                start += 1
                continue
            end, total = start + 1, widen(counts[start])
            while end < stop and scores[end] == scores[start]:
                total += counts[end]
                end += 1
            if end - start > 1:
                each, extra = divmod(total, end - start)
                for at in range(start, end):
                    counts[at] = each + (at - start < extra)
            start = end
