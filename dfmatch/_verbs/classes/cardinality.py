"""The largest sample of equal groups whose SMDs are within the tolerances."""

import math
from collections.abc import Hashable, Iterable
from dataclasses import dataclass, replace

import numpy as np

from dfmatch._arguments import as_seed
from dfmatch._columns.covariates import read_covariate
from dfmatch._columns.inputs import Inputs, Whole
from dfmatch._engine.sorting import sort_rows
from dfmatch._kernels.balance.rows import Merged
from dfmatch._verbs.balancing.constraints import Constraints
from dfmatch._verbs.balancing.selection import balanced, rows_before
from dfmatch._verbs.balancing.tolerances import Tolerance, tolerances_for
from dfmatch._verbs.classes.method import Cells, ClassMethod, Losses
from dfmatch._verbs.classes.rows import UsableRows
from dfmatch._verbs.scope import Scope

DEFAULT_TOLERANCE = 0.05
_NEARLY_ALL = 0.9  # Giving up pairs for balance is this verb's purpose, short of that.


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
            scores, order, starts = sort_rows(np.zeros(len(strata)), strata, count)
            in_input = rows.pick(np.arange(rows.height, dtype=np.int32))[order]
            before = rows_before(columns, data[inputs.treatment], inputs.missing)
            with np.errstate(invalid="ignore", divide="ignore"):
                constraints = Constraints(
                    self._tolerances,
                    columns,
                    rows.treatment,
                    before,
                    self.estimand,
                    DEFAULT_TOLERANCE,
                )
            found = balanced(
                Merged(scores, is_treated[order], in_input, starts),
                constraints,
                math.inf,
                inputs.seed,
            )
            found.warn_of_lost_pairs(_NEARLY_ALL)
            cells[order[found.selected]] = strata[order[found.selected]]
        return Cells(cells, count + 2, of_score=False)

    def warn_of_lost_rows(self, losses: Losses) -> None:
        """Its own warning names the covariate."""
