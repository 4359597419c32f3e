"""Merges a matching with the most pairs and one with the most treated (Mendelsohn-Dulmage)."""

from dfmatch._kernels.compiler.decorators import kernel
from dfmatch._types import Indices, Ints


@kernel()
def spread_controls(partner: Indices, counts: Ints, owner: Indices) -> None:
    """Each empty treated row takes its 1-to-1 `partner`, which may empty another in turn.

    A row that holds its partner never loses it, so no control moves twice.
    """
    for first in range(len(partner)):
        i = first
        while i >= 0 and counts[i] == 0 and partner[i] >= 0:
            loser = owner[partner[i]]
            owner[partner[i]] = i
            counts[i] = 1
            if loser >= 0:
                counts[loser] -= 1
            i = loser
