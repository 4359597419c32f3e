"""The cheapest flow of pairs from seekers to slots. See docs/algorithms.md."""

from typing import NamedTuple

import numpy as np

from dfmatch._engine.distances.dense import assigned, places_on_a_line
from dfmatch._engine.distances.prices import MarketSide, Quotes, quotes_for
from dfmatch._engine.distances.trees import WIDE_LIST, empty_lists, free_prices, new_finds
from dfmatch._engine.monitor import monitored
from dfmatch._engine.threads import stop_if_cancelled
from dfmatch._kernels.distances.flows import AMOUNT, SEEKER, SLOT, no_flows
from dfmatch._kernels.distances.heap import empty_heap
from dfmatch._kernels.distances.paths import (
    SLOTS_TO_A_SEARCH,
    Budgets,
    Marks,
    Solver,
    match_by_paths,
)
from dfmatch._kernels.distances.search import Space, measure_lists
from dfmatch._kernels.distances.tilts import fit_bounds
from dfmatch._kernels.distances.tree import LEFT, Prices
from dfmatch._kernels.monitor import new_monitor
from dfmatch._progress import stage
from dfmatch._types import Floats, Indices, Ints, Mask

# In searches of the tree. Seekers compete where their pairs keep needing more than the usual, which
# is about half of what pricing takes, and have used up their savings.
USUAL, SAVINGS, SAVINGS_OF_A_PAIR = 3, 10_000, 0.5
# Off the auction's prices, in steps of its last round. The last leaves no price, and cannot fail.
DISCOUNTS = (2**8, 2**12, 2**16, np.inf)
_NO_END = 2**62
_SEEKERS_IN_A_CALL = 128  # Between calls, the kernel can change from Python to machine code.


class Transport(NamedTuple):
    space: Space
    kinds: Indices  # The seekers'.
    order: Indices  # In which they join.
    wants: Ints
    room: Ints
    penalties: Floats  # For each stratum.

    def seekers_of(self, stratum: int) -> slice:
        return slice(*np.searchsorted(self.space.strata, [stratum, stratum + 1]).tolist())

    def slots_of(self, stratum: int) -> slice:
        return slice(*self.space.tree.nodes[stratum, :LEFT].tolist())

    def sides_of(self, stratum: int) -> tuple[MarketSide, MarketSide]:
        seekers, slots = self.seekers_of(stratum), self.slots_of(stratum)
        return (
            MarketSide(self.space.seekers[seekers], self.wants[seekers]),
            MarketSide(self.space.tree.points[slots], self.room[slots]),
        )


class Routes(NamedTuple):
    """With an entry for each pair."""

    seekers: Indices
    slots: Indices
    costs: Floats


def cheapest_routes(problem: Transport) -> Routes:
    space, count = problem.space, len(problem.penalties)
    wanted = np.bincount(space.strata, problem.wants, count)
    savings = (SLOTS_TO_A_SEARCH * (SAVINGS + SAVINGS_OF_A_PAIR * wanted)).astype(np.int64)
    # Where a limit leaves seekers without a partner, they would bid each other up to the penalty.
    savings[(problem.penalties > 2 * space.metric.most) | bool(len(space.metric.limits))] = _NO_END
    budgets = Budgets(savings.copy(), savings, SLOTS_TO_A_SEARCH * USUAL)
    solver = _solved(problem, free_prices(space.tree), budgets)
    is_left = budgets.left < 0
    found = [_routes(space, solver, ~is_left)]
    with stage("pricing"):
        quotes = dict[int, Quotes]()
        for at in np.flatnonzero(is_left).tolist():
            sides, penalty = problem.sides_of(at), float(problem.penalties[at])
            if (places := places_on_a_line(*sides, space.metric.width)) is None:
                quotes[at] = quotes_for(*sides, space.metric, penalty)
                continue
            seekers, slots, costs = assigned(*sides, places, space.metric, penalty)
            starts = problem.seekers_of(at).start, problem.slots_of(at).start
            found.append(Routes(seekers + starts[0], slots + starts[1], costs))
            is_left[at] = False
    for discount in DISCOUNTS:
        if not quotes:
            break
        priced, prices = _discounted(problem, quotes, discount)
        no_limit = np.where(is_left, np.int64(_NO_END), np.int64(-1))
        solver = _solved(priced, prices, Budgets(no_limit.copy(), no_limit, 0))
        # The pairs are the cheapest at these prices. They are so without, if no spare room has one.
        is_unsold = (solver.flows.room > 0) & (solver.prices.of_slot > 0)
        sold = [at for at in quotes if not is_unsold[problem.slots_of(at)].any()]
        is_done = np.isin(np.arange(count, dtype=np.int64), sold)
        found.append(_routes(space, solver, is_done))
        is_left &= ~is_done
        quotes = {at: quoted for at, quoted in quotes.items() if is_left[at]}
    return Routes(*map(np.concatenate, zip(*found, strict=True)))


def _discounted(
    problem: Transport, quotes: dict[int, Quotes], discount: float
) -> tuple[Transport, Prices]:
    space = problem.space._replace(lists=empty_lists(len(problem.wants), WIDE_LIST))
    prices, lists, grid = free_prices(space.tree), space.lists, space.metric.grid
    for stratum, quoted in quotes.items():
        seekers, slots = problem.seekers_of(stratum), problem.slots_of(stratum)
        cut = min(discount * quoted.step, quoted.prices.max())
        lowered = np.maximum(quoted.prices - cut, 0)
        prices.of_slot[slots] = lowered // grid * grid if grid else lowered  # Sums stay exact.
        lists.slots[seekers] = quoted.lists.slots + slots.start
        lists.sizes[seekers] = quoted.lists.sizes
        lists.bounds[seekers] = quoted.lists.bounds - cut - 2 * grid
        measure_lists(space, seekers.start, seekers.stop)
    fit_bounds(space.tree, prices, np.empty(0), 0.0)
    return problem._replace(space=space), prices


def _solved(problem: Transport, prices: Prices, budgets: Budgets) -> Solver:
    (space, kinds, order, wants, room, penalties), tree = problem, problem.space.tree
    flows, open_prices = no_flows(room.copy(), int(wants.sum()) + 1), Prices(*map(np.copy, prices))
    # Among equal labels, slots go before the seekers' items.
    heap = empty_heap(np.concatenate([tree.kinds, len(room) + kinds], dtype=np.float64))
    scratch = _no_marks(len(room), len(wants)), heap, new_finds(tree), np.zeros(5)
    solver = Solver(flows, prices, open_prices, penalties, budgets, *scratch, new_monitor())

    def work() -> None:
        for start in range(0, len(order), _SEEKERS_IN_A_CALL):
            stop_if_cancelled()
            match_by_paths(space, solver, order[start : start + _SEEKERS_IN_A_CALL], wants)

    monitored(solver.monitor, len(wants) + len(room), len(order), work)
    return solver


def _no_marks(slots: int, seekers: int) -> Marks:
    of_slots = np.zeros(slots, np.int64), np.empty(slots, np.int32), np.empty(slots)
    of_seekers = np.zeros(seekers, np.int64), np.empty(seekers), np.empty(seekers, np.int32)
    return Marks(*of_slots, *of_seekers, np.empty(slots, np.int32))


def _routes(space: Space, solver: Solver, is_done: Mask) -> Routes:
    """Those of the strata that are done."""
    edges, costs = solver.flows.edges, solver.flows.costs
    used = np.repeat(np.arange(len(edges), dtype=np.int64), edges[:, AMOUNT])
    used = used[is_done[space.strata[edges[used, SEEKER]]]]
    return Routes(edges[used, SEEKER], edges[used, SLOT], costs[used])
