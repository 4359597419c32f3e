"""Keeps the rows whose scores the other group has too."""

from collections.abc import Iterable
from dataclasses import dataclass
from functools import partial
from typing import Any

from dfmatch._arguments import check_choice, is_number
from dfmatch._backends.scope import Scope
from dfmatch._columns.field import Data
from dfmatch._columns.inputs import Inputs
from dfmatch._design.classes.rows import UsableRows
from dfmatch._design.matching.method import Scores
from dfmatch._errors import MatchError
from dfmatch._statistics.balance import outside_overlap
from dfmatch._types import Drop, Mask


@dataclass(kw_only=True)
class Trim:
    scores: Scores
    drop: Drop
    between: tuple[float, float] | None

    def __post_init__(self) -> None:
        check_choice("drop", self.drop, Drop)
        if self.between is not None:
            ends = list(self.between) if isinstance(self.between, Iterable) else []
            if not (
                len(ends) == 2 and all(map(is_number, ends)) and float(ends[0]) <= float(ends[1])
            ):
                raise MatchError(
                    "between must be the lowest and the highest score to keep, as (0.1, 0.9), not "
                    f"{self.between!r}."
                )
            self.between = float(ends[0]), float(ends[1])

    def run(self, scope: Scope) -> Any:
        backend, inputs = scope.local("trim"), self.scores.inputs(scope)
        return backend.filtered(inputs.fields, partial(self._is_kept, inputs))

    def _is_kept(self, inputs: Inputs, data: Data) -> Mask:
        rows = UsableRows(inputs, data)
        scores, is_treated = rows.scores, rows.is_treated
        if self.between:
            low, high = rows.like_scores(self.between)
            is_kept = (scores >= low) & (scores <= high)
        else:
            strata, count = rows.strata
            groups = 2 * strata + is_treated
            is_kept = ~outside_overlap(scores, groups, count, (scores, groups))
        if self.drop != "both":
            is_kept |= is_treated != (self.drop == "treated")
        return rows.spread(is_kept, False)
