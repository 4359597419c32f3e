"""Which terms are to blame for what went wrong in a fit."""

from collections.abc import Callable
from functools import partial
from typing import NamedTuple

import numpy as np

from dfmatch._columns.merging import Span
from dfmatch._statistics.regression.batch import Batch
from dfmatch._statistics.regression.fit import Fit
from dfmatch._statistics.regression.logistic import LogisticFit
from dfmatch._statistics.regression.matrix import ModelMatrix
from dfmatch._types import Floats, Mask, Numbers

_SAMPLED, _FEWEST_TO_TELL = 200, 50
FAR = 1000  # Times as far from the middle as any other value.


class Diagnosis(NamedTuple):
    """Each but the last has an entry for each stratum."""

    has_failed: Mask
    runaway: list[list[str]]  # The terms whose coefficients head for infinity.
    lost: list[list[str]]  # Those that were dropped, though not collinear to rounding.
    outliers: list[tuple[str, float]]  # Terms with a value that alone decides their slope.


def diagnose(fit: Fit) -> Diagnosis:
    coding, scaling = fit.matrix.coding, fit.matrix.scaling
    runaway, lost = ([list[str]()] * coding.count for _ in range(2))
    for at in np.flatnonzero(fit.rank.is_lost.any(axis=1)).tolist():
        lost[at] = coding.names(at, fit.rank.is_lost[at])
    if isinstance(fit, LogisticFit) and fit.has_failed.any():
        # The columns span at most 2, so these are far beyond any real effect.
        sizes = np.abs(scaling.without_bases(fit.coefficients)[1].slopes)
        is_large = sizes > np.maximum(sizes.max(axis=1, initial=0, keepdims=True) / 4, 5)
        for at in np.flatnonzero(fit.has_failed)[:100].tolist():  # A warning names only the first.
            runaway[at] = coding.names(at, is_large[at], fit.is_one_sided)
    return Diagnosis(fit.has_failed, runaway, lost, find_outliers(fit.matrix))


def find_outliers(matrix: ModelMatrix) -> list[tuple[str, float]]:
    spreads = matrix.scaling.spreads.max(axis=0)
    far = matrix.batches.add_up(lambda batch: _outliers(batch, spreads))
    return [(name, farthest(span)) for name, span in far.items()]


def farthest(span: Span) -> float:
    return max(map(float, span), key=abs)


def _outliers(batch: Batch, spreads: Floats) -> dict[str, Span]:
    spans, design = {}, batch.design
    sample = design.part(0, batch.height, sampling_step(batch.height))
    for (at, level), spread in zip(batch.layout.dense, spreads, strict=True):
        term = design.terms[at]
        if level is None and (term.values.dtype.kind == "f" or 2 * spread >= FAR):
            every_row = partial(design.values, term)
            if span := far_values(sample.values(sample.terms[at]), 2 * spread, every_row):
                spans[term.name] = span
    return spans


def sampling_step(rows: int) -> int:
    return rows // _SAMPLED | 1


def far_values(sample: Numbers, width: float, every_row: Callable[[], Numbers]) -> Span | None:
    """Those beyond a gap, if they are the fewer. A long tail has no gap, and is no outlier.

    The `sample`, and the `width` of the whole range, say whether all the rows are worth a pass.
    """
    distinct = np.unique(sample).astype(np.float64)
    if len(distinct) < 3 or len(sample) < _FEWEST_TO_TELL:
        return None
    middle = distinct[len(distinct) // 2]
    usual = np.sort(np.abs(distinct - middle))[len(distinct) // 2]
    if not width / FAR > usual:
        return None
    values = every_row().astype(np.float64)
    distances = np.abs(values - middle)
    ladder = np.append(usual, np.sort(distances[distances > usual]))
    if not len(jumps := np.flatnonzero(ladder[1:] / FAR > ladder[:-1])):
        return None
    far = values[distances > ladder[jumps[0]]]
    return Span(far.min(), far.max()) if 2 * len(far) < len(values) else None
