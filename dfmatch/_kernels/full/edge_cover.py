"""Optimal full matching: a least-cost edge cover on a line, in O(N). See docs/algorithms.md.

The merged sequence splits into *runs* of one group, and edges join neighbouring runs only
(Colannino et al. 2007). If the last a rows of a run and the first b of the next are joined, that
costs their distances to the gap between the runs, plus max(a, b) times the gap.

`scores` holds the controls and then the treated, and every index here is into it.
"""

import math
from typing import NamedTuple

from dfmatch._kernels.arrays import widen
from dfmatch._kernels.compiler.costs import Cost
from dfmatch._kernels.compiler.decorators import helper, kernel
from dfmatch._types import Floats, Indices, Ints


class ScoreLine(NamedTuple):
    scores: Floats
    treated_starts: Ints
    control_starts: Ints
    unit: float  # Scales scores, so that no sum of distances overflows.


class CoverScratch(NamedTuple):
    runs: Indices
    costs: Floats
    joined: Indices


@helper
def _find_runs(scores: Floats, i: int, x_stop: int, j: int, y_stop: int, runs: Indices) -> int:
    """Run r is range(runs[r], runs[r + 2]), since the groups take turns. Returns their count."""
    if scores[i] > scores[j]:
        row, stop, other, other_stop, wins_ties = j, y_stop, i, x_stop, False
    else:
        row, stop, other, other_stop, wins_ties = i, x_stop, j, y_stop, True
    count = 0
    while row < stop:
        runs[count] = row
        count += 1
        bound = scores[other] if other < other_stop else math.inf
        while row < stop and (scores[row] < bound or (wins_ties and scores[row] == bound)):
            row += 1
        row, stop, other, other_stop = other, other_stop, row, stop
        wins_ties = not wins_ties
    runs[count], runs[count + 1] = row, other
    return count


@helper
def _advance(line: ScoreLine, scratch: CoverScratch, run: int, before: float) -> float:
    """Fills in the run after `run`, and returns its `before`.

    `costs[p]` is the least cost of covering all rows up to p, and `before` that of all earlier
    runs. Both are relative to the run's own least, which keeps far-off costs from swamping near
    ones. `joined[p, 0]` is the best a, negative if the first of those rows also has an edge to the
    left. `joined[p, 1]` is scratch.
    """
    scores, unit, (runs, costs, joined) = line.scores, line.unit, scratch
    left, left_stop, right, right_stop = runs[run], runs[run + 2], runs[run + 1], runs[run + 3]
    last = scores[left_stop - 1] * unit
    first = scores[right] * unit
    gap, size, right_size = first - last, left_stop - left, right_stop - right
    covered = costs[left_stop - 1]
    for p in range(right, right_stop):
        costs[p] = math.inf
    # Each b is served by the best a up to b, then by the best a above b.
    best, best_a, inside = math.inf, 0, 0.0
    for a in range(1, max(size, right_size) + 1):
        if a <= size:
            p = left_stop - a
            inside += last - scores[p] * unit
            alone = costs[p - 1] if a < size else before
            value, signed = (alone + inside, a) if alone <= costs[p] else (costs[p] + inside, -a)
            if value <= best:
                best, best_a = value, signed
            costs[p] = value  # Row p's own cost is not read again.
            joined[p, 1] = signed
        if a <= right_size:
            costs[right + a - 1], joined[right + a - 1, 0] = best + a * gap, best_a
    best = math.inf
    for a in range(size, 1, -1):
        p = left_stop - a
        if costs[p] + a * gap < best:
            best, best_a = costs[p] + a * gap, joined[p, 1]
        if a - 1 <= right_size and best <= costs[right + a - 2]:
            costs[right + a - 2], joined[right + a - 2, 0] = best, best_a
    least, inside = covered, 0.0
    for p in range(right, right_stop):
        inside += scores[p] * unit - first
        costs[p] += inside
        least = min(least, costs[p])
    for p in range(right, right_stop):
        costs[p] -= least
    return float(covered - least)


@helper
def _join(scores: Floats, last: int, a: int, first: int, b: int, edges: Indices, count: int) -> int:
    """Joins rows in sorted order. Spare rows go to the one at the gap, shared among its ties."""
    few, many = min(a, b), max(a, b)
    (near, step), far = ((last, -1), first + b - 1) if a <= b else ((first, 1), last - a + 1)
    tied = 1
    while tied < few and scores[near + step * tied] == scores[near]:
        tied += 1
    shared = many - (few - tied)
    for k in range(many):
        depth = k * tied // shared if k < shared else k - shared + tied
        one, other = near + step * depth, far + step * k
        edges[count + k, 0], edges[count + k, 1] = min(one, other), max(one, other)
    return count + many


@kernel(cost=Cost(6), compile_seconds=2)
def cover(line: ScoreLine, scratch: CoverScratch, edges: Indices) -> int:
    """Writes (control, treated) edges, and returns how many there are."""
    (scores, x_starts, y_starts, _), (runs, costs, joined) = line, scratch
    count = 0
    for stratum in range(len(x_starts) - 1):
        i, x_stop = x_starts[stratum], x_starts[stratum + 1]
        j, y_stop = y_starts[stratum], y_starts[stratum + 1]
        if i == x_stop or j == y_stop:
            continue
        r = _find_runs(scores, i, x_stop, j, y_stop, runs) - 1
        for p in range(runs[0], runs[2]):
            costs[p] = math.inf
        before = 0.0
        for k in range(r):
            before = _advance(line, scratch, k, before)
        b = runs[r + 2] - runs[r]
        while r > 0:
            a = joined[runs[r] + b - 1, 0] if b else 0
            if b:
                count = _join(scores, runs[r + 1] - 1, abs(a), widen(runs[r]), b, edges, count)
            r -= 1
            b = runs[r + 2] - runs[r] - abs(a) + (a < 0)
    return count
