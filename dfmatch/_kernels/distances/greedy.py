"""Greedy matching on kinds. A kind with no row left has an infinite price."""

import math
from typing import NamedTuple

from dfmatch._kernels.arrays import Pairs, widen
from dfmatch._kernels.compiler.decorators import kernel, large_helper
from dfmatch._kernels.distances.heap import Heap, pop, push
from dfmatch._kernels.distances.search import Finds, Space, keep, search, searching
from dfmatch._kernels.distances.tree import Prices, Tree, set_price
from dfmatch._kernels.monitor import should_stop
from dfmatch._types import Floats, Indices, Ints


class KindMembers(NamedTuple):
    """The rows of each kind, in the order in which they are taken."""

    starts: Ints
    rows: Indices
    ranks: Floats  # Of equally near rows, the one with the least wins.


class Stock(NamedTuple):
    members: KindMembers
    prices: Prices
    held: Indices  # For each slot: how many of its rows are taken.
    served: Ints  # For each slot: how often its rows were used and given back, if that counts.
    finds: Finds
    monitor: Ints


class Turns(NamedTuple):
    rows: Indices
    seekers: Indices  # The kind of each.
    ratio: int
    min_ratio: int
    reuses: bool
    spreads: bool
    with_ties: bool


@large_helper
def _nearest_kinds(space: Space, seeker: int, stock: Stock, may_keep: bool) -> int:
    """Puts all the equally nearest kinds that have a row left in `finds`, and gives their count."""
    lists, finds, count = space.lists, stock.finds, 0
    for k in range(lists.sizes[seeker]):
        slot, cost = lists.slots[seeker, k], lists.costs[seeker, k]
        if stock.prices.of_slot[slot] == 0 and (count == 0 or cost == finds.costs[0]):
            finds.slots[count], finds.costs[count] = slot, cost
            count += 1
    if lists.bounds[seeker] == math.inf or (count and finds.costs[0] < lists.bounds[seeker]):
        return count
    wanted = widen(lists.widths[seeker])
    if count == 0:
        count = search(space, seeker, stock.prices, wanted, math.inf, finds)
        if may_keep:
            keep(lists, seeker, finds, count)
        if count < wanted or finds.costs[count - 1] > finds.costs[0]:
            while count and finds.costs[count - 1] > finds.costs[0]:
                count -= 1
            return count
    return search(space, seeker, stock.prices, widen(0), finds.costs[0], finds)


@large_helper
def _take(tree: Tree, stock: Stock, count: int) -> tuple[int, int]:
    """Of the kinds in `finds`, the least used row and then the earliest: its slot and its row."""
    starts, rows, ranks = stock.members
    best, best_at, best_uses = -1, 0, 0
    for k in range(count):
        slot = widen(stock.finds.slots[k])
        uses, at = divmod(stock.served[slot] + stock.held[slot], starts[slot + 1] - starts[slot])
        at += starts[slot]
        if best < 0 or uses < best_uses or (uses == best_uses and ranks[at] < ranks[best_at]):
            best, best_at, best_uses = slot, at, uses
    stock.held[best] += 1
    if stock.held[best] == starts[best + 1] - starts[best]:
        set_price(tree, stock.prices, best, math.inf)
    return best, widen(rows[best_at])


@kernel(cost=searching(60), compile_seconds=4)
def take_turns(
    space: Space, stock: Stock, turns: Turns, found: Pairs, slots: Indices, turn: int
) -> tuple[int, int]:
    """From `turn` on, while `found` has room for a whole one. Gives the next, and the pairs."""
    pairs, may_give_back = 0, turns.reuses or turns.min_ratio > 1
    while turn < len(turns.rows) and pairs + len(slots) <= len(found.treated):
        count, last, seeker = 0, 0.0, widen(turns.seekers[turn])
        while count < turns.ratio or turns.with_ties:
            if should_stop(stock.monitor, int(count == 0)):
                return len(turns.rows), pairs
            # A list that was made while rows were held would miss them once they are given back.
            tied = _nearest_kinds(space, seeker, stock, count == 0 or not may_give_back)
            if tied == 0 or (count >= turns.ratio and stock.finds.costs[0] > last):
                break
            last = stock.finds.costs[0]
            slots[count], found.control[pairs + count] = _take(space.tree, stock, tied)
            found.treated[pairs + count] = turns.rows[turn]
            count += 1
        is_kept = count >= turns.min_ratio
        for k in range(count if turns.reuses or not is_kept else 0):
            stock.held[slots[k]] -= 1
            stock.served[slots[k]] += turns.spreads and is_kept
            if stock.prices.of_slot[slots[k]]:
                set_price(space.tree, stock.prices, widen(slots[k]), 0.0)
        turn, pairs = turn + 1, pairs + count * is_kept
    return turn, pairs


class Queue(NamedTuple):
    """The seekers' rows. Of each kind, the first `waiting` take part in a pass."""

    members: KindMembers
    waiting: Indices
    served: Indices


@kernel(cost=searching(100), compile_seconds=4)
def take_closest(space: Space, stock: Stock, queue: Queue, heap: Heap, found: Pairs) -> int:
    """One pass. A seeker's key is its least cost when it last looked, so it looks again first."""
    size, pairs, (starts, rows, ranks) = 0, 0, queue.members
    for seeker in range(len(queue.waiting)):
        if queue.waiting[seeker]:
            heap.ties[seeker] = ranks[starts[seeker]]
            size = push(heap, size, seeker, -math.inf)
    while size:
        seeker = widen(heap.items[0])
        size, tied = pop(heap, size), _nearest_kinds(space, seeker, stock, True)
        cost = stock.finds.costs[0]
        is_served = tied > 0 and cost == heap.keys[seeker]
        if should_stop(stock.monitor, int(is_served)):
            break
        if is_served:
            found.treated[pairs] = rows[starts[seeker] + queue.served[seeker]]
            found.control[pairs] = _take(space.tree, stock, tied)[1]
            pairs += 1
            queue.served[seeker] += 1
        if tied and queue.served[seeker] < queue.waiting[seeker]:
            heap.ties[seeker] = ranks[starts[seeker] + queue.served[seeker]]
            size = push(heap, size, seeker, cost)
    return pairs
