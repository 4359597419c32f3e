"""Multinomial logistic regression by Newton's method, in each stratum of a batch.

The outcomes number the arms. Arm 0 is the reference, and the other m have a logit each.
"""

from collections.abc import Iterator
from functools import partial
from itertools import combinations_with_replacement, pairwise
from typing import NamedTuple

import numpy as np

from dfmatch._columns.design import check_size
from dfmatch._columns.shards import Shards
from dfmatch._kernels.regression.blocks import Block, Coefficients, predict
from dfmatch._kernels.regression.equations import Equations, Working
from dfmatch._statistics.regression.batch import Batch
from dfmatch._statistics.regression.coding import Regression
from dfmatch._statistics.regression.matrix import ModelMatrix
from dfmatch._statistics.regression.newton import LONGEST_LEVEL_STEP, MOST_STEPS
from dfmatch._statistics.regression.rank import Rank, find_rank
from dfmatch._statistics.regression.strata import ROWS_IN_A_START
from dfmatch._statistics.sums import reduce_runs, sum_by
from dfmatch._types import Floats, Mask

_RIDGE = 1e-15  # As a share of the diagonal. It keeps a separated fit solvable.
_FLAT, _STEPS_ON_A_SAMPLE = 1e-8, 10


class MultinomialFit(NamedTuple):
    matrix: ModelMatrix
    rank: Rank
    probabilities: Floats  # By arm and row.
    has_failed: Mask  # (S,): the likelihood has no maximum, or it was not reached.


class _Parameters(NamedTuple):
    slopes: Floats  # (m, S, slopes)
    intercepts: Floats  # (m, intercepts)

    def by_arm(self) -> Iterator[Coefficients]:
        return map(Coefficients, *self)


def fit_multinomial(rows: Shards[Regression], arms: int) -> MultinomialFit:
    """Repeats b += H^-1 X'W(y - p), where H has the blocks X'W diag(p_j (1[j = k] - p_k)) X.

    That is section 8.1.4 of Agresti (2013). A step that lowers the likelihood is halved.
    """
    matrix, rank, _ = find_rank(ModelMatrix(rows), lambda x: x.equations(x.weights, x.weights))
    batch, size = matrix.batches.whole, (arms - 1) * matrix.coding.layout.width
    check_size(size, size * max(size * batch.count, (arms - 1) * len(matrix.level_weights)))
    parameters = _intercepts_alone(matrix, arms)
    if batch.count == 1 and batch.height > 4 * ROWS_IN_A_START:
        guess = _intercepts_alone(matrix, arms)
        has_failed = _maximise(matrix, _sample_of(batch), rank.is_kept, guess, _STEPS_ON_A_SAMPLE)
        parameters = parameters if has_failed[0] else guess
    has_failed = _maximise(matrix, batch, rank.is_kept, parameters, MOST_STEPS)
    logits = np.array([np.zeros(batch.height), *map(matrix.times, parameters.by_arm())])
    return MultinomialFit(matrix, rank, _softmax(logits)[0], has_failed)


def _intercepts_alone(matrix: ModelMatrix, arms: int) -> _Parameters:
    """Each level gets one more person with its stratum's shares, so that all are finite."""
    batch, coding, strata = matrix.batches.whole, matrix.coding, matrix.coding.level_strata
    cells = batch.level_of_rows(slice(None), batch.starts) * arms + batch.rows.outcomes
    totals = sum_by(cells, matrix.weights, len(strata) * arms).reshape(-1, arms)
    shares = np.add.reduceat(totals, coding.level_starts[:-1])
    logs = np.log(totals + (shares / shares.sum(axis=1, keepdims=True))[strata]).T
    intercepts = np.ascontiguousarray(logs[1:] - logs[0]) * coding.has_intercept
    return _Parameters(np.zeros((arms - 1, coding.count, coding.layout.width)), intercepts)


def _sample_of(batch: Batch) -> Batch:
    (design, _, outcomes, weights), step = batch.rows, batch.height // ROWS_IN_A_START | 1
    starts = np.array([0, len(outcomes[::step])], np.int64)
    weights = None if weights is None else weights[::step].copy()
    rows = Regression(design.part(0, batch.height, step), starts, outcomes[::step], weights)
    return Batch(batch.coding, rows)


def _softmax(logits: Floats) -> tuple[Floats, Floats]:
    """The probabilities, and the logarithm of what they were divided by."""
    top = logits.max(axis=0)
    powers = np.exp(logits - top)
    totals = powers.sum(axis=0)
    return np.divide(powers, totals, out=powers), top + np.log(totals)


def _maximise(
    matrix: ModelMatrix, batch: Batch, is_kept: Mask, parameters: _Parameters, most_steps: int
) -> Mask:
    """Moves `parameters`, and gives the strata that have failed."""
    active, strata = matrix.every_stratum.copy(), matrix.coding.level_strata
    has_failed, (least_loss, last) = active.copy(), np.full((2, len(active)), np.inf)
    pairs = list(combinations_with_replacement(range(len(parameters.slopes)), 2))
    working = partial(_working, parameters, pairs, active, batch)
    taken = _Parameters(*map(np.zeros_like, parameters))
    for _ in range(most_steps):
        sums = batch.several_equations(matrix.scaling, active, len(pairs), working)
        rose = active & (sums[0].loss <= least_loss + 1e-9 * (1 + np.abs(least_loss)))
        least_loss[rose] = sums[0].loss[rose]
        step, decrement = _newton_step(matrix, is_kept, dict(zip(pairs, sums, strict=True)))
        change = np.abs(step.slopes).sum(axis=2).max(axis=0) + np.maximum.reduceat(
            np.abs(step.intercepts).max(axis=0), matrix.coding.level_starts[:-1]
        )
        # The error that is left is about the square of the change.
        is_done = rose & ((change < 1e-5) | (np.maximum(decrement, last) < _FLAT))
        has_failed[is_done], last = change[is_done] > 0.1, np.where(rose, decrement, np.inf)
        fell = active & ~rose
        for values, move, rest, picks in zip(
            parameters, step, taken, (slice(None), strata), strict=True
        ):
            rest[:, rose[picks]] = move[:, rose[picks]]
            rest[:, fell[picks]] /= 2
            values[:, rose[picks]] += rest[:, rose[picks]]
            values[:, fell[picks]] -= rest[:, fell[picks]]
        active &= ~is_done
        if not active.any():
            break
    return has_failed


def _working(
    parameters: _Parameters,
    pairs: list[tuple[int, int]],
    active: Mask,
    batch: Batch,
    block: Block,
    rows: slice,
    loss: Floats,
) -> Iterator[Working]:
    weights, arms = batch.rows.weights_of(rows), batch.rows.outcomes[rows]
    logits = np.zeros((len(parameters.slopes) + 1, len(arms)))
    for own, coefficients in zip(logits[1:], parameters.by_arm(), strict=True):
        predict(block, coefficients, active, own)
    shares, logs = _softmax(logits)
    loss += reduce_runs(
        weights * (logs - np.take_along_axis(logits, arms[None], 0)[0]), block.bounds
    )
    for j, k in pairs:
        residuals = weights * ((arms == j + 1) - shares[j + 1]) if j == k else np.zeros(len(arms))
        yield Working(weights * shares[j + 1] * ((j == k) - shares[k + 1]), residuals)


def _newton_step(
    matrix: ModelMatrix, is_kept: Mask, sums: dict[tuple[int, int], Equations]
) -> tuple[_Parameters, Floats]:
    """Also each stratum's decrement. The intercepts are eliminated first, a level at a time."""
    coding, arms = matrix.coding, range(max(sums)[0] + 1)
    strata, is_used = coding.level_strata, np.tile(is_kept, len(arms))
    grid = [[sums[min(j, k), max(j, k)] for k in arms] for j in arms]
    gram = np.block([[own.gram + np.triu(own.gram.swapaxes(1, 2), 1) for own in r] for r in grid])
    gram *= is_used[:, None] & is_used[:, :, None]
    cross = np.block([[own.cross[:, None] for own in row] for row in grid])
    cross *= is_used[strata, None] * coding.has_intercept
    corner = np.block([[own.level_weights[:, None, None] for own in row] for row in grid])
    gradient = np.hstack([grid[j][j].gradient for j in arms]) * is_used
    by_level = np.column_stack([grid[j][j].level_gradient for j in arms]) * coding.has_intercept
    solved = np.linalg.solve(_ridged(corner), np.concatenate([cross, by_level[..., None]], axis=2))
    gram, alone = _ridged(gram), solved[..., -1]
    for at, (start, stop) in enumerate(pairwise(coding.level_starts.tolist())):
        shared = np.tensordot(cross[start:stop], solved[start:stop], ([0, 1], [0, 1]))
        gram[at] -= shared[:, :-1]
        gradient[at] -= shared[:, -1]
    slopes = np.linalg.solve(gram, gradient[..., None])[..., 0].astype(np.float64)
    decrement = (slopes * gradient).sum(axis=1)
    decrement += sum_by(strata, (alone * by_level).sum(axis=1), coding.count)
    alone = alone / np.maximum(np.abs(alone).max(axis=1, keepdims=True) / LONGEST_LEVEL_STEP, 1)
    intercepts = alone - np.einsum("ljc,lc->lj", solved[..., :-1], slopes[strata])
    by_arm = slopes.reshape(coding.count, len(arms), is_kept.shape[1]).swapaxes(0, 1)
    return _Parameters(by_arm, intercepts.T), np.abs(decrement)


def _ridged(matrices: Floats) -> Floats:
    """A column with no weight gets a 1, and so does not move."""
    diagonals = np.diagonal(matrices, axis1=1, axis2=2)
    more = np.where(diagonals > 0, _RIDGE * diagonals, 1)
    return matrices + more[:, None] * np.eye(matrices.shape[1])
