"""What `subclass` and `coarsened` share: the way from cells to classes and their weights."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Hashable
from dataclasses import dataclass, replace
from functools import partial
from typing import Any, ClassVar, NamedTuple

import numpy as np

from dfmatch._arguments import check_choice, check_text
from dfmatch._backends.scope import Scope
from dfmatch._backends.shapes import Matching, Needs
from dfmatch._columns.field import Data
from dfmatch._columns.inputs import Inputs, Whole
from dfmatch._columns.match_columns import CLASS_COLUMNS, Matched, as_bitmap
from dfmatch._design.classes.advice import warn_of_score_left
from dfmatch._design.classes.rows import UsableRows
from dfmatch._design.matching.method import Scores
from dfmatch._engine.sorting import sort_rows
from dfmatch._errors import warn
from dfmatch._types import Estimand, Indices, Keep, Mask, Numbers

Losses = dict[str, tuple[int, int]]  # For each group: its unmatched rows, and all of them.


class Cells(NamedTuple):
    codes: Indices  # Of the usable rows.
    size: int  # A bound on the codes.
    of_score: bool  # They keep their order. Others are numbered by their first treated row.


@dataclass(kw_only=True)
class ClassMethod(ABC):
    remedy: ClassVar[str]

    scores: Scores
    estimand: Estimand
    sampling_weights: Hashable | None = None
    keep: Keep
    prefix: str

    def __post_init__(self) -> None:
        check_choice("keep", self.keep, Keep)
        check_choice("estimand", self.estimand, Estimand)
        check_text("prefix", self.prefix)

    @abstractmethod
    def inputs(self, scope: Scope) -> Inputs: ...

    def needs(self, usable: Callable[[Data], UsableRows]) -> Needs:
        return Needs()

    @abstractmethod
    def cells(self, rows: UsableRows, whole: Whole) -> Cells: ...

    def run(self, scope: Scope) -> Any:
        inputs, sampling = self.inputs(scope), scope.sampling_weights(self.sampling_weights)
        # Reports would read an id or a row, and take the frame for one of sets.
        scope.require_room(self.prefix, [*CLASS_COLUMNS, "id", "row"])
        inputs = replace(inputs, unchecked=(*inputs.unchecked, *filter(None, [sampling])))
        usable = partial(UsableRows, inputs, sampling=sampling)
        compute, needs = partial(self._compute, usable), self.needs(usable)
        return scope.backend.match(
            Matching(
                inputs, compute, self.keep, self.prefix, needs, False, False, makes_classes=True
            )
        )

    def _compute(
        self, usable: Callable[[Data], UsableRows], data: Data, keep: Keep, whole: Whole
    ) -> Matched:
        rows = usable(data)
        cells, sizes = self.cells(rows, whole), rows.sizes
        sides, totals, has_both = _groups_in(cells, rows)
        kept = np.flatnonzero(has_both)
        if not cells.of_score:
            first_rows = np.full(cells.size, rows.height, np.int64)
            treated = np.flatnonzero(rows.is_treated)
            np.minimum.at(first_rows, cells.codes[treated], treated)
            kept = kept[sort_rows(first_rows[kept].astype(np.float64)).rows]
        numbers = np.full(cells.size, -1, np.int32)
        numbers[kept] = np.arange(len(kept), dtype=np.int32)
        classes = numbers.take(cells.codes)
        self.warn_of_lost_rows(_losses(rows.is_treated, classes < 0))

        # One more class, of no weight, stands for -1.
        stands_for = totals[kept, 0] * (self.estimand != "ATT") + totals[kept, 1] * (
            self.estimand != "ATC"
        )
        weights = np.append(stands_for[:, None] / totals[kept], [0, 0])
        if cells.of_score and len(kept):
            by_side = np.zeros((cells.size, 2))
            by_side[kept] = weights[:-2].reshape(-1, 2) / stands_for.sum()
            warn_of_score_left(rows.scores, sides, by_side, totals, sizes)
        classes, is_treated = rows.spread(classes, -1), rows.spread(rows.is_treated, False)
        is_matched = classes >= 0
        if keep == "matched" and not is_matched.all():
            classes, is_treated = classes[is_matched], is_treated[is_matched]
        bitmap = as_bitmap(is_matched)
        row_weights = weights.take(2 * classes + is_treated)
        return Matched(
            classes.astype(np.int64), None, row_weights, bitmap, rows.height, keep == "matched"
        )

    def losses(self, rows: UsableRows, whole: Whole) -> Losses:
        cells = self.cells(rows, whole)
        return _losses(rows.is_treated, ~_groups_in(cells, rows)[2][cells.codes])

    def warn_of_lost_rows(self, losses: Losses) -> None:
        counts = [
            f"{lost:,} of {rows:,} {name}"
            for name, (lost, rows) in losses.items()
            if lost and (name != "controls" or self.estimand != "ATT")
        ]
        if counts:
            warn(
                "lost people",
                f"{' and '.join(counts)} are in classes with only one group, and stay unmatched, "
                "so the estimate is about the rest.",
                self.remedy,
            )


def _groups_in(cells: Cells, rows: UsableRows) -> tuple[Indices, Numbers, Mask]:
    """Each row's cell and group as one code, their totals, and the cells that have both groups."""
    sides = 2 * cells.codes + rows.is_treated
    totals = np.bincount(sides, rows.sizes, 2 * cells.size).reshape(-1, 2)
    return sides, totals, (totals[:, 0] > 0) & (totals[:, 1] > 0)


def _losses(is_treated: Mask, is_lost: Mask) -> Losses:
    groups = {"treated rows": is_treated, "controls": ~is_treated}
    return {
        name: (int(np.count_nonzero(group & is_lost)), int(np.count_nonzero(group)))
        for name, group in groups.items()
    }
