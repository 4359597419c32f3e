"""The log-likelihood of a model within sets, with its score and information."""

import math
from typing import NamedTuple

from dfmatch._kernels.compiler.costs import Cost
from dfmatch._kernels.compiler.decorators import helper, kernel
from dfmatch._types import Floats, Ints, Mask


class SetRows(NamedTuple):
    """By set, and then by time."""

    x: Floats
    is_event: Mask
    times: Ints  # Equal for tied rows.
    starts: Ints


class LikelihoodSums(NamedTuple):
    """For several purposes at once, along the first axis. Matrices fill their lower half."""

    totals: Floats
    vectors: Floats
    matrices: Floats


@helper
def _clear(sums: LikelihoodSums, at: int) -> None:
    sums.totals[at] = 0.0
    for j in range(sums.vectors.shape[1]):
        sums.vectors[at, j] = 0.0
        for k in range(j + 1):
            sums.matrices[at, j, k] = 0.0


@helper
def _add_row(sums: LikelihoodSums, at: int, x: Floats, row: int, weight: float) -> None:
    sums.totals[at] += weight
    for j in range(x.shape[1]):
        sums.vectors[at, j] += weight * x[row, j]
        for k in range(j + 1):
            sums.matrices[at, j, k] += weight * x[row, j] * x[row, k]


@kernel(cost=Cost(20), compile_seconds=1.5)
def add_cox_sets(
    rows: SetRows, linear: Floats, work: LikelihoodSums, found: LikelihoodSums, mean: Floats
) -> None:
    """With Efron's ties. `work` holds those at risk, and then the tied events among them."""
    x, width = rows.x, rows.x.shape[1]
    for at in range(len(rows.starts) - 1):
        start, stop, tied, top = rows.starts[at], rows.starts[at + 1], 0, -math.inf
        for row in range(start, stop):
            top = max(top, linear[row])
        _clear(work, 0)
        for row in range(stop - 1, start - 1, -1):
            weight = math.exp(max(linear[row] - top, -700.0))
            _add_row(work, 0, x, row, weight)
            if rows.is_event[row]:
                if not tied:
                    _clear(work, 1)
                _add_row(work, 1, x, row, weight)
                tied += 1
                found.totals[0] += linear[row] - top
                for j in range(width):
                    found.vectors[0, j] += x[row, j]
            if row > start and rows.times[row - 1] == rows.times[row]:
                continue
            for turn in range(tied):
                out = turn / tied
                total = work.totals[0] - out * work.totals[1]
                found.totals[0] -= math.log(total)
                for j in range(width):
                    mean[j] = (work.vectors[0, j] - out * work.vectors[1, j]) / total
                    found.vectors[0, j] -= mean[j]
                    for k in range(j + 1):
                        product = work.matrices[0, j, k] - out * work.matrices[1, j, k]
                        found.matrices[0, j, k] += product / total - mean[j] * mean[k]
            tied = 0


def _steps_for_the_cost(rows: SetRows, linear: Floats, work: LikelihoodSums, *_: object) -> int:
    """Each row takes a step for each count of cases, and `work` has a total for each of those."""
    return len(linear) * max(len(work.totals) - 1, 1)


@kernel(cost=Cost(20, _steps_for_the_cost), compile_seconds=1.5)
def add_logistic_sets(
    rows: SetRows, linear: Floats, work: LikelihoodSums, found: LikelihoodSums, gap: Floats
) -> None:
    """Over every choice of a set's cases, by the recursion of Gail, Lubin and Rubinstein (1981).

    For each count d, `work` holds the log of the total odds of all choices of d among the rows so
    far, and the mean and covariance of such a choice's sum of x. A new row is chosen or it is not,
    so these are a mixture of two. That cannot overflow.
    """
    x, width = rows.x, rows.x.shape[1]
    for at in range(len(rows.starts) - 1):
        start, stop, cases = rows.starts[at], rows.starts[at + 1], 0
        for row in range(start, stop):
            cases += rows.is_event[row]
        for count in range(cases + 1):
            _clear(work, count)
        for row in range(start, stop):
            seen, fewest = row - start, max(cases - (stop - row), 0)
            for count in range(min(seen + 1, cases), fewest, -1):
                chosen, share = work.totals[count - 1] + linear[row], 1.0
                if count <= seen:
                    odds = math.exp(-abs(chosen - work.totals[count]))
                    share = (1.0 if chosen > work.totals[count] else odds) / (1 + odds)
                    chosen = max(chosen, work.totals[count]) + math.log(1 + odds)
                work.totals[count] = chosen
                for j in range(width):
                    gap[j] = work.vectors[count - 1, j] + x[row, j] - work.vectors[count, j]
                    work.vectors[count, j] += share * gap[j]
                    for k in range(j + 1):
                        left = work.matrices[count, j, k] + share * gap[j] * gap[k]
                        below = work.matrices[count - 1, j, k]
                        work.matrices[count, j, k] = (1 - share) * left + share * below
            if rows.is_event[row]:
                found.totals[0] += linear[row]
                for j in range(width):
                    found.vectors[0, j] += x[row, j]
        found.totals[0] -= work.totals[cases]
        for j in range(width):
            found.vectors[0, j] -= work.vectors[cases, j]
            for k in range(j + 1):
                found.matrices[0, j, k] += work.matrices[cases, j, k]
