"""Fits every stratum: small ones many to a batch, and a large one on all the threads."""

from collections.abc import Callable, Iterator
from functools import partial

import numpy as np

from dfmatch._columns.design import Term
from dfmatch._columns.shards import Held, Result, Shards
from dfmatch._engine.regression.basis import orthogonal_bases
from dfmatch._engine.regression.batch import BLOCK_CELLS, block_rows
from dfmatch._engine.regression.coding import Regression, used_cells
from dfmatch._engine.regression.fit import Fit
from dfmatch._engine.regression.layout import Layout
from dfmatch._engine.threads import run_together
from dfmatch._progress import stage
from dfmatch._types import Ints

_ROWS_IN_A_START = 30_000


Use = Callable[[Fit, slice], Result]


def fit_strata(
    rows: Shards[Regression], count: int, logistic: bool, use: Use[Result]
) -> list[Result]:
    """`use(fit, rows)` for each batch of the `count` strata, perhaps on several threads."""
    if not count:
        return []
    if not rows.is_whole:  # Each pass is a job, so all strata share it.
        with stage("fitting"):
            return [use(_fitted(rows, logistic), slice(None))]
    whole = rows.whole
    starts = whole.starts
    batches = [slice(0, 1)] if count == 1 else list(_batches(starts, _layout(whole)))
    results: dict[int, Result] = {}
    # One fit cannot tell how many steps it will take.
    with stage("fitting", int(starts[-1]) if len(batches) > 1 else None) as advance:

        def fit(strata: slice) -> None:
            own = slice(int(starts[strata.start]), int(starts[strata.stop]))
            part = Regression(
                whole.design.part(own.start, own.stop).gathered(),
                starts[strata.start : strata.stop + 1] - own.start,
                whole.outcomes[own],
                None if whole.priors is None else whole.priors[own],
            )
            results[strata.start] = use(_fitted(Held(part), logistic), own)
            advance(own.stop - own.start)

        run_together([partial(fit, strata) for strata in batches], int(starts[-1]))
    return [results[strata.start] for strata in batches]


def _layout(rows: Regression) -> Layout:
    used = used_cells(rows._replace(starts=rows.starts[[0, -1]]))
    return Layout(rows.design.terms, {at: own.codes for at, own in used.items()})


def _batches(starts: Ints, layout: Layout) -> Iterator[slice]:
    first, most = 0, max(BLOCK_CELLS // (layout.width + 1) ** 2, 1)
    while first < len(starts) - 1:
        stop = int(np.searchsorted(starts, starts[first] + block_rows(layout), "right")) - 1
        stop = min(max(stop, first + 1), first + most)
        yield slice(first, stop)
        first = stop


def _fitted(rows: Shards[Regression], logistic: bool) -> Fit:
    fit = Fit(rows, logistic)
    sizes = fit.coding.sizes
    if logistic and rows.is_whole and len(sizes) == 1 and sizes[0] > 4 * _ROWS_IN_A_START:
        _start_from_a_sample(fit, rows.whole)
    if fit.run().is_doubtful.any():
        fit.coding.bases = orthogonal_bases(fit.batches, np.flatnonzero(fit.is_doubtful).tolist())
        fit.start_afresh()
        fit.run()
    return fit


def _start_from_a_sample(fit: Fit, rows: Regression) -> None:
    """The dense slopes of every so many rows save most of the passes over all of them."""
    coding, step = fit.coding, len(rows.outcomes) // _ROWS_IN_A_START | 1
    design = rows.design.part(0, len(rows.outcomes), step)
    columns = [
        Term("", design.terms[at].values if level is None else design.terms[at].values == level)
        for at, level in coding.layout.dense
    ]
    outcomes = rows.outcomes[::step]
    priors = None if rows.priors is None else rows.priors[::step].copy()
    starts = np.array([0, len(outcomes)], np.int64)
    sample = Fit(Held(Regression(design._replace(terms=columns), starts, outcomes, priors)), True)
    plain, small = float(sample.coefficients.intercepts[0]), sample.run().coding
    if sample.is_separated[0] or sample.is_doubtful[0] or sample.coefficients.slopes.size == 0:
        return
    slopes = sample.coefficients.slopes[0] * small.factors[0]  # In the columns' own units.
    scaled = slopes / np.where(coding.factors[0] > 0, coding.factors[0], 1)
    if np.abs(scaled).sum() > 100:  # An outlier that the sample missed.
        return
    fit.coefficients.slopes[0, : len(slopes)] = scaled
    intercept = sample.coefficients.intercepts[0] + slopes @ (coding.centres[0] - small.centres[0])
    fit.coefficients.intercepts[~fit.is_one_sided] += intercept - plain
