"""One side of a stratum bids for the other."""

from typing import NamedTuple

import numpy as np

from dfmatch._engine.distances.space import fill_by_tree
from dfmatch._engine.distances.trees import empty_lists, free_prices, new_finds
from dfmatch._engine.threads import stop_if_cancelled
from dfmatch._kernels.distances.auction import EMPTY, IN_POOL, WAITING, Auction, Seats, bid
from dfmatch._kernels.distances.heap import Heap
from dfmatch._kernels.distances.metric import Metric
from dfmatch._kernels.distances.search import Space
from dfmatch._kernels.distances.tilts import fit_bounds
from dfmatch._kernels.distances.tree import Tree
from dfmatch._types import Floats, Indices, Ints

_SEARCHES_IN_A_CALL, _SEARCHES_OF_A_BIDDER = 5_000, 2


class Crowd(NamedTuple):
    """In its tree's order, so that neighbours lie together in memory."""

    tree: Tree
    pairs: Ints  # How many each point may have.


class Terms(NamedTuple):
    metric: Metric
    penalty: float  # What a bidder pays to give up.
    rounding: float  # More than rounding can move a total.


class Market:
    def __init__(
        self, bidders: Crowd, sellers: Crowd, prices: Floats, terms: Terms, width: int
    ) -> None:
        self._bidders, self._sellers, self._terms = bidders, sellers, terms
        tree, count = sellers.tree, len(bidders.pairs)
        self.lists = empty_lists(count, width)
        strata = np.zeros(count, np.int32)
        self._space = Space(bidders.tree.points, strata, tree, terms.metric, self.lists)
        self._prices = free_prices(tree)._replace(
            of_slot=prices, tilts=np.empty((len(tree.nodes), 3))
        )
        self._firsts = tree.points[:, 0].copy()
        self._fit_bounds()
        fill_by_tree(self._space, self._prices, _indices(count), terms.penalty)

    @property
    def prices(self) -> Floats:
        return np.maximum(self._prices.of_slot, self._prices.floor)

    def totals(self) -> Floats:
        """Each bidder's least, as far as its list can tell."""
        slots, costs, sizes, _, bounds = self.lists
        is_listed = _indices(slots.shape[1]) < sizes[:, None]
        totals = (costs + self.prices[slots]).min(axis=1, where=is_listed, initial=np.inf)
        least: Floats = np.minimum(totals, bounds)
        return least

    def run(self, step: float, fewest: int = 0, has_pool: bool = True, growth: float = 1) -> float:
        """An auction from the present prices, until only `fewest` bidders wait.

        Whenever it drags on, the step is multiplied by `growth`. It returns the last step.
        """
        waiting = np.repeat(_indices(len(self._bidders.pairs)), self._bidders.pairs)
        seats, outside = self._empty_seats()
        wanted = len(waiting) + len(seats.holders) * (not has_pool)
        counts = np.array([0, len(waiting), outside, wanted], np.int64)
        penalty = self._terms.penalty + float(self._prices.floor[0])
        auction = Auction(seats, self._prices, waiting, counts, step, penalty)
        finds, most = new_finds(self._space.tree), min(len(waiting), _SEARCHES_IN_A_CALL)
        calls = 0
        while counts[WAITING] > fewest:
            stop_if_cancelled()
            if bid(self._space, auction, finds, fewest, most) == most:
                self._fit_bounds()
            calls += 1
            if calls * most > _SEARCHES_OF_A_BIDDER * len(waiting):
                auction, calls = auction._replace(step=auction.step * growth), 0
        return auction.step

    def _fit_bounds(self) -> None:
        fit_bounds(self._space.tree, self._prices, self._firsts, self._terms.rounding)

    def _empty_seats(self) -> tuple[Seats, int]:
        """Each at its slot's price, and how many are outside the pool."""
        room, keys = self._sellers.pairs, np.repeat(self._prices.of_slot, self._sellers.pairs)
        starts = np.cumsum(np.append(0, room), dtype=np.int64)
        seats, ties = _indices(len(keys)), np.zeros(len(keys))
        by_slot = Heap(keys, ties, (seats - np.repeat(starts[:-1], room)).astype(np.int32), seats)
        is_outside = keys > self._prices.floor[0]
        items = np.argsort(np.where(is_outside, keys, np.inf), kind="stable").astype(np.int32)
        outside = Heap(keys.copy(), ties, np.empty_like(seats), items)
        outside.places[items] = np.where(is_outside[items], seats, -1)
        holders = np.where(is_outside, EMPTY, IN_POOL).astype(np.int32)
        return Seats(starts, by_slot, outside, holders), int(np.count_nonzero(is_outside))


def _indices(count: int) -> Indices:
    return np.arange(count, dtype=np.int32)
