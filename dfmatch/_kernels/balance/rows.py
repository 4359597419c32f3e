"""The merged rows, their covariates, and the sums over a selection."""

from typing import NamedTuple

import numpy as np

from dfmatch._kernels.arrays import unsigned, widen
from dfmatch._kernels.compiler.costs import Cost
from dfmatch._kernels.compiler.decorators import kernel
from dfmatch._kernels.compiler.lanes import dot, lane_sums
from dfmatch._kernels.vectors import add_multiple
from dfmatch._types import Floats, Indices, Ints, Mask


class Merged(NamedTuple):
    scores: Floats
    is_treated: Mask
    rows: Indices  # In the input.
    starts: Ints  # Of the strata.


class Covariates(NamedTuple):
    """With a row for each of the input's. Constraints are on the numbers, and then on levels."""

    numbers: Floats
    levels: Indices  # For each category: the constraint of the row's level.


def _weigh_rows_in_numpy(
    x: Covariates, multipliers: Floats, totals: Floats, start: int, stop: int
) -> None:
    totals[start:stop] = lane_sums(
        x.numbers[start:stop].T * multipliers[: x.numbers.shape[1], None]
    )
    for levels in x.levels[start:stop].T:
        totals[start:stop] += multipliers[levels]


@kernel(twin=_weigh_rows_in_numpy, cost=Cost(2))
def weigh_rows(x: Covariates, multipliers: Floats, totals: Floats, start: int, stop: int) -> None:
    for row in range(start, stop):
        total = dot(x.numbers[row], multipliers)
        for level in x.levels[row]:
            total += multipliers[level]
        totals[row] = total


@kernel(cost=Cost(5))
def add_changes(merged: Merged, x: Covariates, old: Mask, new: Mask, differences: Floats) -> None:
    """`differences` are the selected treated rows' totals less the controls'."""
    for k in range(len(new)):
        if old[k] != new[k]:
            sign, row = 1.0 if new[k] == merged.is_treated[k] else -1.0, widen(merged.rows[k])
            add_multiple(differences[: x.numbers.shape[1]], sign, x.numbers[row])
            for level in x.levels[row]:
                differences[level] += sign


def _find_flows_in_numpy(merged: Merged, selected: Mask, flows: Indices) -> float:
    np.cumsum(np.where(merged.is_treated, 1, -1) * selected, dtype=np.int32, out=flows)
    steps = np.append(0.0, np.abs(flows[:-1]) * np.diff(merged.scores))
    return float(np.cumsum(steps, dtype=np.float64)[-1])


@kernel(twin=_find_flows_in_numpy, cost=Cost(0.5))
def find_flows(merged: Merged, selected: Mask, flows: Indices) -> float:
    """Past each row. Returns the total distance."""
    flow, distance = 0, 0.0
    for k in range(len(flows)):
        distance += abs(flow) * (merged.scores[k] - merged.scores[unsigned(max(k - 1, 0))])
        flow += selected[k] * (2 * merged.is_treated[k] - 1)
        flows[k] = flow
    return distance
