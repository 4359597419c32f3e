"""Regression within sets: conditional logistic, or Cox's model stratified by set."""

from functools import partial
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from dfmatch._engine.threads import run_together, stop_if_cancelled, thread_slices
from dfmatch._kernels.statistics.conditional import (
    LikelihoodSums,
    SetRows,
    add_cox_sets,
    add_logistic_sets,
)
from dfmatch._types import Floats, Mask

_MOST_STEPS = 40
_UNEXPLAINED = 1e-10  # With less of its information left, the other columns explain one.


class Likelihood(NamedTuple):
    logarithm: float
    score: Floats
    information: Floats


class ConditionalFit(NamedTuple):
    coefficients: Floats
    errors: Floats
    is_infinite: Mask


class ConditionalModel:
    """The columns of `rows.x` should vary by about 1 within sets, around 0."""

    def __init__(self, rows: SetRows, *, is_cox: bool, most_cases: int) -> None:
        self._rows, self._add = rows, add_cox_sets if is_cox else add_logistic_sets
        self._depth = 2 if is_cox else most_cases + 1
        self._start = self._at(np.zeros(rows.x.shape[1]))

    def first_unknown(self) -> tuple[int, bool] | None:
        """The first column that the sets cannot show, and whether earlier ones are the cause."""
        left = self._start.information.copy()
        for j, whole in enumerate(np.diag(self._start.information)):
            if not left[j, j] > _UNEXPLAINED * max(whole, 1):
                return j, bool(whole > _UNEXPLAINED)
            left -= np.outer(left[j], left[j] / left[j, j])
        return None

    def fit(self) -> ConditionalFit:
        """By Newton's method with halving. The covariance is the inverse of the information."""
        coefficients, here = np.zeros(len(self._start.score)), self._start
        for _ in range(_MOST_STEPS):
            covariance = np.linalg.pinv(here.information, 1e-15, hermitian=True)
            step = covariance @ here.score
            # The last is a gain of nothing by a long step, on the way to infinity.
            if np.abs(step).max() < 1e-7 or step @ here.score < 1e-9 * (np.abs(step).max() > 0.01):
                break
            floor = here.logarithm - 1e-10 * (1 + abs(here.logarithm))
            while not (there := self._at(coefficients + step)).logarithm >= floor:
                step /= 2
            coefficients, here = coefficients + step, there
        return ConditionalFit(coefficients + step, np.diag(covariance) ** 0.5, np.abs(step) > 1e-3)

    def _at(self, coefficients: Floats) -> Likelihood:
        stop_if_cancelled()
        rows, width = self._rows, len(coefficients)
        linear = np.einsum("ij,j->i", rows.x, coefficients)
        cuts = np.searchsorted(rows.starts, [0, *(stop for _, stop in thread_slices(len(linear)))])
        parts = [rows._replace(starts=rows.starts[low : high + 1]) for low, high in pairwise(cuts)]
        found = [_no_sums(1, width) for _ in parts]
        tasks = [
            partial(
                self._add, part, linear, _no_sums(self._depth, width), sums, np.zeros(width + 8)
            )
            for part, sums in zip(parts, found, strict=True)
        ]
        run_together(tasks, len(linear))
        total, score, lower = (np.sum(figures, axis=0)[0] for figures in zip(*found, strict=True))
        return Likelihood(float(total), score, lower + np.tril(lower, -1).T)


def _no_sums(depth: int, width: int) -> LikelihoodSums:
    depth += 8  # So that no two threads write to one cache line.
    return LikelihoodSums(
        np.zeros(depth), np.zeros((depth, width)), np.zeros((depth, width, width))
    )
