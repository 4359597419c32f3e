"""Optimal matching by shortest augmenting paths, with the prices as dual variables.

Seekers join one at a time. Dijkstra's search goes from a seeker to a slot, and from a full slot to
the seekers that hold it. It ends at a slot with room, or at a seeker that gives up a pair and pays
its stratum's `penalty`. Then each slot that was reached gets dearer, by how early that was.

A seeker offers only its list. The rest of its edges wait in the heap as one item, at the list's
bound, and the tree is asked only if the search gets that far.
"""

import math
from typing import NamedTuple

from dfmatch._kernels.arrays import unsigned, widen
from dfmatch._kernels.compiler.decorators import helper, kernel, large_helper
from dfmatch._kernels.distances.flows import (
    AMOUNT,
    NEXT,
    SEEKER,
    SLOT,
    Flows,
    add_flow,
    remove_flow,
)
from dfmatch._kernels.distances.heap import Heap, pop, push
from dfmatch._kernels.distances.search import Finds, Space, keep, search, searching
from dfmatch._kernels.distances.tree import Prices, set_price
from dfmatch._kernels.monitor import should_stop
from dfmatch._types import Floats, Indices, Ints

SLOTS_TO_A_SEARCH = 40  # Asking the tree takes as long as reaching so many.


class Marks(NamedTuple):
    """What one search knows. An entry holds only if its stamp is that search's number."""

    slot_stamps: Ints  # Twice the number once offered, and one more once reached.
    offered_by: Indices
    offered_cost: Floats
    seeker_stamps: Ints  # Twice the number once reached, and one more once its list is fresh.
    offsets: Floats  # For each seeker: a slot's label is this, plus its cost and price.
    via: Indices  # For each seeker: the edge that led to it.
    reached: Indices  # The full slots, in order.


class Budgets(NamedTuple):
    """Of work for each stratum, in slots reached. One that overdraws is left unfinished."""

    left: Ints
    most: Ints
    income: int  # For each pair that is wanted.


class Solver(NamedTuple):
    flows: Flows
    prices: Prices
    open_prices: Prices  # The same, but infinite where this search has been.
    penalties: Floats
    budgets: Budgets
    marks: Marks
    heap: Heap  # The slots, and then an item for each seeker.
    finds: Finds
    state: Floats
    monitor: Ints


# The entries of `state`: the heap's size, the best end so far with its slot (or -1) and seeker, and
# the latest search's stamp.
SIZE, END, END_SLOT, END_SEEKER, STAMP = range(5)


@large_helper
def _offer(
    solver: Solver, seeker: int, slots: Indices, costs: Floats, bound: float, stamp: int
) -> None:
    marks, heap, state = solver.marks, solver.heap, solver.state
    offset, size, end = marks.offsets[seeker], int(state[SIZE]), state[END]
    for k in range(len(slots)):
        slot = widen(slots[k])
        label = offset + (costs[k] + solver.prices.of_slot[unsigned(slot)])
        seen = marks.slot_stamps[unsigned(slot)]
        if label >= end or seen > stamp or (seen == stamp and label >= heap.keys[slot]):
            continue
        marks.offered_by[slot], marks.offered_cost[slot] = seeker, costs[k]
        if solver.flows.room[slot]:
            end, state[END_SLOT], state[END_SEEKER] = label, slot, seeker
        else:
            marks.slot_stamps[slot], size = stamp, push(heap, size, slot, label)
    if offset + bound < end:
        size = push(heap, size, len(marks.offered_by) + seeker, offset + bound)
    state[SIZE], state[END] = size, end


@helper
def _offer_list(space: Space, solver: Solver, seeker: int, stamp: int) -> None:
    lists, size = space.lists, space.lists.sizes[seeker]
    _offer(
        solver,
        seeker,
        lists.slots[seeker, :size],
        lists.costs[seeker, :size],
        lists.bounds[seeker],
        stamp,
    )


@helper
def _reach_seeker(
    space: Space, solver: Solver, seeker: int, offset: float, via: int, stamp: int
) -> None:
    marks, state = solver.marks, solver.state
    marks.seeker_stamps[seeker], marks.offsets[seeker], marks.via[seeker] = stamp, offset, via
    giving_up = offset + solver.penalties[space.strata[seeker]]
    if giving_up < state[END]:
        state[END], state[END_SLOT], state[END_SEEKER] = giving_up, -1, seeker
    _offer_list(space, solver, seeker, stamp)


@helper
def _find_path(space: Space, solver: Solver, root: int, stamp: int) -> int:
    """Leaves its end in `state`, and gives the number of slots reached, or -1 if told to stop."""
    marks, heap, state, finds, flows = (
        solver.marks,
        solver.heap,
        solver.state,
        solver.finds,
        solver.flows,
    )
    slots, wanted, reached, closed = len(marks.offered_by), widen(space.lists.widths[root]), 0, 0
    state[END] = math.inf
    _reach_seeker(space, solver, root, 0.0, widen(-1), stamp)
    while state[SIZE] and heap.keys[heap.items[0]] < state[END]:
        item = widen(heap.items[0])
        state[SIZE] = pop(heap, int(state[SIZE]))
        if item < slots:
            marks.slot_stamps[item], marks.reached[reached] = stamp + 1, item
            reached, edge = reached + 1, widen(flows.first[item])
            while edge >= 0:
                seeker = widen(flows.edges[edge, SEEKER])
                if marks.seeker_stamps[seeker] < stamp:
                    offset = heap.keys[item] - (flows.costs[edge] + solver.prices.of_slot[item])
                    _reach_seeker(space, solver, seeker, offset, edge, stamp)
                edge = widen(flows.edges[edge, NEXT])
            continue
        seeker = item - slots
        if should_stop(solver.monitor, widen(0)):
            return -1
        solver.budgets.left[space.strata[root]] -= SLOTS_TO_A_SEARCH
        if marks.seeker_stamps[seeker] == stamp:
            marks.seeker_stamps[seeker] += 1
            keep(
                space.lists,
                seeker,
                finds,
                search(space, seeker, solver.prices, wanted, math.inf, finds),
            )
            _offer_list(space, solver, seeker, stamp)
            continue
        for at in range(closed, reached):
            set_price(space.tree, solver.open_prices, widen(marks.reached[at]), math.inf)
        closed, most = reached, state[END] - marks.offsets[seeker]
        count = search(space, seeker, solver.open_prices, wanted, most, finds)
        bound = finds.totals[count - 1] if count == wanted else math.inf
        _offer(solver, seeker, finds.slots[:count], finds.costs[:count], bound, stamp)
    for at in range(int(state[SIZE])):
        heap.places[heap.items[at]] = -1
    state[SIZE] = 0
    return reached


@helper
def _augment(solver: Solver, most: int) -> int:
    """Moves as many pairs as it can along the path, and returns how many."""
    marks, flows = solver.marks, solver.flows
    slot, last = int(solver.state[END_SLOT]), int(solver.state[END_SEEKER])
    amount, seeker = min(most, flows.room[slot]) if slot >= 0 else most, last
    while marks.via[seeker] >= 0:
        amount = min(amount, flows.edges[marks.via[seeker], AMOUNT])
        seeker = widen(marks.offered_by[flows.edges[marks.via[seeker], SLOT]])
    if slot >= 0:
        flows.room[slot] -= amount
        add_flow(flows, last, slot, amount, marks.offered_cost[slot], widen(1))
    seeker = last
    while marks.via[seeker] >= 0:
        slot = widen(flows.edges[marks.via[seeker], SLOT])
        remove_flow(flows, widen(marks.via[seeker]), amount)
        seeker = widen(marks.offered_by[slot])
        add_flow(flows, seeker, slot, amount, marks.offered_cost[slot], len(flows.edges))
    return int(amount)


@kernel(cost=searching(300), compile_seconds=6)
def match_by_paths(space: Space, solver: Solver, order: Indices, wants: Ints) -> None:
    for root in order:
        left, stratum, budgets = wants[root], space.strata[root], solver.budgets
        if budgets.left[stratum] >= 0:
            income = budgets.income * left
            budgets.left[stratum] = min(budgets.left[stratum] + income, budgets.most[stratum])
        while left and budgets.left[stratum] >= 0:
            solver.state[STAMP] += 2
            reached = _find_path(space, solver, widen(root), int(solver.state[STAMP]))
            if reached < 0:
                return
            budgets.left[stratum] -= reached
            for slot in solver.marks.reached[:reached]:
                price = solver.prices.of_slot[slot] + max(
                    solver.state[END] - solver.heap.keys[slot], 0.0
                )
                set_price(space.tree, solver.prices, widen(slot), price)
                set_price(space.tree, solver.open_prices, widen(slot), price)
            left -= _augment(solver, left)
            if should_stop(solver.monitor, int(left == 0)):
                return
