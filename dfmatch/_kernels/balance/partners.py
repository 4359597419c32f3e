"""The best second row for a move. `base` has the differences once its first row, u, has turned."""

import numpy as np

from dfmatch._kernels.balance.rows import Merged
from dfmatch._kernels.balance.shortlist import Pressure, SearchState, Shortlist
from dfmatch._kernels.compiler.decorators import large_helper, twinned_helper
from dfmatch._types import Floats


@large_helper
def _penalty(base: Floats, sign: float, values: Floats, pairs: int, p: Pressure) -> float:
    total = 0.0
    for j in range(len(base)):
        difference, limit = base[j] + sign * values[j], p.allowances[j] * pairs - p.margins[j]
        above = max(p.above[j] + p.stiffness * (difference - limit), 0.0)
        below = max(p.below[j] - p.stiffness * (difference + limit), 0.0)
        total += above * above + below * below
    return total / (2 * p.stiffness)


def _best_partner_in_numpy(
    merged: Merged,
    state: SearchState,
    short: Shortlist,
    p: Pressure,
    base: Floats,
    turning: tuple[int, int],
    least: float,
) -> int:
    (u, first), places, pairs = turning, np.asarray(short.places), state.pairs[0]
    past = int(np.searchsorted(short.strata, short.strata[u], "right"))
    up, down = short.costs
    costs = np.concatenate([down[u] - down[first : u + 1], up[u + 1 : past] - up[u]])
    bounds = np.add(short.gains[u], short.gains[first:past]) - costs
    selected = np.asarray(state.selected)[places[first:past]]
    lowers = selected == np.asarray(merged.is_treated)[places[first:past]]
    tried = np.flatnonzero(lowers & (bounds > least))
    if not len(tried):
        return -1
    signs = 1.0 - 2.0 * selected[tried]
    more = (signs + 1.0 - 2 * state.selected[places[u]]) / 2
    differences = base + signs[:, None] * short.values[first + tried]
    limits = np.multiply.outer(pairs + more, p.allowances) - p.margins
    above = np.maximum(p.above + p.stiffness * (differences - limits), 0.0)
    below = np.maximum(p.below - p.stiffness * (differences + limits), 0.0)
    totals = np.cumsum(above * above + below * below, axis=1, dtype=np.float64)[:, -1]
    now = _penalty(state.differences, 0.0, base, pairs, p)
    gains, partner = p.worth * more - costs[tried] + now - totals / (2 * p.stiffness), -1
    for at in np.flatnonzero(gains > least).tolist():
        if min(gains[at], bounds[tried[at]]) > least:
            least, partner = gains[at], first + int(tried[at])
    return partner


@twinned_helper(_best_partner_in_numpy)
def best_partner(
    merged: Merged,
    state: SearchState,
    short: Shortlist,
    p: Pressure,
    base: Floats,
    turning: tuple[int, int],
    least: float,
) -> int:
    """-1 if none gains over `least`. `turning` is u, and the first row of its stratum."""
    (u, first), places, selected, pairs = turning, short.places, state.selected, state.pairs[0]
    sign, best, partner = 1.0 - 2 * selected[places[u]], least, -1
    now = _penalty(state.differences, 0.0, base, pairs, p)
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
            then = _penalty(base, other, short.values[v], pairs + more, p)
            gain = p.worth * more - cost + now - then
            if gain > best:
                best, partner = gain, v
    return partner
