"""Gives each seeker its first list of near partners: by the tree, or by matrix products."""

from functools import partial

import numpy as np
from numpy.typing import NDArray

from dfmatch._engine.distances.cloud import Cloud, Kinds
from dfmatch._engine.distances.trees import WIDE_LIST, empty_lists, free_prices, new_finds
from dfmatch._engine.threads import run_together
from dfmatch._kernels.distances.products import confirm_block
from dfmatch._kernels.distances.search import Finds, Space, fill_lists
from dfmatch._kernels.distances.tree import Prices
from dfmatch._progress import Advance, stage
from dfmatch._types import Floats, Indices

_PROBES = 32
# A point costs the tree about this many times what it costs a product.
_TREE_COST = 8
_LEAST_FOR_PRODUCTS = 2_000
_SEEKERS_IN_A_BLOCK, _SLOTS_IN_A_BLOCK, _SEEKERS_IN_A_CALL = 512, 2048, 512


def build_space(cloud: Cloud, seekers: Kinds, partners: Kinds, list_size: int) -> Space:
    tree, count = partners.tree, len(seekers.strata)

    def with_lists(size: int) -> Space:
        lists = empty_lists(count, size)
        return Space(seekers.tree.points, seekers.strata, tree, cloud.metric, lists)

    prices, probed = free_prices(tree), with_lists(list_size)
    spans, others = (side.tree.nodes[: cloud.stratum_count, :2] for side in (seekers, partners))
    large = np.flatnonzero(
        (np.diff(others)[:, 0] >= _LEAST_FOR_PRODUCTS) & (np.diff(spans)[:, 0] > _PROBES)
    )
    dense = [
        at for at in large if _tree_is_slow(probed, prices, range(*spans[at]), range(*others[at]))
    ]
    # Where the tree is slow, a longer list spares more of the later searches.
    space = with_lists(WIDE_LIST) if dense else probed
    by_tree = np.flatnonzero(~np.isin(seekers.strata, dense)).astype(np.int32)
    space.lists.widths[by_tree] = list_size  # It can decide a tie, which no other stratum may.
    with stage("finding neighbours", count) as advance:
        fill_by_tree(space, prices, by_tree, np.inf, advance)
        for at in dense:
            _by_products(space, range(*spans[at]), range(*others[at]), advance)
    return space


def fill_by_tree(
    space: Space, prices: Prices, seekers: Indices, most: float, advance: Advance = float
) -> None:
    spare: list[Finds] = []

    def search_for(part: Indices) -> None:
        try:
            finds = spare.pop()
        except IndexError:
            finds = new_finds(space.tree)
        fill_lists(space, prices, part, most, finds)
        spare.append(finds)
        advance(len(part))

    parts = np.array_split(seekers, len(seekers) // _SEEKERS_IN_A_CALL + 1)
    # A search costs what a hundred rows of a sort do.
    run_together([partial(search_for, part) for part in parts], 100 * len(seekers))


def _tree_is_slow(space: Space, prices: Prices, seekers: range, slots: range) -> bool:
    probes = np.array(seekers[:: len(seekers) // _PROBES], np.int32)
    finds = new_finds(space.tree, counts_visits=True)
    fill_lists(space, prices, probes, np.inf, finds)
    return bool(_TREE_COST * finds.visited[0] > len(probes) * len(slots))


def _by_products(space: Space, seekers: range, slots: range, advance: Advance) -> None:
    """|a - b|^2 is |a|^2 + |b|^2 - 2ab. In float32 it only rules pairs out, with a margin."""
    width, finds = space.metric.width, new_finds(space.tree)
    queries = space.seekers[seekers.start : seekers.stop, :width]
    others = space.tree.points[slots.start : slots.stop, :width]
    centre = others.mean(axis=0)
    unit = max(float(np.abs(points - centre).max(initial=0)) for points in (queries, others)) or 1.0

    def padded(points: Floats, factor: float, place: int) -> NDArray[np.float32]:
        table = np.ones((len(points), width + 2), np.float32)
        table[:, :width] = scaled = (points - centre) / unit
        table[:, :width] *= factor
        table[:, width + place] = np.square(scaled).sum(axis=1) * (1 - (width + 8) * 2.0**-22)
        return table

    left, right = padded(queries, -2, 0), padded(others, 1, 1)
    buffer = np.empty(_SEEKERS_IN_A_BLOCK * _SLOTS_IN_A_BLOCK, np.float32)
    for row in range(0, len(left), _SEEKERS_IN_A_BLOCK):
        first = left[row : row + _SEEKERS_IN_A_BLOCK]
        for column in range(0, len(right), _SLOTS_IN_A_BLOCK):
            second = right[column : column + _SLOTS_IN_A_BLOCK]
            rough = np.matmul(
                first, second.T, out=buffer[: len(first) * len(second)].reshape(len(first), -1)
            )
            confirm_block(space, rough, unit, seekers.start + row, slots.start + column, finds)
        advance(len(first))
