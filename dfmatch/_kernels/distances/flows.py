"""How many pairs each seeker has with each slot: a linked list of edges for each slot."""

from typing import NamedTuple

import numpy as np

from dfmatch._kernels.compiler.decorators import helper
from dfmatch._types import Floats, Indices, Ints

SEEKER, SLOT, AMOUNT, NEXT = range(4)  # The columns of `edges`.


class Flows(NamedTuple):
    edges: Indices
    costs: Floats
    first: Indices  # Each slot's first edge, or -1. One more entry heads the unused edges.
    room: Ints  # For each slot: how many more pairs it may have.


def no_flows(room: Ints, most_pairs: int) -> Flows:
    edges = np.zeros((most_pairs + 1, 4), np.int32)
    edges[:, NEXT] = np.arange(1, most_pairs + 2, dtype=np.int64)
    first = np.full(len(room) + 1, -1, np.int32)
    first[-1] = 0
    return Flows(edges, np.empty(most_pairs + 1), first, room)


@helper
def add_flow(flows: Flows, seeker: int, slot: int, amount: int, cost: float, looks: int) -> None:
    """It joins an edge that is among the slot's first `looks`."""
    edges, edge = flows.edges, flows.first[slot]
    while edge >= 0 and looks and edges[edge, SEEKER] != seeker:
        edge, looks = edges[edge, NEXT], looks - 1
    if edge < 0 or edges[edge, SEEKER] != seeker:
        edge = flows.first[-1]
        flows.first[-1] = edges[edge, NEXT]
        edges[edge, SEEKER], edges[edge, SLOT], edges[edge, NEXT] = seeker, slot, flows.first[slot]
        flows.first[slot], flows.costs[edge] = edge, cost
    edges[edge, AMOUNT] += amount


@helper
def remove_flow(flows: Flows, edge: int, amount: int) -> None:
    edges, slot = flows.edges, flows.edges[edge, SLOT]
    edges[edge, AMOUNT] -= amount
    if edges[edge, AMOUNT]:
        return
    if flows.first[slot] == edge:
        flows.first[slot] = edges[edge, NEXT]
    else:
        before = flows.first[slot]
        while edges[before, NEXT] != edge:
            before = edges[before, NEXT]
        edges[before, NEXT] = edges[edge, NEXT]
    edges[edge, NEXT], flows.first[-1] = flows.first[-1], edge
