"""Greedy matching on several columns."""

from collections.abc import Iterator
from functools import partial
from typing import NamedTuple

import numpy as np

from dfmatch._design.matching.losses import warn_of_short_sets
from dfmatch._design.matching.nearest.order import sorted_indices
from dfmatch._design.matching.nearest.piles import warn_of_piles
from dfmatch._design.matching.nearest.with_reuse import check_pair_count
from dfmatch._design.matching.nearest.without_reuse import drop_short_sets
from dfmatch._design.matching.row_order import SORTED_BY_SOMETHING, check_points, is_material
from dfmatch._engine.distances.cloud import Cloud, Kinds
from dfmatch._engine.distances.space import build_space
from dfmatch._engine.distances.trees import free_prices, new_finds
from dfmatch._engine.monitor import monitored
from dfmatch._engine.sample import Sample
from dfmatch._errors import warn
from dfmatch._kernels.arrays import Measured, Pairs
from dfmatch._kernels.distances.greedy import Queue, Stock, Turns, take_closest, take_turns
from dfmatch._kernels.distances.heap import empty_heap
from dfmatch._kernels.monitor import new_monitor
from dfmatch._types import Indices, Order, Ties

_SPARE_NEIGHBOURS, _LONGEST_LIST = 3, 32


class GreedyRules(NamedTuple):
    order: Order
    ratio: int
    min_ratio: int
    replace: bool
    ties: Ties
    in_turn: bool
    is_order_chosen: bool  # By the user.


def nearest_by_distance(sample: Sample, cloud: Cloud, plan: GreedyRules) -> Measured:
    greedy = _Greedy(sample, cloud, plan)
    had_partners = greedy.space.lists.sizes >= min(plan.min_ratio, _LONGEST_LIST)
    if plan.replace or plan.in_turn:
        pairs = greedy.in_turns(greedy.waiting, plan.ratio, plan.min_ratio)
    else:
        pairs = _joined(list(greedy.in_rounds()))
    if plan.min_ratio > 1 and plan.replace:
        kept = int(np.count_nonzero(np.bincount(pairs.treated)))
        with_one = int(greedy.seekers.sizes[greedy.space.lists.sizes > 0].sum())
        warn_of_short_sets(
            with_one - kept, kept, plan.min_ratio, "Lower min_ratio, or widen the limits."
        )
    elif plan.min_ratio > 1 and not plan.in_turn:
        owner = pairs.treated.copy()
        drop_short_sets(sample, owner, plan.min_ratio)
        pairs = Pairs(pairs.treated[owner >= 0], pairs.control[owner >= 0])
    if plan.order == "data" and not (plan.is_order_chosen or plan.replace):
        _warn_of_latecomers(sample, pairs, int(greedy.seekers.sizes[had_partners].sum()))
    measured = cloud.measured(pairs)
    kinds = _kind_of_each(greedy.partners, cloud.split).astype(np.int64)
    takes_first = plan.replace and plan.ties == "first"
    if plan.ties != "all" and not (takes_first and warn_of_piles(sample, measured.pairs, kinds)):
        sides = greedy.seekers, greedy.partners
        check_points(sample, pairs, greedy.space, sides, pairing_matters=not takes_first)
    return measured


def _warn_of_latecomers(sample: Sample, pairs: Pairs, with_partners: int) -> None:
    served = int(np.count_nonzero(np.bincount(pairs.treated)))
    if is_material(with_partners - served, 2 * served):
        warn(
            "row order",
            f"row order chose who is matched: {with_partners - served:,} {sample.nouns[0]} found "
            f"their partners taken by earlier rows. {SORTED_BY_SOMETHING}",
            "Pass order='random' with a seed=, or use optimal.",
        )


def _joined(parts: list[Pairs]) -> Pairs:
    none = np.empty(0, np.int32)
    return Pairs(*(np.concatenate([none, *(part[side] for part in parts)]) for side in (0, 1)))


def _kind_of_each(kinds: Kinds, first_row: int) -> Indices:
    kind_of_row = np.empty(len(kinds.members.rows), np.int32)
    kind_of_row[kinds.members.rows - first_row] = np.repeat(
        np.arange(len(kinds.strata), dtype=np.int32), kinds.sizes
    )
    return kind_of_row


class _Greedy:
    def __init__(self, sample: Sample, cloud: Cloud, plan: GreedyRules) -> None:
        self._sample, self._plan = sample, plan
        self.seekers, self.partners = cloud.sides(
            np.arange(len(cloud.points), dtype=np.int64) < cloud.split
        )
        self.space = build_space(
            cloud, self.seekers, self.partners, min(plan.ratio + _SPARE_NEIGHBOURS, _LONGEST_LIST)
        )
        tree, slots = self.partners.tree, len(self.partners.strata)
        counts = np.zeros(slots, np.int32), np.zeros(slots, np.int64)
        self._stock = Stock(
            self.partners.members, free_prices(tree), *counts, new_finds(tree), new_monitor()
        )
        self._kinds = _kind_of_each(self.seekers, 0)
        self.waiting = sorted_indices(sample, "data" if plan.order == "closest" else plan.order)

    def in_rounds(self) -> Iterator[Pairs]:
        waiting, queued = self.waiting, self.seekers.sizes.astype(np.int32)
        for _ in range(self._plan.ratio):
            if self._plan.order == "closest":
                pairs, queued = self._closest_first(queued)
            else:
                pairs = self.in_turns(waiting, 1, 1)
                waiting = pairs.treated
            if not len(pairs.treated):
                return
            yield pairs

    def in_turns(self, rows: Indices, ratio: int, min_ratio: int) -> Pairs:
        plan, controls = self._plan, len(self._sample.controls.rows)
        turns = Turns(
            rows,
            self._kinds[rows],
            ratio,
            min_ratio,
            plan.replace,
            plan.ties == "spread",
            plan.ties == "all",
        )
        slots = np.empty(controls if turns.with_ties else min(ratio, controls), np.int32)
        parts, turn, total = [], 0, 0
        while turn < len(rows):
            room = Pairs(*np.empty((2, len(rows) + 2 * len(slots)), np.int32))
            work = partial(take_turns, self.space, self._stock, turns, room, slots, turn)
            turn, count = monitored(
                self._stock.monitor, self._sample.height, len(rows) - turn, work
            )
            parts.append(Pairs(room.treated[:count].copy(), room.control[:count].copy()))
            total += count
            check_pair_count(self._sample, total, plan.ties)
        return _joined(parts)

    def _closest_first(self, waiting: Indices) -> tuple[Pairs, Indices]:
        queue = Queue(self.seekers.members, waiting, np.zeros_like(waiting))
        room = Pairs(*np.empty((2, len(self.waiting)), np.int32))
        heap = empty_heap(np.empty(len(waiting)))
        work = partial(take_closest, self.space, self._stock, queue, heap, room)
        count = monitored(self._stock.monitor, self._sample.height, len(self.waiting), work)
        return Pairs(room.treated[:count].copy(), room.control[:count].copy()), queue.served
