"""Local search. A *move* turns one row on or off that raises the flow, and one that lowers it.

So it swaps two treated rows or two controls, or adds or drops a pair. Between its two rows the flow
changes by one, which gives the exact change in distance.
"""

import math

import numpy as np

from dfmatch._kernels.balance.partners import best_partner
from dfmatch._kernels.balance.rows import Merged
from dfmatch._kernels.balance.shortlist import (
    Pressure,
    SearchState,
    Shortlist,
    gap_cost,
    renew_costs,
    renew_gains,
)
from dfmatch._kernels.compiler.costs import Cost
from dfmatch._kernels.compiler.decorators import kernel, twinned_helper
from dfmatch._types import Floats, Indices


@kernel(cost=Cost(5), compile_seconds=0.5)
def best_gains(merged: Merged, state: SearchState, prizes: Floats, gains: Floats) -> None:
    """For each row, that of its best move. They start at minus infinity."""
    for stratum in range(len(merged.starts) - 1):
        start, stop = merged.starts[stratum], merged.starts[stratum + 1]
        for step in (1, -1):
            raising = lowering = -math.inf  # The best row so far of each kind, less the way here.
            for turn in range(stop - start):
                k = start + turn if step == 1 else stop - 1 - turn
                if turn:
                    raising -= gap_cost(merged, state.flows, min(k, k - step), step)
                    lowering -= gap_cost(merged, state.flows, min(k, k - step), -step)
                prize = -prizes[k] if state.selected[k] else prizes[k]
                if state.selected[k] != merged.is_treated[k]:
                    gains[k], raising = max(gains[k], prize + lowering), max(raising, prize)
                else:
                    gains[k], lowering = max(gains[k], prize + raising), max(lowering, prize)


@twinned_helper(lambda flows, change: np.add(flows, change, np.asarray(flows)))
def _raise(flows: Indices, change: int) -> None:
    for k in range(len(flows)):
        flows[k] += change


@kernel(cost=Cost(20), compile_seconds=2)
def make_moves(
    merged: Merged, state: SearchState, short: Shortlist, p: Pressure, least: float, scratch: Floats
) -> int:
    """Gives each row that would raise the flow its best move, if that gains over `least`."""
    places, selected, base, moves = short.places, state.selected, scratch, 0
    renew_costs(merged, state.flows, short, 0, len(places) - 1)
    renew_gains(state, short, p, scratch)
    first = 0
    for u in range(len(places)):
        first = first if short.strata[first] == short.strata[u] else u
        if selected[places[u]] == merged.is_treated[places[u]]:
            continue
        sign = 1.0 - 2 * selected[places[u]]
        for j in range(len(base)):
            base[j] = state.differences[j] + sign * short.values[u, j]
        partner = best_partner(merged, state, short, p, base, (u, first), least)
        if partner >= 0:
            other, low, high = 1.0 - 2 * selected[places[partner]], min(u, partner), max(u, partner)
            for j in range(len(base)):
                state.differences[j] = base[j] + other * short.values[partner, j]
            state.pairs[0] += int(sign + other) // 2
            selected[places[u]], selected[places[partner]] = sign > 0, other > 0
            if merged.scores[places[low]] != merged.scores[places[high]]:  # Else it costs nothing.
                _raise(state.flows[places[low] : places[high]], 1 if u < partner else -1)
                renew_costs(merged, state.flows, short, low, high)
            renew_gains(state, short, p, scratch)
            moves += 1
    return moves
