"""The problem, and the figures of any selection of its rows."""

from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np

from dfmatch._engine.threads import run_in_slices
from dfmatch._kernels.balance.prizes import SlopeHeap, select_by_prizes
from dfmatch._kernels.balance.rows import Covariates, Merged, add_changes, find_flows, weigh_rows
from dfmatch._types import Floats, Ints, Mask


class Solution(NamedTuple):
    selected: Mask  # Of the merged rows.
    pairs: int
    distance: float
    differences: Floats  # For each constraint: the treated's total less the controls'.


@dataclass(frozen=True)
class Problem:
    """Maximise worth * pairs - distance, with each |difference| at most allowance * pairs."""

    merged: Merged
    covariates: Covariates
    allowances: Floats
    worth: float
    grain: float  # A loss of this much in each pair is not worth further search.
    # A small random prize for each merged row. Without it, tied rows would all come and go at once.
    noise: Floats

    def objective(self, solution: Solution) -> float:
        return self.worth * solution.pairs - solution.distance

    def excess(self, solution: Solution) -> Floats:
        return np.abs(solution.differences) - self.allowances * solution.pairs

    def is_feasible(self, solution: Solution) -> bool:
        return bool((self.excess(solution) <= 0).all())

    @cached_property
    def empty(self) -> Solution:
        return Solution(np.zeros(len(self.noise), bool), 0, 0.0, np.zeros(len(self.allowances)))

    def measured(self, selected: Mask, near: Solution | None = None) -> Solution:
        """Only the rows that differ from `near` are read."""
        pairs = int(np.count_nonzero(selected)) // 2
        near = near if near and pairs else self.empty
        differences = near.differences.copy()
        add_changes(self.merged, self.covariates, near.selected, selected, differences)
        distance = find_flows(self.merged, selected, np.empty(len(selected), np.int32))
        return Solution(selected, pairs, distance, differences)

    @cached_property
    def signs(self) -> Floats:
        return self.merged.is_treated * 2.0 - 1

    def prizes(self, multipliers: Floats, allowances: Floats) -> Floats:
        """Each row's part in the Lagrangian."""
        totals = np.empty(len(self.covariates.numbers))
        run_in_slices(weigh_rows, len(totals), self.covariates, multipliers, totals)
        prizes: Floats = totals.take(self.merged.rows)
        prizes *= self.signs
        return np.subtract((self.worth + np.abs(multipliers) @ allowances) / 2, prizes, out=prizes)

    @cached_property
    def _heaps(self) -> list[SlopeHeap]:
        treated = int(np.count_nonzero(self.merged.is_treated))
        sizes = len(self.noise) - treated + 1, treated + 1
        return [SlopeHeap(np.zeros(size), np.empty(size, np.int32)) for size in sizes]

    def best_for(self, prizes: Floats, near: Solution | None = None) -> Solution:
        selected = np.empty(len(prizes), bool)
        select_by_prizes(self.merged, prizes, self._heaps[0], self._heaps[1], selected)
        return self.measured(selected, near)

    def lagrangian(self, solution: Solution, multipliers: Floats, allowances: Floats) -> float:
        slack = (
            np.abs(multipliers) @ allowances * solution.pairs - multipliers @ solution.differences
        )
        return self.objective(solution) + float(slack)

    def bound(self, multipliers: Floats, near: Solution) -> float:
        """No feasible selection has a larger objective, whatever the multipliers."""
        best = self.best_for(self.prizes(multipliers, self.allowances), near)
        return self.lagrangian(best, multipliers, self.allowances)

    def values(self, places: Ints) -> Floats:
        """Those merged rows' covariates, with a column for each constraint."""
        (numbers, levels), rows = self.covariates, self.merged.rows[places]
        values = np.zeros((len(places), len(self.allowances)))
        values[:, : numbers.shape[1]] = numbers[rows]
        np.put_along_axis(values, levels[rows].astype(np.int64), 1, axis=1)
        return values
