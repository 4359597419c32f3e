"""The steps from the best selection without limits to a good one within them."""

from typing import NamedTuple

import numpy as np

from dfmatch._engine.balance import exact
from dfmatch._engine.balance.multipliers import DualSearch
from dfmatch._engine.balance.problem import Problem, Solution
from dfmatch._engine.balance.repair import polished, repaired, rows_in_doubt
from dfmatch._progress import stage
from dfmatch._types import Floats

_MOST_ATTEMPTS, _ROWS_FOR_ATTEMPTS = 6, 200_000
_GOOD_ENOUGH = 1e-3  # As a share of the bound.


class Answer(NamedTuple):
    solution: Solution  # Always feasible.
    bound: float  # On the objective of any feasible selection.
    costs: Floats  # About what each constraint has cost.


def solve(problem: Problem, free: Solution) -> Answer:
    """`free` is the best selection without the limits."""
    bound, excess = problem.objective(free), np.maximum(problem.excess(free), 0)
    if problem.is_feasible(free):
        return Answer(free, bound, excess)
    with stage("balancing"):
        search = DualSearch(problem, free)
        search.run()
        multipliers, best = search.point.multipliers, search.best
        is_tied = not problem.merged.scores.any()

        def is_good() -> bool:
            whole = 0.999 * problem.worth * is_tied  # Then the objective only counts pairs.
            return bound - problem.objective(best) <= max(_GOOD_ENOUGH * abs(bound), whole)

        if not is_good():
            bound = min(bound, problem.bound(multipliers, search.last))
        if len(free.selected) <= _ROWS_FOR_ATTEMPTS:
            best = polished(problem, best, multipliers)
        attempts = _MOST_ATTEMPTS if len(free.selected) <= _ROWS_FOR_ATTEMPTS else 1
        for attempt in range(_MOST_ATTEMPTS):
            if is_good() or (attempt >= attempts and best.pairs):
                break
            best = max(
                best, repaired(problem, search.last, multipliers, attempt), key=problem.objective
            )
            is_short = bound - problem.objective(best) > max(2 * problem.worth, bound / 500)
            if not attempt and is_tied and is_short and len(excess) <= exact.MOST_CONSTRAINTS:
                places = rows_in_doubt(problem, search.last, multipliers, exact.ROWS_OF_A_KIND)
                found = exact.largest_near(problem, search.last, places)
                best = max(best, found, key=problem.objective)
                attempts = attempts * (not found.pairs)
        if len(free.selected) <= exact.MOST_ROWS and problem.objective(best) < bound * (1 - 1e-9):
            found, tighter = exact.solved_exactly(problem)
            best, bound = max(best, found, key=problem.objective), min(bound, tighter)
    return Answer(best, bound, (np.abs(multipliers) + 1e-9 * problem.grain) * (excess + 1e-9))
