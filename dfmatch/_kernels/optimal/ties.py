"""Which of several rows with one score are the matched ones."""

from dfmatch._kernels.arrays import Sorted, widen
from dfmatch._kernels.compiler.decorators import kernel
from dfmatch._types import Indices


@kernel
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
