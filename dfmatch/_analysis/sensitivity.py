"""How much hidden bias it would take to explain an effect away: Rosenbaum's bounds."""

import math
from collections.abc import Hashable, Iterable, Mapping
from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np
import polars as pl

from dfmatch._analysis.matched.outcome_rows import OutcomeRows
from dfmatch._analysis.matched.outcome_sample import OutcomeSample
from dfmatch._analysis.matched.rows import MatchedFields, MatchedFrame
from dfmatch._arguments import check_choice, is_number
from dfmatch._backends.scope import Scope
from dfmatch._backends.shapes import Report, report_table
from dfmatch._columns.field import Data, Field
from dfmatch._columns.frame_kind import require_sets
from dfmatch._columns.shards import Held
from dfmatch._engine.sorting import sort_rows
from dfmatch._errors import MatchError, warn
from dfmatch._kernels.arrays import Sorted
from dfmatch._statistics.rosenbaum import rosenbaum_bounds
from dfmatch._statistics.sums import sum_by
from dfmatch._types import Alternative, Floats, Indices, Mask, MissingOutcomes

SCHEMA: Mapping[str, pl.DataType] = dict.fromkeys(("gamma", "p_value"), pl.Float64())
DEFAULT_GAMMAS = (1, 1.1, 1.25, 1.5, 1.75, 2, 2.5, 3, 4, 5)
FEWEST_SETS = 10


@dataclass(kw_only=True)
class Sensitivity:
    matched: MatchedFrame
    outcome: Hashable
    gammas: Iterable[float] | None
    alternative: Alternative
    missing: MissingOutcomes

    def __post_init__(self) -> None:
        check_choice("alternative", self.alternative, Alternative)
        check_choice("missing", self.missing, MissingOutcomes)
        gammas = DEFAULT_GAMMAS if self.gammas is None else self.gammas
        listed = list(gammas) if isinstance(gammas, Iterable) else []
        if not (
            listed and all(is_number(gamma) and 1 <= float(gamma) < math.inf for gamma in listed)
        ):
            raise MatchError(f"gammas must be a list of finite numbers from 1, not {gammas!r}.")
        self._gammas = [float(gamma) for gamma in listed]

    def run(self, scope: Scope) -> Any:
        require_sets(scope.backend.names, self.matched.prefix, "sensitivity")
        backend, fields = scope.local("sensitivity"), self.matched.fields(scope)
        outcome = scope.numeric(self.outcome, "outcome")
        compute = partial(self.bounds, fields, outcome)
        return backend.report(Report(fields.reading([outcome]), compute, SCHEMA))

    def bounds(self, fields: MatchedFields, outcome: Field, data: Data) -> pl.DataFrame:
        rows = OutcomeRows(fields, self.missing, data)
        outcomes = rows.read(outcome) * (1 if self.alternative == "greater" else -1)
        _check_sets(rows)
        where = OutcomeSample(fields, self.missing, Held(rows), data, can_pool=False).where
        count = len(rows.first_rows)
        bounds, informative = rosenbaum_bounds(*_sorted_sets(rows, outcomes), count, self._gammas)
        if (is_few := rows.groups.has_both & (informative < FEWEST_SETS)).any():
            warn(
                "few events",
                f"the estimate{where(is_few)} rests on {informative[is_few.argmax()]} sets whose "
                "outcomes differ, too few for its p-values.",
                "Pool the strata, or use an exact test.",
            )
        first_rows = rows.first_rows.repeat(len(self._gammas)) if fields.keys else None
        return report_table(SCHEMA, [np.tile(self._gammas, count), bounds.ravel()], first_rows)


def _check_sets(rows: OutcomeRows) -> None:
    frame = rows.frame
    if reused := np.count_nonzero(np.bincount(frame.units[0][frame.is_matched]) > 1):
        raise MatchError(
            f"sensitivity needs sets that share no one, but {reused} people are in several. "
            "Match without replace=True."
        )
    if shared := np.count_nonzero(rows.whole_sets.counts[:, 1] > 1):
        raise MatchError(
            f"sensitivity needs one treated row in each set, but {shared} sets have several. Match "
            "with optimal or nearest for the ATT, and if ids restart, use the same group_by here."
        )


def _sorted_sets(rows: OutcomeRows, outcomes: Floats) -> tuple[Sorted, Indices, Mask]:
    """The sets that have both groups, each one's stratum, and which sorted rows are treated."""
    groups, count = rows.groups, rows.frame.sets[1]
    codes = rows.frame.sets[0][groups.rows]
    treated, controls = (
        sum_by(codes, group, count) for group in (groups.is_treated, ~groups.is_treated)
    )
    has_both = (treated > 0) & (controls > 0)
    kept, size = np.flatnonzero(has_both[codes]), int(np.count_nonzero(has_both))
    renumbered = (np.cumsum(has_both, dtype=np.int32) - 1)[codes[kept]]
    sets = sort_rows(outcomes[groups.rows[kept]], renumbered, size)
    order = kept[sets.rows]
    return sets, groups.strata[order[sets.starts[:-1]]], groups.is_treated[order]
