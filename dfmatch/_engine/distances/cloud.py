"""A sample as points, and its two sides as kinds."""

import math
from functools import partial
from typing import NamedTuple

import numpy as np

from dfmatch._distances import Distance, Mahalanobis
from dfmatch._engine.distances.coordinates import fill_coordinates
from dfmatch._engine.distances.trees import grown_tree
from dfmatch._engine.sample import Sample, random_keys
from dfmatch._engine.sorting import sort_rows
from dfmatch._engine.threads import run_in_slices, run_together
from dfmatch._kernels.arrays import Measured, Pairs
from dfmatch._kernels.distances.greedy import KindMembers
from dfmatch._kernels.distances.metric import Metric, pair_distances
from dfmatch._kernels.distances.points import hash_points, number_kinds
from dfmatch._kernels.distances.tree import Tree
from dfmatch._types import Indices, Ints, Mask

# Mahalanobis distances that agree this far are equal, so that rounding breaks no tie.
_GRID = 2.0**-32


class Kinds(NamedTuple):
    """One side's kinds, in the order of their tree's slots."""

    tree: Tree
    strata: Indices
    members: KindMembers  # Their rows are indices into the cloud.

    @property
    def sizes(self) -> Ints:
        return np.diff(self.members.starts)


class Cloud:
    """The treated rows in the sample's order, and then the controls."""

    def __init__(
        self, distance: Distance, sample: Sample, caliper: float, most: float = math.inf
    ) -> None:
        treated, controls, inputs = sample.treated, sample.controls, sample.inputs
        rows = sample.rows
        limits = [(sample.numbers[field][rows], limit) for field, limit in inputs.within.items()]
        if caliper < math.inf:
            limits.append((np.concatenate([treated.values, controls.values]), caliper))
        self.points, self.unit = fill_coordinates(distance, sample, len(limits))
        width = self.points.shape[1] - len(limits)
        for at, (values, _) in enumerate(limits, width):
            self.points[:, at] = values
        most = min(most, math.inf if distance.limit is None else distance.limit) / self.unit
        grid = _GRID if isinstance(distance, Mahalanobis) else 0.0
        self.metric = Metric(
            width, np.array([limit for _, limit in limits], np.float64), most, grid
        )
        self.split, self.stratum_count = len(treated.rows), len(treated.starts) - 1
        self.strata = np.concatenate([treated.codes(), controls.codes()])
        self.ranks = (
            rows.astype(np.float64)
            if inputs.seed is None
            else random_keys(inputs, sample.whole, rows)
        )
        self._hashes = np.empty(len(rows), np.int64)
        run_in_slices(hash_points, len(rows), self.points, self.strata, self._hashes)

    def sides(self, is_seeker: Mask) -> tuple[Kinds, Kinds]:
        found: dict[bool, Kinds] = {}

        def find(seeks: bool) -> None:
            found[seeks] = self._kinds(np.flatnonzero(is_seeker == seeks).astype(np.int32))

        run_together([partial(find, False), partial(find, True)], len(is_seeker))
        return found[True], found[False]

    def measured(self, pairs: Pairs) -> Measured:
        """From indices into the cloud."""
        distances = np.empty(len(pairs.treated))
        pair_distances(self.points, self.metric.width, *pairs, distances)
        return Measured(
            Pairs(pairs.treated, pairs.control - np.int32(self.split)), distances * self.unit
        )

    def _kinds(self, rows: Indices) -> Kinds:
        rows = rows[sort_rows(self.ranks[rows], self.strata[rows], self.stratum_count).rows]
        kinds = np.empty(len(rows), np.int32)
        table = np.full(2 << len(rows).bit_length(), -1, np.int32)
        count = number_kinds(self.points, self.strata, self._hashes, rows, table, kinds)
        a_row = np.empty(count, np.int32)
        a_row[kinds] = rows
        strata = self.strata[a_row]  # They ascend, and the tree moves no kind out of its stratum.
        tree = grown_tree(self.points.take(a_row, axis=0), strata, self.stratum_count, self.metric)
        slots = np.empty(count, np.int32)
        slots[tree.kinds] = np.arange(count, dtype=np.int32)
        _, order, starts = sort_rows(np.zeros(len(rows)), slots[kinds], count)
        return Kinds(tree, strata, KindMembers(starts, rows[order], self.ranks[rows[order]]))
