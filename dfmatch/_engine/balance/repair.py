"""From a selection that nearly meets the limits to a good one that does, by moves of two rows."""

import numpy as np

from dfmatch._engine.balance.problem import Problem, Solution
from dfmatch._engine.threads import stop_if_cancelled
from dfmatch._kernels.balance.moves import best_gains, make_moves
from dfmatch._kernels.balance.rows import find_flows
from dfmatch._kernels.balance.shortlist import Pressure, SearchState, Shortlist
from dfmatch._types import Floats, Ints

_SHORTLISTED = 300  # Of each of four kinds: treated or not, and selected or not.
_MOST_ROUNDS, _MOST_SWEEPS = 80, 4


def repaired(problem: Problem, start: Solution, multipliers: Floats, attempt: int) -> Solution:
    """By the method of multipliers, with a penalty that stiffens until the limits hold.

    Later attempts start softer and stiffen more slowly. If it fails, no row is selected.
    """
    solution, allowances = start, problem.allowances
    above, below = np.maximum(multipliers, 0), np.maximum(-multipliers, 0)
    stiffness = max(np.abs(multipliers).mean() / 4, problem.grain) / (1 + attempt)
    for _ in range(_MOST_ROUNDS):
        if problem.is_feasible(solution):
            return polished(problem, solution, multipliers)
        if stiffness > 1e6 * problem.worth:
            break
        margins = np.minimum(allowances * solution.pairs / 10, 0.3 / (1 + attempt))
        pressure = Pressure(above, below, allowances, margins, stiffness, problem.worth)
        solution = _searched(problem, solution, pressure, above - below)
        limits = allowances * solution.pairs - margins
        above = np.maximum(above + stiffness * (solution.differences - limits), 0)
        below = np.maximum(below - stiffness * (solution.differences + limits), 0)
        stiffness *= 1 + 1 / (1 + attempt / 2)
    return problem.empty


def polished(problem: Problem, solution: Solution, multipliers: Floats) -> Solution:
    """Makes the moves that raise the objective and keep to the limits."""
    zeros = np.zeros(len(multipliers))
    rigid = Pressure(zeros, zeros, problem.allowances, zeros, 1e30, problem.worth)
    found = _searched(problem, solution, rigid, multipliers)
    return found if problem.is_feasible(found) else solution


def _searched(
    problem: Problem, start: Solution, pressure: Pressure, multipliers: Floats
) -> Solution:
    stop_if_cancelled()
    merged, state = problem.merged, _selection(problem, start)
    places = rows_in_doubt(problem, start, multipliers, _SHORTLISTED)
    strata = np.searchsorted(merged.starts, places, "right").astype(np.int64)
    values = problem.values(places) * problem.signs[places, None]
    short = Shortlist(places, strata, values, np.zeros((2, len(places))), np.zeros(len(places)))
    for _ in range(_MOST_SWEEPS if len(short.places) else 0):
        if not make_moves(
            merged, state, short, pressure, problem.grain / 100, np.zeros(len(multipliers))
        ):
            break
    return problem.measured(state.selected, start)


def _selection(problem: Problem, start: Solution) -> SearchState:
    flows, pairs = np.empty(len(start.selected), np.int32), np.array([start.pairs], np.int64)
    find_flows(problem.merged, start.selected, flows)
    return SearchState(start.selected.copy(), flows, start.differences.copy(), pairs)


def rows_in_doubt(problem: Problem, start: Solution, multipliers: Floats, most: int) -> Ints:
    """Of each kind, those whose best move costs least at these multipliers."""
    merged, state = problem.merged, _selection(problem, start)
    gains = np.full(len(state.selected), -np.inf)
    prizes = problem.prizes(multipliers, problem.allowances) + problem.noise
    best_gains(merged, state, prizes, gains)
    parts = []
    for is_treated in (merged.is_treated, ~merged.is_treated):
        for is_selected in (state.selected, ~state.selected):
            kind = np.flatnonzero(is_treated & is_selected & (gains > -np.inf))
            if len(kind) > most:
                least = np.partition(gains[kind], -most)[-most]
                kind = kind[gains[kind] >= least][:most]
            parts.append(kind)
    return np.sort(np.concatenate(parts))
