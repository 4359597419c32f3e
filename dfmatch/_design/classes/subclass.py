"""Classes of the score."""

from collections.abc import Iterable
from dataclasses import dataclass

import numpy as np

from dfmatch._arguments import as_count, is_number
from dfmatch._backends.scope import Scope
from dfmatch._columns.inputs import Inputs, Whole
from dfmatch._design.classes.cuts import as_cuts, bins_of, check_bin_count, plain_number
from dfmatch._design.classes.method import Cells, ClassMethod
from dfmatch._design.classes.rows import UsableRows
from dfmatch._engine.sorting import sort_rows
from dfmatch._kernels.arrays import Sorted
from dfmatch._types import Floats


@dataclass(kw_only=True)
class Subclass(ClassMethod):
    remedy = "Ask for fewer classes=, or trim first."

    classes: int | Iterable[float]

    def __post_init__(self) -> None:
        super().__post_init__()
        self._cuts: int | Floats = (
            as_count("classes", self.classes)
            if is_number(self.classes)
            else as_cuts("classes", self.classes, plain_number)
        )

    def inputs(self, scope: Scope) -> Inputs:
        scope.backend.require_whole_table("subclass")
        return self.scores.inputs(scope)

    def cells(self, rows: UsableRows, whole: Whole) -> Cells:
        strata, count = rows.strata
        size = self._cuts if isinstance(self._cuts, int) else len(self._cuts) + 1
        check_bin_count("classes", size * count)
        if isinstance(self._cuts, int):
            target = (
                slice(None)
                if self.estimand == "ATE"
                else rows.is_treated == (self.estimand == "ATT")
            )
            bins = bins_of(
                rows.scores,
                _quantiles(sort_rows(rows.scores[target], strata[target], count), size),
                strata,
            )
        else:
            bins = bins_of(rows.scores, rows.like_scores(self._cuts)[None])
        return Cells(
            bins + strata * np.int32(size) if count > 1 else bins, size * count, of_score=True
        )


def _quantiles(scores: Sorted, classes: int) -> Floats:
    """By linear interpolation, for each stratum. Their places are worked out in whole numbers."""
    values, _, starts = scores
    last = np.maximum(np.diff(starts) - 1, 0)[:, None]
    below, rest = np.divmod(last * np.arange(1, classes, dtype=np.int64), classes)
    values = values if len(values) else np.zeros(1)
    low, high = (
        values.take(starts[:-1, None] + place, mode="clip") for place in (below, below + (rest > 0))
    )
    cuts: Floats = low + (high / classes - low / classes) * rest
    # Rounding must not put a cut on the score below it, or past the one above.
    return np.clip(cuts, np.nextafter(low, high), high)
