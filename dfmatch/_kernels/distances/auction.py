"""Bertsekas's auction, which finds prices at which each pair is within `step` of its best.

Each pair that a seeker wants is a *bidder*, and each that a slot has room for is a *seat*. A bidder
takes its cheapest seat, and raises the price until its next choice would be better by `step`.

Some seats must stay empty, and those must be the cheapest. They form the *pool*, and all cost the
*floor*. When the pool runs short, the cheapest other seat joins it, and the floor rises past that
seat's price. So no price ever falls, and the lists' bounds hold.
"""

import math
from typing import NamedTuple

from dfmatch._kernels.arrays import unsigned, widen
from dfmatch._kernels.compiler.decorators import helper, kernel
from dfmatch._kernels.distances.heap import Heap, pop, push
from dfmatch._kernels.distances.search import Finds, Space, renew, searching
from dfmatch._kernels.distances.tree import Prices, set_price
from dfmatch._types import Indices, Ints

EMPTY, IN_POOL = -1, -2
_BIDS_TO_A_SEARCH = 200
# The entries of `counts`: the queue's first place and its length, the seats outside the pool, and
# how many of those there may be.
FIRST, WAITING, OUTSIDE, WANTED = range(4)


class Seats(NamedTuple):
    starts: Ints  # Of each slot's.
    by_slot: Heap  # Its keys are the prices. Each slot's part of the items is a heap.
    outside: Heap  # Those not in the pool. A key may lag behind its price.
    holders: Indices  # A seeker, EMPTY or IN_POOL.


class Auction(NamedTuple):
    seats: Seats
    prices: Prices  # A slot's is that of its cheapest seat.
    waiting: Indices  # A circular queue of the bidders' seekers.
    counts: Ints
    step: float
    penalty: (
        float  # What giving up costs. Were it to rise with the floor, few would ever choose it.
    )


@helper
def _two_best(space: Space, prices: Prices, seeker: int) -> tuple[int, float, float]:
    """In its list: the place of the least total, that total, and the next."""
    slots, costs, floor = space.lists.slots[seeker], space.lists.costs[seeker], prices.floor[0]
    place, best, second = 0, math.inf, math.inf
    for k in range(space.lists.sizes[seeker]):
        total = costs[k] + max(prices.of_slot[unsigned(widen(slots[k]))], floor)
        second = min(second, max(best, total))
        place, best = k if total < best else place, min(best, total)
    return place, best, second


@helper
def _hand_over(auction: Auction, seat: int, holder: int) -> None:
    if auction.seats.holders[seat] >= 0:
        last = (auction.counts[FIRST] + auction.counts[WAITING]) % len(auction.waiting)
        auction.waiting[last] = auction.seats.holders[seat]
        auction.counts[WAITING] += 1
    auction.seats.holders[seat] = holder


@helper
def _take_seat(space: Space, auction: Auction, seeker: int, slot: int, price: float) -> None:
    (starts, (keys, ties, places, items), outside, holders), counts = auction.seats, auction.counts
    own, room = Heap(keys, ties, places, items[starts[slot] :]), starts[slot + 1] - starts[slot]
    seat = widen(own.items[0])
    push(own, pop(own, room), seat, price)
    set_price(space.tree, auction.prices, slot, keys[own.items[0]])
    if holders[seat] == IN_POOL:
        counts[OUTSIDE] = push(outside, counts[OUTSIDE], seat, price)
    _hand_over(auction, seat, seeker)


@helper
def _refill_pool(auction: Auction) -> None:
    outside, counts, floor = auction.seats.outside, auction.counts, auction.prices.floor
    while counts[OUTSIDE] > counts[WANTED]:
        seat = widen(outside.items[0])
        key, price = outside.keys[seat], auction.seats.by_slot.keys[seat]
        counts[OUTSIDE] = pop(outside, counts[OUTSIDE])
        if key < price:
            counts[OUTSIDE] = push(outside, counts[OUTSIDE], seat, price)
        else:
            floor[0] = max(floor[0], price + auction.step)
            _hand_over(auction, seat, widen(IN_POOL))


@kernel(cost=searching(1000), compile_seconds=5)
def bid(space: Space, auction: Auction, finds: Finds, fewest: int, most_searches: int) -> int:
    """Until only `fewest` wait, or for about so much work. Returns the number of searches."""
    prices, counts, lists, searches = auction.prices, auction.counts, space.lists, 0
    giving_up = auction.penalty
    for _ in range(_BIDS_TO_A_SEARCH * most_searches):
        _refill_pool(auction)
        if counts[WAITING] <= fewest or searches == most_searches:
            break
        seeker = widen(auction.waiting[counts[FIRST]])
        place, best, second = _two_best(space, prices, seeker)
        if lists.bounds[seeker] < min(best, giving_up):
            renew(space, seeker, prices, giving_up, finds)
            searches += 1
            continue
        counts[FIRST] = (counts[FIRST] + 1) % len(auction.waiting)
        counts[WAITING] -= 1
        if best >= giving_up:
            counts[WANTED] -= 1
        else:
            price = min(second, lists.bounds[seeker], giving_up) - lists.costs[seeker, place]
            _take_seat(
                space, auction, seeker, widen(lists.slots[seeker, place]), price + auction.step
            )
    _refill_pool(auction)
    return searches
