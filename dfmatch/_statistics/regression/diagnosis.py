"""Which terms are to blame for what went wrong in a fit."""

from typing import NamedTuple

import numpy as np

from dfmatch._columns.merging import Span
from dfmatch._statistics.regression.batch import Batch
from dfmatch._statistics.regression.fit import Fit
from dfmatch._statistics.regression.logistic import LogisticFit
from dfmatch._types import Floats, Mask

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
    far = fit.matrix.batches.add_up(lambda batch: _outliers(batch, scaling.spreads.max(axis=0)))
    outliers = [(name, max(map(float, span), key=abs)) for name, span in far.items()]
    return Diagnosis(fit.has_failed, runaway, lost, outliers)


def _outliers(batch: Batch, spreads: Floats) -> dict[str, Span]:
    """A sample says which columns are worth a pass. A long tail has no gap, and is no outlier."""
    found, sample = {}, batch.design.part(0, batch.height, batch.height // _SAMPLED | 1)
    for (at, level), spread in zip(batch.layout.dense, spreads, strict=True):
        if level is not None or (sample.terms[at].values.dtype.kind != "f" and 2 * spread < FAR):
            continue
        distinct = np.unique(sample.values(sample.terms[at])).astype(np.float64)
        if len(distinct) < 3 or batch.height < _FEWEST_TO_TELL:
            continue
        middle = distinct[len(distinct) // 2]
        usual = np.sort(np.abs(distinct - middle))[len(distinct) // 2]
        if 2 * spread > FAR * usual:
            values = batch.design.values(batch.design.terms[at]).astype(np.float64)
            distances = np.abs(values - middle)
            ladder = np.append(usual, np.sort(distances[distances > usual]))
            if len(jumps := np.flatnonzero(ladder[1:] > FAR * ladder[:-1])):
                far = values[distances > ladder[jumps[0]]]
                if 2 * len(far) < len(values):
                    found[sample.terms[at].name] = Span(far.min(), far.max())
    return found
