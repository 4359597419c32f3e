"""Local search. A *move* turns one row on or off that raises the flow, and one that lowers it.

So it swaps two treated rows or two controls, or adds or drops a pair. Between its two rows the flow
changes by one, which gives the exact change in distance.
"""

import math
from typing import NamedTuple

from dfmatch._kernels.balance.rows import Merged
from dfmatch._kernels.compiler.decorators import helper, kernel, summing_helper
from dfmatch._kernels.regression.equations import dot
from dfmatch._types import Floats, Indices, Ints, Mask


class Selection(NamedTuple):
    selected: Mask
    flows: Indices
    differences: Floats
    pairs: Ints  # One number.


class Shortlist(NamedTuple):
    places: Ints  # In the merged rows, ascending.
    strata: Ints
    values: Floats  # What each adds to the differences if it is selected.
    costs: Floats  # Two rows: of one more flow from the first row to each, and of one less.
    gains: Floats  # Of turning each on or off, to first order.


class Pressure(NamedTuple):
    """The augmented Lagrangian: sum(max(0, multiplier + stiffness * excess)^2) / (2 stiffness)."""

    above: Floats  # Multipliers for a difference above its limit,
    below: Floats  # and below minus that.
    allowances: Floats  # A limit is this times the pairs,
    margins: Floats  # less this.
    stiffness: float
    worth: float  # Of a pair.


@helper
def _gap_cost(merged: Merged, flows: Indices, k: int, change: int) -> float:
    """Of changing the flow past row k."""
    gap = merged.scores[k + 1] - merged.scores[k]
    return float(gap if flows[k] * change >= 0 else -gap)


@kernel
def best_gains(merged: Merged, state: Selection, prizes: Floats, gains: Floats) -> None:
    """For each row, that of its best move. They start at minus infinity."""
    for stratum in range(len(merged.starts) - 1):
        start, stop = merged.starts[stratum], merged.starts[stratum + 1]
        for step in (1, -1):
            raising = lowering = -math.inf  # The best row so far of each kind, less the way here.
            for turn in range(stop - start):
                k = start + turn if step == 1 else stop - 1 - turn
                if turn:
                    raising -= _gap_cost(merged, state.flows, min(k, k - step), step)
                    lowering -= _gap_cost(merged, state.flows, min(k, k - step), -step)
                prize = -prizes[k] if state.selected[k] else prizes[k]
                if state.selected[k] != merged.is_treated[k]:
                    gains[k], raising = max(gains[k], prize + lowering), max(raising, prize)
                else:
                    gains[k], lowering = max(gains[k], prize + raising), max(lowering, prize)


@summing_helper
def _penalty(base: Floats, sign: float, values: Floats, pairs: int, p: Pressure) -> float:
    total = 0.0
    for j in range(len(base)):
        difference, limit = base[j] + sign * values[j], p.allowances[j] * pairs - p.margins[j]
        above = max(p.above[j] + p.stiffness * (difference - limit), 0.0)
        below = max(p.below[j] - p.stiffness * (difference + limit), 0.0)
        total += above * above + below * below
    return total / (2 * p.stiffness)


@helper
def _renew_costs(merged: Merged, flows: Indices, short: Shortlist, first: int, last: int) -> None:
    for side in range(2):
        costs = short.costs[side]
        old = costs[last]
        for u in range(first, last):
            total = costs[u]
            is_apart = merged.scores[short.places[u]] != merged.scores[short.places[u + 1]]
            if is_apart and short.strata[u] == short.strata[u + 1]:
                for k in range(short.places[u], short.places[u + 1]):
                    total += _gap_cost(merged, flows, k, 1 - 2 * side)
            costs[u + 1] = total
        shift = costs[last] - old
        for u in range(last + 1, len(costs)):
            costs[u] += shift


@helper
def _renew_gains(state: Selection, short: Shortlist, p: Pressure, slopes: Floats) -> None:
    worth = p.worth
    for j in range(len(slopes)):
        limit = p.allowances[j] * state.pairs[0] - p.margins[j]
        above = max(p.above[j] + p.stiffness * (state.differences[j] - limit), 0.0)
        below = max(p.below[j] - p.stiffness * (state.differences[j] + limit), 0.0)
        slopes[j], worth = above - below, worth + (above + below) * p.allowances[j]
    for u in range(len(short.places)):
        gain = worth / 2 - dot(short.values[u], slopes)
        short.gains[u] = -gain if state.selected[short.places[u]] else gain


@kernel
def make_moves(
    merged: Merged, state: Selection, short: Shortlist, p: Pressure, least: float, scratch: Floats
) -> int:
    """Gives each row that would raise the flow its best move, if that gains over `least`."""
    places, selected, base, moves = short.places, state.selected, scratch, 0
    _renew_costs(merged, state.flows, short, 0, len(places) - 1)
    _renew_gains(state, short, p, scratch)
    first = 0
    for u in range(len(places)):
        first = first if short.strata[first] == short.strata[u] else u
        if selected[places[u]] == merged.is_treated[places[u]]:
            continue
        sign, pairs, best, partner = 1.0 - 2 * selected[places[u]], state.pairs[0], least, -1
        now = _penalty(state.differences, 0.0, base, pairs, p)
        for j in range(len(base)):
            base[j] = state.differences[j] + sign * short.values[u, j]
        for v in range(first, len(places)):
            if short.strata[v] != short.strata[u]:
                break
            side = 0 if u < v else 1
            cost = (short.costs[side, v] - short.costs[side, u]) * (1 - 2 * side)
            # The penalty is convex, so the gain to first order is a bound.
            if short.gains[u] + short.gains[v] - cost <= best:
                continue
            if selected[places[v]] == merged.is_treated[places[v]]:
                other = 1.0 - 2 * selected[places[v]]
                more = int(sign + other) // 2
                gain = (
                    p.worth * more
                    - cost
                    + now
                    - _penalty(base, other, short.values[v], pairs + more, p)
                )
                if gain > best:
                    best, partner = gain, v
        if partner >= 0:
            other, low, high = 1.0 - 2 * selected[places[partner]], min(u, partner), max(u, partner)
            for j in range(len(base)):
                state.differences[j] = base[j] + other * short.values[partner, j]
            state.pairs[0] += int(sign + other) // 2
            selected[places[u]], selected[places[partner]] = sign > 0, other > 0
            if merged.scores[places[low]] != merged.scores[places[high]]:  # Else it costs nothing.
                for k in range(places[low], places[high]):
                    state.flows[k] += 1 if u < partner else -1
                _renew_costs(merged, state.flows, short, low, high)
            _renew_gains(state, short, p, scratch)
            moves += 1
    return moves
