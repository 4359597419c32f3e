"""Newton's method for a convex loss of the linear predictors, in each stratum of a batch."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from dfmatch._kernels.regression.blocks import Block, Coefficients
from dfmatch._kernels.regression.equations import Equations, Working
from dfmatch._kernels.regression.solving import Step
from dfmatch._statistics.regression.batch import Batch
from dfmatch._statistics.regression.fit import Ending, add_to, equations_at
from dfmatch._statistics.regression.matrix import UNSOLVABLE, ModelMatrix
from dfmatch._types import Floats, Ints, Mask, Numbers

MOST_STEPS = 100
LONGEST_LEVEL_STEP = 3.0


class Descent(NamedTuple):
    matrix: ModelMatrix
    is_kept: Mask
    working: Callable[[Batch, Block, slice, Floats, Floats], Working]  # As for `equations_at`.
    has_stopped: Callable[[Step, Step | None], Mask]  # From this step and the last.
    # How many like steps this one stands for. Each divides the decrement by e.
    strides: Callable[[Step, Step], Floats] | None = None


def newton(
    problem: Descent, equations: Equations, coefficients: Coefficients, active: Mask
) -> Ints:
    """Moves `coefficients`, at which the `equations` are, and gives each stratum's `Ending`.

    A step that raises the loss is halved. A stratum leaves `active` when it stops.
    """
    matrix, is_kept, working, has_stopped, strides = problem
    strata, least_loss, last = matrix.coding.level_strata, np.full(len(active), np.inf), None
    endings = np.full(len(active), Ending.OUT_OF_STEPS, np.int64)
    taken = matrix.coding.no_coefficients()  # What is left of each stratum's last step.
    for _ in range(MOST_STEPS):
        rose = active & (equations.loss <= least_loss + 1e-9 * (1 + np.abs(least_loss)))
        least_loss[rose] = equations.loss[rose]
        step = matrix.solve(equations, is_kept, rose, longest=LONGEST_LEVEL_STEP)
        is_done = rose & has_stopped(step, last)
        if is_done.any():
            endings[is_done] = _ending(step, is_kept)[is_done]
        if strides and last:
            step = _repeated(step, np.where(rose & ~is_done, strides(step, last), 1), strata)
        taken = _halve(step.change, taken, active & ~rose, strata)
        add_to(coefficients, step.change)
        last = step._replace(decrement=np.where(rose, step.decrement, np.inf))
        active &= ~is_done
        if not active.any():
            break
        equations = equations_at(working, coefficients, active, matrix)
    return endings


def _repeated(step: Step, times: Floats, strata: Numbers) -> Step:
    change = Coefficients(
        step.change.slopes * times[:, None], step.change.intercepts * times[strata]
    )
    return step._replace(change=change, decrement=step.decrement * np.exp(1 - times))


def _halve(change: Coefficients, taken: Coefficients, fell: Mask, strata: Numbers) -> Coefficients:
    """Where the likelihood `fell`, `change` takes back half of the step. Gives what is left."""
    if not fell.any():
        return change
    left = Coefficients(*map(np.copy, change))
    for rest, move, last, rows in zip(left, change, taken, (fell, fell[strata]), strict=True):
        rest[rows], move[rows] = last[rows] / 2, -last[rows] / 2
    return left


def _ending(step: Step, is_kept: Mask) -> Ints:
    """At a maximum, a step goes nowhere. Under separation, each moves some logits by 1."""
    is_stuck = (is_kept & (step.unexplained <= UNSOLVABLE)).any(axis=1)
    stationary = np.where(is_stuck, Ending.LOST_PRECISION, Ending.CONVERGED)
    return np.where(step.largest_change > 0.1, Ending.SEPARATED, stationary)
