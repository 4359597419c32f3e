"""The rows that a local search tries, and the figures that it keeps up to date for them."""

from typing import NamedTuple

import numpy as np

from dfmatch._kernels.balance.rows import Merged
from dfmatch._kernels.compiler.decorators import helper, twinned_helper
from dfmatch._kernels.compiler.lanes import dot, lane_sums
from dfmatch._types import Floats, Indices, Ints, Mask


class SearchState(NamedTuple):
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
def gap_cost(merged: Merged, flows: Indices, k: int, change: int) -> float:
    """Of changing the flow past row k."""
    gap = merged.scores[k + 1] - merged.scores[k]
    return float(gap if flows[k] * change >= 0 else -gap)


def _add_up_in_numpy(
    merged: Merged, flows: Indices, short: Shortlist, side: int, first: int, last: int
) -> None:
    places, strata = (np.asarray(part[first : last + 1]) for part in short[:2])
    gaps = np.diff(merged.scores[places[0] : places[-1] + 1])
    gaps[np.multiply(flows[places[0] : places[-1]], 1 - 2 * side) < 0] *= -1
    gaps[np.repeat(strata[1:] != strata[:-1], np.diff(places))] = 0
    totals = np.cumsum(np.append(short.costs[side, first], gaps), dtype=np.float64)
    short.costs[side, first : last + 1] = totals[places - places[0]]


@twinned_helper(_add_up_in_numpy)
def _add_up_gaps(
    merged: Merged, flows: Indices, short: Shortlist, side: int, first: int, last: int
) -> None:
    costs = short.costs[side]
    for u in range(first, last):
        total = costs[u]
        is_apart = merged.scores[short.places[u]] != merged.scores[short.places[u + 1]]
        if is_apart and short.strata[u] == short.strata[u + 1]:
            for k in range(short.places[u], short.places[u + 1]):
                total += gap_cost(merged, flows, k, 1 - 2 * side)
        costs[u + 1] = total


@twinned_helper(lambda values, change: np.add(values, change, values))
def _shift(values: Floats, change: float) -> None:
    for u in range(len(values)):
        values[u] += change


@helper
def renew_costs(merged: Merged, flows: Indices, short: Shortlist, first: int, last: int) -> None:
    for side in range(2):
        old = short.costs[side, last]
        _add_up_gaps(merged, flows, short, side, first, last)
        _shift(short.costs[side, last + 1 :], short.costs[side, last] - old)


def _set_gains_in_numpy(selected: Mask, short: Shortlist, worth: float, slopes: Floats) -> None:
    gains = worth / 2 - lane_sums((short.values * slopes).T)
    np.asarray(short.gains)[:] = np.where(np.take(selected, short.places), -gains, gains)


@twinned_helper(_set_gains_in_numpy)
def _set_gains(selected: Mask, short: Shortlist, worth: float, slopes: Floats) -> None:
    for u in range(len(short.places)):
        gain = worth / 2 - dot(short.values[u], slopes)
        short.gains[u] = -gain if selected[short.places[u]] else gain


@helper
def renew_gains(state: SearchState, short: Shortlist, p: Pressure, slopes: Floats) -> None:
    worth = p.worth
    for j in range(len(slopes)):
        limit = p.allowances[j] * state.pairs[0] - p.margins[j]
        above = max(p.above[j] + p.stiffness * (state.differences[j] - limit), 0.0)
        below = max(p.below[j] - p.stiffness * (state.differences[j] + limit), 0.0)
        slopes[j], worth = above - below, worth + (above + below) * p.allowances[j]
    _set_gains(state.selected, short, worth, slopes)
