"""The search for the kinds with the least cost plus price, and the lists that keep its answers."""

import math
from typing import NamedTuple

import numpy as np

from dfmatch._kernels.arrays import unsigned, widen
from dfmatch._kernels.compiler.costs import Cost
from dfmatch._kernels.compiler.decorators import helper, kernel, twinned_helper
from dfmatch._kernels.distances.metric import (
    Metric,
    cost_of,
    costs_in_numpy,
    least_cost,
    squared_distance,
)
from dfmatch._kernels.distances.tilts import least_total
from dfmatch._kernels.distances.tree import LEFT, START, STOP, Prices, Tree
from dfmatch._types import Floats, Indices, Ints

_LARGEST = 1.7e308


class Lists(NamedTuple):
    """For each seeker: some cheap kinds, cheapest first when they were found."""

    slots: Indices
    costs: Floats
    sizes: Indices
    widths: Indices  # The most that it keeps.
    bounds: Floats  # No other kind has a lower cost plus price, as long as prices only rise.


class Finds(NamedTuple):
    """One thread's answer to a search, and its stack."""

    slots: Indices
    costs: Floats
    totals: Floats  # With the price.
    nodes: Indices
    node_bounds: Floats
    visited: Ints  # How many points all its searches have looked at. Empty if nobody asks.


class Space(NamedTuple):
    seekers: Floats  # Their points.
    strata: Indices
    tree: Tree
    metric: Metric
    lists: Lists


@helper
def _comes_before(tree: Tree, total: float, slot: int, other_total: float, other: int) -> bool:
    return total < other_total or (total == other_total and tree.kinds[slot] < tree.kinds[other])


@helper
def insert(
    tree: Tree, finds: Finds, count: int, wanted: int, slot: int, cost: float, total: float
) -> int:
    """Keeps the best `wanted` in order, or with 0 all of them as they come. Returns their count."""
    at = count
    if wanted:
        while at > 0 and _comes_before(
            tree, total, slot, finds.totals[at - 1], widen(finds.slots[at - 1])
        ):
            finds.slots[at], finds.costs[at] = finds.slots[at - 1], finds.costs[at - 1]
            finds.totals[at] = finds.totals[at - 1]
            at -= 1
    finds.slots[at], finds.costs[at], finds.totals[at] = slot, cost, total
    return count + (count < wanted or not wanted)


def _search_tree(
    space: Space, seeker: int, prices: Prices, wanted: int, most: float, finds: Finds
) -> int:
    """The `wanted` cheapest kinds with a finite total of at most `most`. Returns their count."""
    tree, metric, point = space.tree, space.metric, space.seekers[seeker]
    count, depth, most, floor = 0, 1, min(most, _LARGEST), prices.floor[0]
    finds.nodes[0] = space.strata[seeker]
    finds.node_bounds[0] = prices.least[finds.nodes[0]] - metric.grid
    while depth:
        depth -= 1
        node = unsigned(widen(finds.nodes[depth]))
        if finds.node_bounds[depth] > most:
            continue
        left = widen(tree.nodes[node, LEFT])
        if left >= 0:
            for child in range(left, left + 2):
                bound = max(prices.least[unsigned(child)], floor)
                if bound <= most:
                    box = tree.boxes[unsigned(child)]
                    bound += least_cost(point, box[0], box[1], metric)
                    if len(prices.tilts) and bound <= most:
                        tilt = prices.tilts[unsigned(child)]
                        bound = max(bound, least_total(point, box, metric.width, tilt))
                finds.nodes[depth], finds.node_bounds[depth] = child, bound
                depth += 1
            if finds.node_bounds[depth - 2] < finds.node_bounds[depth - 1]:  # The nearer on top.
                finds.nodes[depth - 2], finds.nodes[depth - 1] = left + 1, left
                finds.node_bounds[depth - 2], finds.node_bounds[depth - 1] = (
                    finds.node_bounds[depth - 1],
                    finds.node_bounds[depth - 2],
                )
            continue
        if len(finds.visited):
            finds.visited[0] += tree.nodes[node, STOP] - tree.nodes[node, START]
        for slot in range(tree.nodes[node, START], tree.nodes[node, STOP]):
            price, other = max(prices.of_slot[unsigned(slot)], floor), tree.points[unsigned(slot)]
            if price > most:
                continue
            squared, room = (
                squared_distance(point, other, metric.width),
                most * (1 + 1e-14) - price + metric.grid,
            )
            if squared <= room * room:
                cost = cost_of(point, other, squared, metric)
                if cost + price <= most:
                    count = insert(tree, finds, count, wanted, widen(slot), cost, cost + price)
                    if count == wanted:
                        most = finds.totals[count - 1]
    return count


def _search_in_numpy(
    space: Space, seeker: int, prices: Prices, wanted: int, most: float, finds: Finds
) -> int:
    """NumPy measures thousands of points in the time that Python takes over one leaf."""
    if len(finds.visited):
        return _search_tree(space, seeker, prices, wanted, most, finds)
    tree = space.tree
    start, stop = tree.nodes[space.strata[seeker], :LEFT].tolist()
    costs = costs_in_numpy(space.seekers[seeker], tree.points[start:stop], space.metric)
    totals = costs + np.maximum(prices.of_slot[start:stop], prices.floor[0])
    if 0 < wanted < len(totals):
        most = min(most, np.partition(totals, wanted - 1)[wanted - 1])
    found = np.flatnonzero(totals <= min(most, _LARGEST))
    kinds = np.asarray(tree.kinds[start:stop])
    found = found[np.lexsort((kinds[found], totals[found]))][: wanted or None]
    for part, values in zip(finds, (start + found, costs[found], totals[found]), strict=False):
        np.asarray(part)[: len(found)] = values
    return len(found)


search = twinned_helper(_search_in_numpy, is_large=True)(_search_tree)


@helper
def keep(lists: Lists, seeker: int, finds: Finds, count: int) -> None:
    for k in range(count):
        lists.slots[seeker, k], lists.costs[seeker, k] = finds.slots[k], finds.costs[k]
    lists.sizes[seeker] = count
    lists.bounds[seeker] = finds.totals[count - 1] if count == lists.widths[seeker] else math.inf


@helper
def renew(space: Space, seeker: int, prices: Prices, most: float, finds: Finds) -> None:
    """Its list, with no total over `most`."""
    lists = space.lists
    keep(
        lists,
        seeker,
        finds,
        search(space, seeker, prices, widen(lists.widths[seeker]), most, finds),
    )
    lists.bounds[seeker] = min(lists.bounds[seeker], most)


def searching(microseconds: float) -> Cost:
    """For a kernel whose first argument is the space. In Python, each search sees every point."""
    return Cost(
        microseconds, lambda space, *_: len(space.seekers) * (1 + len(space.tree.points) // 3000)
    )


@kernel(cost=searching(100), compile_seconds=3)
def fill_lists(space: Space, prices: Prices, seekers: Indices, most: float, finds: Finds) -> None:
    for seeker in seekers:
        renew(space, widen(seeker), prices, most, finds)


@kernel(cost=Cost(100), compile_seconds=0.5)
def measure_lists(space: Space, start: int, stop: int) -> None:
    """Fills in the costs of these seekers' listed slots."""
    lists, metric = space.lists, space.metric
    for seeker in range(start, stop):
        for k in range(lists.sizes[seeker]):
            point, other = space.seekers[seeker], space.tree.points[lists.slots[seeker, k]]
            squared = squared_distance(point, other, metric.width)
            lists.costs[seeker, k] = cost_of(point, other, squared, metric)
