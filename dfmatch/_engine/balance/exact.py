"""A small problem, or a few rows of a large one, as an integer programme for SciPy's HiGHS."""

import numpy as np

from dfmatch._engine.balance.highs import milp
from dfmatch._engine.balance.problem import Problem, Solution
from dfmatch._types import Ints

MOST_ROWS = 64
MOST_CONSTRAINTS, ROWS_OF_A_KIND = 40, 25  # For `largest_near`. With more, HiGHS takes seconds.
_MOST_NODES = 300  # A limit on time would not repeat.


def solved_exactly(problem: Problem) -> tuple[Solution, float]:
    """The best selection found, and a bound on the objective.

    The variables say which rows are selected, and then bound the size of the flow past each.
    """
    from scipy.optimize import Bounds, LinearConstraint

    (scores, is_treated, _, starts), size = problem.merged, len(problem.noise)
    is_last = np.isin(np.arange(1, size + 1, dtype=np.int64), starts)
    gaps = np.where(is_last, 0, np.diff(scores, append=0))
    flows, ones = np.tri(size) * problem.signs, np.eye(size)
    values = problem.values(np.arange(size, dtype=np.int64)).T * problem.signs
    # HiGHS may overstep a limit by 1e-6, so it gets a little less.
    limits = np.outer(problem.allowances * (1 - 1e-4), is_treated)
    blank = np.zeros(values.shape)
    rows = np.block(
        [[flows, -ones], [-flows, -ones], [values - limits, blank], [-values - limits, blank]]
    )
    is_integer = np.repeat([1, 0], size)
    found = milp(
        np.concatenate([-1.0 * is_treated, np.minimum(gaps / problem.worth, 1e9)]),
        constraints=LinearConstraint(rows, ub=0),
        integrality=is_integer,
        bounds=Bounds(0, np.concatenate([np.ones(size), size * ~is_last])),
        options={"node_limit": _MOST_NODES, "mip_rel_gap": 1e-7},
    )
    if found.x is None:
        return problem.empty, np.inf
    solution = problem.measured(found.x[:size] > 0.5)
    bound = -found.mip_dual_bound * problem.worth
    return (solution, bound) if problem.is_feasible(solution) else (problem.empty, bound)


def largest_near(problem: Problem, start: Solution, places: Ints) -> Solution:
    """The most pairs found by changing only those merged rows, where all scores are tied."""
    from scipy.optimize import Bounds, LinearConstraint

    selected = start.selected.copy()
    selected[places] = False
    signs, is_treated = problem.signs[places], problem.merged.is_treated[places]
    values, was = problem.values(places).T * signs, start.selected[places]
    strata = np.searchsorted(problem.merged.starts, places, "right")
    members = (np.unique(strata)[:, None] == strata) * signs
    rest, pairs = start.differences - values @ was, start.pairs - (was & is_treated).sum()
    limits, room = np.outer(problem.allowances, is_treated), problem.allowances * pairs
    room -= np.minimum(room / 1000, 1e-5)
    found = milp(
        -1.0 * is_treated,
        constraints=[
            LinearConstraint(members, members @ was, members @ was),
            LinearConstraint(values - limits, ub=room - rest),
            LinearConstraint(-values - limits, ub=room + rest),
        ],
        integrality=np.ones(len(places)),
        bounds=Bounds(0, 1),
        options={"node_limit": _MOST_NODES, "mip_rel_gap": 1.5 / len(places)},
    )
    if found.x is None:
        return problem.empty
    selected[places] = found.x > 0.5
    solution = problem.measured(selected, start)
    return solution if problem.is_feasible(solution) else problem.empty
