"""Optimal matching on several columns: a transport problem between kinds."""

import numpy as np

from dfmatch._design.matching.row_order import check_points
from dfmatch._engine.distances.cloud import Cloud, Kinds
from dfmatch._engine.distances.space import build_space
from dfmatch._engine.distances.transport import Transport, cheapest_routes
from dfmatch._engine.randomness import random_at
from dfmatch._engine.sample import Sample
from dfmatch._engine.sorting import sort_rows
from dfmatch._kernels.arrays import Pairs
from dfmatch._kernels.distances.tree import START
from dfmatch._types import Floats, Indices, Ints

_LIST_SIZE = 12


def optimal_pairs(cloud: Cloud, ratio: int, penalty: float, sample: Sample | None = None) -> Pairs:
    """As indices into the cloud. With the `sample`, it warns if row order chose among equals."""
    is_treated = np.arange(len(cloud.points), dtype=np.int64) < cloud.split
    treated, controls = (
        np.bincount(cloud.strata[group], minlength=cloud.stratum_count)
        for group in (is_treated, ~is_treated)
    )
    # The side with fewer places seeks, so that without limits no seeker searches in vain.
    controls_seek = treated * ratio > controls
    seekers, partners = cloud.sides(is_treated != controls_seek[cloud.strata])
    wants = seekers.sizes * np.where(controls_seek[seekers.strata], 1, ratio)
    room = partners.sizes * np.where(controls_seek[partners.strata], ratio, 1)
    space = build_space(cloud, seekers, partners, _LIST_SIZE)

    most_pairs = np.minimum(treated * ratio, controls)
    penalties = np.minimum(
        _more_than_any_path(cloud, seekers, partners, most_pairs),
        np.nextafter(penalty / cloud.unit, np.inf),
    )
    # In a sorted order, each newcomer would push on all that came before it.
    # Kinds are counted within their stratum, so that no other stratum decides its ties.
    places = seekers.tree.kinds - seekers.tree.nodes[seekers.strata, START]
    order = sort_rows(random_at(places, 0), seekers.strata, cloud.stratum_count).rows
    routes = cheapest_routes(Transport(space, seekers.tree.kinds, order, wants, room, penalties))
    seeker_rows = _deal(seekers, routes.seekers, routes.costs, partners.tree.kinds[routes.slots])
    partner_rows = _deal(partners, routes.slots, routes.costs, seekers.tree.kinds[routes.seekers])
    pairs = Pairs(np.minimum(seeker_rows, partner_rows), np.maximum(seeker_rows, partner_rows))
    if sample:
        check_points(sample, pairs, space, (seekers, partners))
    return pairs


def _more_than_any_path(cloud: Cloud, seekers: Kinds, partners: Kinds, most_pairs: Ints) -> Floats:
    """For each stratum, a penalty at which one more pair always pays. It is a power of two."""
    boxes = [
        side.tree.boxes[: cloud.stratum_count, :, : cloud.metric.width]
        for side in (seekers, partners)
    ]
    spans = np.maximum(boxes[0][:, 1], boxes[1][:, 1]) - np.minimum(boxes[0][:, 0], boxes[1][:, 0])
    longest = (
        np.minimum(np.linalg.norm(np.maximum(spans, 0), axis=1), cloud.metric.most)
        + cloud.metric.grid
    )
    penalties: Floats = np.ldexp(1.0, np.frexp(1.0001 * longest * (most_pairs + 1))[1])
    return penalties


def _deal(kinds: Kinds, kind_of_pair: Indices, costs: Floats, partners: Indices) -> Indices:
    """A row for each pair. A kind's rows take its pairs in turn, the nearest first."""
    order = sort_rows(partners.astype(np.float64)).rows
    ordered = sort_rows(costs[order], kind_of_pair[order], len(kinds.strata))
    sorted_kinds = ordered.codes()
    turn = np.arange(len(sorted_kinds), dtype=np.int64) - ordered.starts[sorted_kinds]
    rows = np.empty(len(sorted_kinds), np.int32)
    rows[order[ordered.rows]] = kinds.members.rows[
        kinds.members.starts[sorted_kinds] + turn % kinds.sizes[sorted_kinds]
    ]
    return rows
