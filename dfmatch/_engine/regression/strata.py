"""Fits every stratum: small ones many to a batch, and a large one on all the threads."""

from collections.abc import Callable, Iterator
from functools import partial
from typing import NamedTuple

import numpy as np

from dfmatch._columns.design import Design, Term
from dfmatch._engine.regression.basis import orthogonal_basis
from dfmatch._engine.regression.batch import BLOCK_CELLS, Batch, block_rows
from dfmatch._engine.regression.fit import Fit
from dfmatch._engine.regression.layout import Layout
from dfmatch._engine.threads import run_together
from dfmatch._progress import stage
from dfmatch._types import Floats, Ints, Numbers

_ROWS_IN_A_START = 30_000


class Regression(NamedTuple):
    """Rows are in order of stratum, and each stratum has some."""

    design: Design
    starts: Ints
    outcomes: Numbers
    priors: Floats | None
    logistic: bool


Use = Callable[[Fit, slice, slice], None]


def fit_strata(regression: Regression, use: Use) -> None:
    """Calls `use(fit, strata, rows)`, perhaps from several threads. A later call overrules."""
    starts = regression.starts
    if not starts[-1]:
        return
    layout = Layout(regression.design) if len(starts) > 2 else None
    batches = [slice(0, 1)] if layout is None else list(_batches(starts, layout))
    # One fit cannot tell how many steps it will take.
    with stage("fitting", int(starts[-1]) if len(batches) > 1 else None) as advance:

        def fit(strata: slice) -> None:
            _fit_batch(regression, use, strata)
            advance(starts[strata.stop] - starts[strata.start])

        run_together([partial(fit, strata) for strata in batches], int(starts[-1]))


def _batches(starts: Ints, layout: Layout) -> Iterator[slice]:
    first, most = 0, max(BLOCK_CELLS // (layout.width + 1) ** 2, 1)
    while first < len(starts) - 1:
        stop = int(np.searchsorted(starts, starts[first] + block_rows(layout), "right")) - 1
        stop = min(max(stop, first + 1), first + most)
        yield slice(first, stop)
        first = stop


def _fit_batch(regression: Regression, use: Use, strata: slice) -> None:
    starts = regression.starts[strata.start : strata.stop + 1]
    rows = slice(int(starts[0]), int(starts[-1]))
    batch = Batch(regression.design.part(rows.start, rows.stop).gathered(), starts - starts[0])
    priors = None if regression.priors is None else regression.priors[rows]
    new_fit = partial(Fit, batch, regression.outcomes[rows], priors, regression.logistic)
    fit = new_fit()
    if regression.logistic and batch.count == 1 and batch.height > 4 * _ROWS_IN_A_START:
        _start_from_a_sample(fit)
    fit.run()
    if batch.count == 1 and fit.is_doubtful[0]:
        batch.basis = orthogonal_basis(
            batch, np.ones(batch.height, bool) if priors is None else priors > 0
        )
        fit = new_fit().run()
    use(fit, strata, rows)
    for at in strata.start + np.flatnonzero(fit.is_doubtful):
        _fit_batch(regression, use, slice(at, at + 1))


def _start_from_a_sample(fit: Fit) -> None:
    """The dense slopes of every so many rows save most of the passes over all of them."""
    batch, step = fit.batch, fit.batch.height // _ROWS_IN_A_START | 1
    whole = batch.design.part(0, batch.height, step)
    terms = {id(own): part for own, part in zip(batch.design.terms, whole.terms, strict=True)}
    columns = [
        Term("", terms[id(term)].values if level is None else terms[id(term)].values == level)
        for term, level in batch.layout.dense
    ]
    outcomes, priors = (
        fit.outcomes[::step],
        None if fit.priors is None else fit.priors[::step].copy(),
    )
    small = Batch(whole._replace(terms=columns), np.array([0, len(outcomes)], np.int64))
    sample = Fit(small, outcomes, priors, logistic=True).run()
    if sample.is_separated[0] or sample.is_doubtful[0] or sample.coefficients.slopes.size == 0:
        return
    slopes = sample.coefficients.slopes[0] * small.factors[0]  # In the columns' own units.
    scaled = slopes / np.where(batch.factors[0] > 0, batch.factors[0], 1)
    if np.abs(scaled).sum() > 100:  # An outlier that the sample missed.
        return
    fit.coefficients.slopes[0, : len(slopes)] = scaled
    intercept = sample.coefficients.intercepts[0] + slopes @ (batch.centres[0] - small.centres[0])
    plain = Fit(small, outcomes, priors, logistic=True).coefficients.intercepts[0]
    fit.coefficients.intercepts[~fit.is_one_sided] += intercept - plain
