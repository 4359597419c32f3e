"""From a verb's rows to the selection that meets its tolerances, with the warnings."""

import math
from dataclasses import replace
from typing import NamedTuple

import numpy as np
import polars as pl

from dfmatch._columns.covariates import Covariates, gaps_in
from dfmatch._columns.missing import missing_rows
from dfmatch._design.balancing.constraints import Constraints
from dfmatch._engine.balance.problem import Problem
from dfmatch._engine.balance.solve import solve
from dfmatch._engine.randomness import random_at
from dfmatch._engine.sorting import sort_rows
from dfmatch._errors import warn
from dfmatch._kernels.arrays import Sorted
from dfmatch._kernels.balance.rows import Merged
from dfmatch._types import Mask, MissingCovariates

MOST_GAP, MOST_LOST_PAIRS = 0.01, 0.05
_TIGHTENINGS = (0.7, 0.5, 0.3, 0.0)


class Balanced(NamedTuple):
    selected: Mask  # Of the merged rows.
    pairs: int
    free_pairs: int  # Without the tolerances.
    gap: float  # How far below the best the objective may be, as a share.
    dearest: str  # The covariate that cost most.

    def warn_of_lost_pairs(self, most_lost: float = MOST_LOST_PAIRS) -> None:
        if self.free_pairs - self.pairs > most_lost * self.free_pairs:
            warn(
                "cost of balance",
                f"balance cost {self.free_pairs - self.pairs:,} of {self.free_pairs:,} pairs, so "
                f"the estimate is about fewer people. {self.dearest!r} cost most.",
                f"Raise its tolerance, as in tolerance={{{self.dearest!r}: 0.2}}, or report who "
                "was left out.",
            )
        elif self.gap > MOST_GAP:
            warn(
                "cost of balance",
                f"the tolerances hold in {self.pairs:,} pairs, but a better such match may exist: "
                f"its objective could be up to {self.gap:.1%} higher. {self.dearest!r} cost most.",
                f"Raise its tolerance, as in tolerance={{{self.dearest!r}: 0.2}}.",
            )


def rows_before(columns: Covariates, treatment: pl.Series, missing: MissingCovariates) -> Mask:
    """Those that `balance` describes. They may lack a score or a stratum."""
    before = np.ones(len(treatment), bool)
    for gaps in (
        missing_rows(treatment),
        *(map(gaps_in, columns.values()) if missing == "skip" else ()),
    ):
        if gaps is not None:
            before &= ~gaps
    return before


def balanced(
    merged: Merged,
    constraints: Constraints,
    penalty: float | None,
    free: Mask | None = None,
    seed: int = 0,
) -> Balanced:
    """`free` is the best selection without tolerances. With no `penalty`, scores only give ranks.

    The search draws by rank in `merged`, and takes the strata in the order of their lowest rows.
    So neither the order of the input nor the type of a key has a part, unless scores tie.
    """
    places = _in_search_order(merged, ~constraints.is_out_of_reach[merged.rows])
    rows = Merged._make([*(part[places.rows] for part in merged[:3]), places.starts])
    selected = np.zeros(len(merged.rows), bool)
    if not len(places.rows):
        lost = 0 if free is None else int(np.count_nonzero(free)) // 2
        return Balanced(selected, 0, lost, 0, constraints.names[0])
    is_whole = len(places.rows) == len(merged.rows)
    rows = rows._replace(scores=rows.scores * (penalty is not None))
    free = free[places.rows] if is_whole and free is not None else None
    best = _search(rows, constraints, penalty, free, seed)
    selected[places.rows] = best.selected
    return best._replace(selected=selected)


def _in_search_order(merged: Merged, is_used: Mask) -> Sorted:
    used, sizes = np.flatnonzero(is_used).astype(np.int32), np.diff(merged.starts)
    if len(sizes) == 1:
        return Sorted(np.empty(0), used, np.array([0, len(used)], np.int64))
    firsts = merged.starts[:-1][sizes > 0]
    ranks = np.argsort(np.lexsort((merged.rows[firsts], merged.scores[firsts]))).astype(np.int32)
    ordered = sort_rows(np.zeros(len(used)), np.repeat(ranks, sizes[sizes > 0])[used], len(ranks))
    return ordered._replace(rows=used[ordered.rows])


def _search(
    merged: Merged, constraints: Constraints, penalty: float | None, free: Mask | None, seed: int
) -> Balanced:
    penalty = math.inf if penalty is None else penalty
    low, high = float(merged.scores.min()), float(merged.scores.max())
    span = high / 2 - low / 2 or 1.0
    merged = merged._replace(scores=(merged.scores / 2 - low / 2) / span)  # From 0 to 1.
    # One more pair never adds more distance than the span.
    worth = max(min(penalty / 2 / span, 100.0), 1e-9)
    usual = min(worth, 0.2 * float(merged.scores.std())) or worth
    draws = (random_at(np.arange(len(merged.rows), dtype=np.int64), seed + 1) + 1) / (2.0**53 + 2)
    noise = np.log(draws / (1 - draws)) * usual * (1e-2 if low == high else 1e-4)
    problem = Problem(
        merged, constraints.covariates, constraints.allowances, worth, 2e-4 * usual, noise
    )
    start = problem.best_for(worth / 2 + noise) if free is None else problem.measured(free)
    first = answer = solve(problem, start)
    for factor in (*_TIGHTENINGS, None):
        is_over = constraints.overstepped(merged.rows[answer.solution.selected].astype(np.int64))
        if not is_over.any():
            break
        problem = replace(
            problem,
            allowances=np.where(
                is_over, np.maximum(problem.allowances * (factor or 0), 1e-13), problem.allowances
            ),
        )
        answer = (
            answer._replace(solution=problem.empty) if factor is None else solve(problem, start)
        )
    solution, names = answer.solution, constraints.names
    if penalty < math.inf and low < high:
        gap = 1 - problem.objective(solution) / first.bound if first.bound > 1e-6 * worth else 0
    else:  # Pairs come first, and are whole.
        most = min(math.floor((first.bound + solution.distance) / worth + 1e-6), start.pairs)
        gap = 1 - solution.pairs / most if most > 0 else 0
    costs = dict.fromkeys(names, 0.0)
    for name, cost in zip(names, answer.costs, strict=True):
        costs[name] += cost
    return Balanced(
        solution.selected,
        solution.pairs,
        start.pairs,
        gap,
        max(costs, key=costs.__getitem__, default=""),
    )
