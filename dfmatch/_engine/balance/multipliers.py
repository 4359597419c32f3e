"""Minimises the dual bound by a proximal quasi-Newton method (Lee, Sun and Saunders 2014).

The bound is convex in the multipliers. Its slope is minus the differences of the selection that
attains it, and each allowance adds a multiple of its multiplier's size, as in the lasso.
"""

from typing import NamedTuple

import numpy as np

from dfmatch._engine.balance.problem import Problem, Solution
from dfmatch._engine.threads import stop_if_cancelled
from dfmatch._kernels.balance.lasso import lasso
from dfmatch._types import Floats

_MOST_TIGHTENING = 0.2
_ROWS_TO_VISIT, _FEWEST_TRIES, _MOST_TRIES = 10_000_000, 100, 800
_SAMPLED, _NOISE_SHARE = 4000, 0.05


class Point(NamedTuple):
    multipliers: Floats
    solution: Solution
    noise: float  # That its selection collects.


class DualSearch:
    """`best` is the best feasible selection met on the way, and `last` is where it ended.

    Noise smooths the bound. It grows with the multipliers, and then shrinks as they settle.
    """

    def __init__(self, problem: Problem, start: Solution) -> None:
        self._problem, self._allowances, self.best = problem, problem.allowances, problem.empty
        self._tries = int(np.clip(_ROWS_TO_VISIT / len(problem.noise), _FEWEST_TRIES, _MOST_TRIES))
        self._is_close, self.last, self._loudness = False, start, 1.0
        self.point = self._tried(np.zeros(len(problem.allowances)), start)

    def run(self) -> None:
        problem, hessian = self._problem, _first_hessian(self._problem, self.point.solution)
        falls, patience = list[float](), 8 + len(hessian) // 8
        quiet, is_settling, is_first = np.abs(problem.noise[:_SAMPLED]).mean(), False, True
        while self._tries > 0 and not self._is_close:
            here = self.point
            goal = self._loudness * problem.grain * max(here.solution.pairs, 1)
            # Aiming a little inside the limits brings feasible selections sooner, if that is cheap.
            price = np.abs(here.multipliers) @ problem.allowances * here.solution.pairs
            self._allowances = problem.allowances * (
                1 - min(_MOST_TIGHTENING, goal / 2 / (price or goal))
            )
            target, limits = here.multipliers.copy(), self._allowances * here.solution.pairs
            lasso(hessian, -here.solution.differences, limits, target)
            there = self._line_search(target - here.multipliers)
            falls.append(self._value(here) - self._value(there))
            self.point = there if falls[-1] >= 0 else here
            step = there.multipliers - here.multipliers
            change = here.solution.differences - there.solution.differences
            hessian = _updated(hessian, step, change, is_first=is_first)
            is_first = False
            # The bound can be all but flat while the differences are still far off.
            is_near = problem.excess(self.point.solution).max() < 3 + np.sqrt(len(step))
            is_flat = len(falls) >= patience and np.maximum(falls[-patience:], 0).sum() < goal / 4
            wanted = _NOISE_SHARE * float(np.linalg.norm(self.point.multipliers)) / quiet
            is_done = not step.any() or (is_near and (is_flat or self._loudness > 1))
            if is_done and self._loudness == 1:
                break
            if is_done or (not is_settling and len(falls) > 2 and wanted > 3 * self._loudness):
                loudness = max(self._loudness / 4, 1) if is_done else wanted
                hessian, falls = hessian * (self._loudness / loudness) ** 0.5, []
                self._loudness, is_settling = loudness, is_done
                self.point = self._tried(self.point.multipliers, self.point.solution)
        self.last = self.point.solution if self.point.solution.pairs else self.last

    def _tried(self, multipliers: Floats, near: Solution) -> Point:
        stop_if_cancelled()
        problem = self._problem
        prizes = problem.prizes(multipliers, self._allowances)
        noise = problem.noise * self._loudness if self._loudness > 1 else problem.noise
        prizes += noise
        solution = problem.best_for(prizes, near)
        self._tries -= 1
        if problem.is_feasible(solution) and solution.pairs:
            self.best = max(self.best, solution, key=problem.objective)
            slack = problem.lagrangian(
                solution, multipliers, problem.allowances
            ) - problem.objective(solution)
            self._is_close |= slack <= problem.grain * solution.pairs
        return Point(multipliers, solution, float((noise * solution.selected).sum()))

    def _value(self, point: Point) -> float:
        return (
            self._problem.lagrangian(point.solution, point.multipliers, self._allowances)
            + point.noise
        )

    def _slope(self, point: Point, direction: Floats) -> float:
        signs = np.where(point.multipliers, np.sign(point.multipliers), np.sign(direction))
        limits = signs * self._allowances * point.solution.pairs
        return float(direction @ (limits - point.solution.differences))

    def _line_search(self, direction: Floats) -> Point:
        """Until the bound has fallen and its slope has eased: Wolfe's weak conditions."""
        here = there = self.point
        first, low, high, size = self._slope(here, direction), 0.0, np.inf, 1.0
        for _ in range(12 if first < 0 else 0):
            there = self._tried(here.multipliers + size * direction, there.solution)
            slope = self._slope(there, direction)
            if self._value(there) > self._value(here) + 1e-4 * size * first:
                high = size
            elif slope < 0.8 * first:
                low = size
            else:
                break
            if self._is_close or self._tries <= 0:
                break
            if high == np.inf:
                size *= float(np.clip(first / min(first - slope, first / 100), 3, 30))
            else:
                size = (
                    np.sqrt(low * high)
                    if low
                    else high
                    * float(np.clip(first / (first - slope) if slope > first else 0.5, 0.1, 0.5))
                )
        return there


def _first_hessian(problem: Problem, start: Solution) -> Floats:
    """Rows trade places with their neighbours, so it is about the covariance given the score."""
    size = len(problem.noise)
    places = np.arange(0, size - 1, size // _SAMPLED + 1, dtype=np.int64)
    steps = problem.values(places + 1) - problem.values(places)
    covariance = steps.T @ steps / (2 * len(steps))
    covariance += np.diag(0.05 * np.diag(covariance) + 1 / len(steps))
    cost = np.abs(problem.noise[places]).mean() + min(
        start.distance / max(start.pairs, 1), 100 * problem.grain
    )
    hessian: Floats = covariance * max(start.pairs, 1) / (4 * cost)
    return hessian


def _updated(hessian: Floats, step: Floats, change: Floats, *, is_first: bool) -> Floats:
    """By BFGS, after scaling it all if it was far too stiff, or was only a guess."""
    image = (hessian * step).sum(axis=1)
    expected, found = step @ image, step @ change
    if not expected > 0:
        return hessian
    if found <= 1e-8 * expected:
        return hessian / 4
    scale = found / expected if is_first else min(3 * found / expected, 1)
    updated: Floats = scale * (hessian - np.outer(image, image / expected)) + np.outer(
        change, change / found
    )
    updated[np.diag_indices(len(step))] *= 1 + 1e-9
    return updated
