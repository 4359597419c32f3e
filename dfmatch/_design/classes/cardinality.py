"""The largest sample of equal groups whose SMDs are within the tolerances."""

from collections.abc import Hashable, Iterable
from dataclasses import dataclass, replace

import numpy as np

from dfmatch._arguments import as_seed
from dfmatch._backends.scope import Scope
from dfmatch._columns.covariates import read_covariate
from dfmatch._columns.inputs import Inputs, Whole
from dfmatch._design.balancing.constraints import Constraints
from dfmatch._design.balancing.promises import known_means
from dfmatch._design.balancing.selection import balanced, rows_before
from dfmatch._design.balancing.tolerances import Tolerance, tolerances_for
from dfmatch._design.classes.method import Cells, ClassMethod, Losses
from dfmatch._design.classes.rows import UsableRows
from dfmatch._engine.randomness import random_at
from dfmatch._engine.sorting import sort_rows
from dfmatch._engine.threads import run_in_slices
from dfmatch._errors import warn
from dfmatch._kernels.balance.rows import Merged, weigh_rows
from dfmatch._types import Floats, Numbers

DEFAULT_TOLERANCE = 0.05
_NEARLY_ALL = 0.9  # Giving up pairs for balance is this verb's purpose, short of that.
_MOST_DRIFT = 0.05


@dataclass(kw_only=True)
class Cardinality(ClassMethod):
    covariates: Iterable[Hashable] | str
    tolerance: Tolerance
    seed: int | None

    def inputs(self, scope: Scope) -> Inputs:
        scope.backend.require_whole_table("cardinality")
        inputs = self.scores.inputs(scope, may_lack_score=True, may_indicate=True)
        self._tolerances = tolerances_for(
            scope, inputs.treatment, self.covariates, self.tolerance, "covariates"
        )
        fields = tuple(self._tolerances.covariates)
        return replace(inputs, seed=as_seed(self.seed), unchecked=fields, is_balanced=True)

    def cells(self, rows: UsableRows, whole: Whole) -> Cells:
        """Each stratum's selected rows, and then a cell for the rest of each group."""
        data, inputs = rows.data, rows.inputs
        columns = {
            field: read_covariate(field, data[field], rows.gaps, is_declared=is_declared)
            for field, is_declared in self._tolerances.covariates.items()
        }
        (strata, count), is_treated = rows.strata, rows.is_treated
        cells = (count + is_treated).astype(np.int32)
        if is_treated.any() and not is_treated.all():
            before = rows_before(columns, data[inputs.treatment], inputs.missing)
            constraints = Constraints(
                self._tolerances, columns, rows.treatment, before, self.estimand, DEFAULT_TOLERANCE
            )
            in_input = rows.pick(np.arange(rows.height, dtype=np.int32))
            ranks, order, starts = sort_rows(_blend(constraints)[in_input], strata, count)
            merged = Merged(ranks, is_treated[order], in_input[order], starts)
            best = balanced(merged, constraints, None, seed=inputs.seed or 0)
            best.warn_of_lost_pairs(_NEARLY_ALL)
            cells[order[best.selected]] = strata[order[best.selected]]
            if self.estimand == "ATE" and best.pairs:
                _warn_unless_like_everyone(constraints, merged.rows[best.selected], in_input)
        return Cells(cells, count + 2, of_score=False)

    def warn_of_lost_rows(self, losses: Losses) -> None:
        """Its own warning names the covariate."""


def _blend(constraints: Constraints) -> Floats:
    """A number for each row, by which to draw. Only rows with equal covariates tie in it."""
    x = constraints.covariates
    shares = 1 + random_at(np.arange(len(constraints.names), dtype=np.int64), 0) / 2**53
    totals = np.empty(len(x.numbers))
    run_in_slices(weigh_rows, len(totals), x, shares, totals)
    return totals


@np.errstate(invalid="ignore", divide="ignore")
def _warn_unless_like_everyone(constraints: Constraints, kept: Numbers, everyone: Numbers) -> None:
    gaps = {
        name: np.abs(known_means(values, kept) - known_means(values, everyone)) / scales
        for name, values, scales, *_ in constraints.promises
    }
    largest = {name: np.nan_to_num(sizes, posinf=0).max(initial=0) for name, sizes in gaps.items()}
    name = max(largest, key=largest.__getitem__, default="")
    if largest.get(name, 0) > _MOST_DRIFT:
        warn(
            "estimand",
            f"estimand='ATE' only sets the scale of the SMDs here. The {len(kept):,} people who "
            f"are kept differ from all {len(everyone):,} by {largest[name]:.2f} standard "
            f"deviations in {name!r}, so their effect is not the ATE.",
            "For that, use weight(balance=..., estimand='ATE').",
        )
