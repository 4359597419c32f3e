"""The search for the kinds with the least cost plus price, and the lists that keep its answers."""

import math
from typing import NamedTuple

from dfmatch._kernels.arrays import unsigned, widen
from dfmatch._kernels.compiler.decorators import helper, kernel, large_helper
from dfmatch._kernels.distances.metric import Metric, cost_of, least_cost, squared_distance
from dfmatch._kernels.distances.tree import LEFT, START, STOP, Prices, Tree
from dfmatch._types import Floats, Indices, Ints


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
    visited: Ints  # One number: how many points all its searches have looked at.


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


@large_helper
def search(
    space: Space, seeker: int, prices: Prices, wanted: int, most: float, finds: Finds
) -> int:
    """The `wanted` cheapest kinds with a finite total of at most `most`. Returns their count."""
    tree, metric, point = space.tree, space.metric, space.seekers[seeker]
    count, depth, most = 0, 1, min(most, 1.7e308)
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
                bound = prices.least[unsigned(child)]
                if bound <= most:
                    box = tree.boxes[unsigned(child)]
                    bound += least_cost(point, box[0], box[1], metric)
                finds.nodes[depth], finds.node_bounds[depth] = child, bound
                depth += 1
            if finds.node_bounds[depth - 2] < finds.node_bounds[depth - 1]:  # The nearer on top.
                finds.nodes[depth - 2], finds.nodes[depth - 1] = left + 1, left
                finds.node_bounds[depth - 2], finds.node_bounds[depth - 1] = (
                    finds.node_bounds[depth - 1],
                    finds.node_bounds[depth - 2],
                )
            continue
        finds.visited[0] += tree.nodes[node, STOP] - tree.nodes[node, START]
        for slot in range(tree.nodes[node, START], tree.nodes[node, STOP]):
            price, other = prices.of_slot[unsigned(slot)], tree.points[unsigned(slot)]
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


@helper
def keep(lists: Lists, seeker: int, finds: Finds, count: int) -> None:
    for k in range(count):
        lists.slots[seeker, k], lists.costs[seeker, k] = finds.slots[k], finds.costs[k]
    lists.sizes[seeker] = count
    lists.bounds[seeker] = finds.totals[count - 1] if count == lists.widths[seeker] else math.inf


@kernel
def fill_lists(space: Space, prices: Prices, seekers: Indices, finds: Finds) -> None:
    for seeker in seekers:
        wanted = widen(space.lists.widths[seeker])
        count = search(space, widen(seeker), prices, wanted, math.inf, finds)
        keep(space.lists, widen(seeker), finds, count)
