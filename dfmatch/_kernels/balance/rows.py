"""The merged rows, their covariates, and the sums over a selection."""

from typing import NamedTuple

from dfmatch._kernels.arrays import unsigned, widen
from dfmatch._kernels.compiler.decorators import kernel
from dfmatch._kernels.regression.equations import dot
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


@kernel
def weigh_rows(x: Covariates, multipliers: Floats, totals: Floats, start: int, stop: int) -> None:
    for row in range(start, stop):
        total = dot(x.numbers[row], multipliers)
        for level in x.levels[row]:
            total += multipliers[level]
        totals[row] = total


@kernel
def add_changes(merged: Merged, x: Covariates, old: Mask, new: Mask, differences: Floats) -> None:
    """`differences` are the selected treated rows' totals less the controls'."""
    for k in range(len(new)):
        if old[k] != new[k]:
            sign, row = 1.0 if new[k] == merged.is_treated[k] else -1.0, widen(merged.rows[k])
            numbers = x.numbers[row]
            for j in range(len(numbers)):
                differences[j] += sign * numbers[j]
            for level in x.levels[row]:
                differences[level] += sign


@kernel
def find_flows(merged: Merged, selected: Mask, flows: Indices) -> float:
    """Past each row. Returns the total distance."""
    flow, distance = 0, 0.0
    for k in range(len(flows)):
        distance += abs(flow) * (merged.scores[k] - merged.scores[unsigned(max(k - 1, 0))])
        flow += selected[k] * (2 * merged.is_treated[k] - 1)
        flows[k] = flow
    return distance
