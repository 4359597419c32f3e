"""Fits every stratum: small ones many to a batch, and a large one on all the threads."""

from collections.abc import Callable, Iterator
from functools import partial
from itertools import chain
from typing import Any, cast

import numpy as np

from dfmatch._columns.design import Term
from dfmatch._columns.shards import Held, Result, Shards
from dfmatch._engine.threads import run_together
from dfmatch._kernels.compiler.pacing import PROCESS
from dfmatch._kernels.regression.blocks import Coefficients
from dfmatch._progress import stage
from dfmatch._statistics.regression.batch import BLOCK_CELLS, block_rows
from dfmatch._statistics.regression.coding import Regression, used_cells
from dfmatch._statistics.regression.fit import Fit, fit_linear
from dfmatch._statistics.regression.layout import Layout
from dfmatch._statistics.regression.logistic import fit_logistic
from dfmatch._statistics.regression.matrix import ModelMatrix
from dfmatch._types import Ints, Numbers

ROWS_IN_A_START = 30_000


def fit_strata(
    rows: Shards[Regression], logistic: bool, use: Callable[..., Result], *arrays: Numbers
) -> Result:
    """`use(fit, *arrays)`, as if one fit held all the strata, of which there is at least one.

    `arrays` have a value for each row. `use` gives arrays or lists by row or stratum, or tuples of
    those, as it is really called on a batch of strata at a time, perhaps on several threads.
    """
    return in_batches(rows, lambda part, *more: use(fitted(part, logistic), *more), *arrays)


def in_batches(rows: Shards[Regression], work: Callable[..., Result], *arrays: Numbers) -> Result:
    """`work(rows, *arrays)`, in the same way."""
    if not rows.is_whole:  # Each pass is a job, so all strata share it.
        with stage("fitting"):
            return work(rows, *arrays)
    whole, starts = rows.whole, rows.whole.starts
    PROCESS.fitted_rows = int(starts[-1])
    batches = [slice(0, 1)] if len(starts) == 2 else list(_batches(starts, _layout(whole)))
    results: dict[int, Result] = {}
    # One fit cannot tell how many steps it will take.
    with stage("fitting", int(starts[-1]) if len(batches) > 1 else None) as advance:

        def fit(strata: slice) -> None:
            part = slice(int(starts[strata.start]), int(starts[strata.stop]))
            batch = Regression(
                whole.design.part(part.start, part.stop).gathered(),
                starts[strata.start : strata.stop + 1] - part.start,
                whole.outcomes[part],
                None if whole.weights is None else whole.weights[part],
            )
            results[strata.start] = work(Held(batch), *(values[part] for values in arrays))
            advance(part.stop - part.start)

        run_together([partial(fit, strata) for strata in batches], int(starts[-1]))
    return cast(Result, end_to_end([results[strata.start] for strata in batches]))


def end_to_end(parts: list[Any]) -> Any:
    joined: Any = parts[0]
    if len(parts) > 1 and isinstance(joined, tuple):
        items = [end_to_end(list(column)) for column in zip(*parts, strict=True)]
        joined = getattr(joined, "_make", tuple)(items)
    elif len(parts) > 1 and joined is not None:
        joined = list(chain(*parts)) if isinstance(joined, list) else np.concatenate(parts)
    return joined


def _layout(rows: Regression) -> Layout:
    used = used_cells(rows._replace(starts=rows.starts[[0, -1]]))
    return Layout(rows.design.terms, {at: cells.codes for at, cells in used.items()})


def _batches(starts: Ints, layout: Layout) -> Iterator[slice]:
    first, most = 0, max(BLOCK_CELLS // (layout.width + 1) ** 2, 1)
    while first < len(starts) - 1:
        stop = int(np.searchsorted(starts, starts[first] + block_rows(layout), "right")) - 1
        stop = min(max(stop, first + 1), first + most)
        yield slice(first, stop)
        first = stop


def fitted(rows: Shards[Regression], logistic: bool, *, may_leap: bool = False) -> Fit:
    matrix = ModelMatrix(rows)
    if not logistic:
        return fit_linear(matrix)
    is_large = rows.is_whole and matrix.coding.count == 1
    is_large &= int(matrix.coding.sizes[0]) > 4 * ROWS_IN_A_START
    guess = _guess_from_a_sample(matrix, rows.whole) if is_large else None
    return fit_logistic(matrix, guess, may_leap=may_leap)


def _guess_from_a_sample(matrix: ModelMatrix, rows: Regression) -> Coefficients | None:
    """The dense slopes of every so many rows save most of the passes over all of them."""
    step, guess = len(rows.outcomes) // ROWS_IN_A_START | 1, matrix.coding.no_coefficients()
    design, outcomes = rows.design.part(0, len(rows.outcomes), step), rows.outcomes[::step]
    columns = [
        Term("", design.terms[at].values if level is None else design.terms[at].values == level)
        for at, level in matrix.coding.layout.dense
    ]
    weights = None if rows.weights is None else rows.weights[::step].copy()
    starts = np.array([0, len(outcomes)], np.int64)
    sample = Regression(design._replace(terms=columns), starts, outcomes, weights)
    fit = fit_logistic(ModelMatrix(Held(sample)))
    small, large = fit.matrix.scaling, matrix.scaling
    slopes = fit.coefficients.slopes[0] * small.factors[0]  # In the columns' own units.
    guess.slopes[0, : len(slopes)] = slopes / np.where(large.factors[0] > 0, large.factors[0], 1)
    # The last is an outlier that the sample missed.
    if fit.has_failed[0] or small.bases or np.abs(guess.slopes).sum() > 100:
        return None
    if design.has_intercept:
        share = np.average(outcomes, weights=weights)
        shift = slopes @ (large.centres[0] - small.centres[0]) - np.log(share / (1 - share))
        guess.intercepts[:] = fit.coefficients.intercepts[0] + shift
    return guess
