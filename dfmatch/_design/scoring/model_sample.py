"""The treatment's model on a whole table: which strata have one, and their fits."""

from collections.abc import Callable
from functools import partial
from typing import cast

from dfmatch._columns.model import stand_in_means
from dfmatch._columns.shards import Result, Shards, Table
from dfmatch._columns.strata import describe_strata
from dfmatch._design.scoring.model_rows import ModelRows, ScoredRows
from dfmatch._design.scoring.treatment_model import ModelFields
from dfmatch._errors import MatchError, warn
from dfmatch._progress import counted
from dfmatch._statistics.regression.fit import Fit
from dfmatch._statistics.regression.strata import end_to_end, fit_strata
from dfmatch._types import Mask


class ModelSample:
    """Of the strata that have both groups."""

    def __init__(self, fields: ModelFields, table: Table, *, is_for_weights: bool = False) -> None:
        self._fields, self._keys, self._is_for_weights = fields, table.keys, is_for_weights
        usable = table.shards.map(partial(ScoredRows, fields))
        sums = usable.add_up(ScoredRows.sums)
        self.first_rows, has_both = sums.first_rows.value, sums.has_treated & sums.has_controls
        self._report_one_group((sums.sizes > 0) & ~has_both)
        self.first_rows = self.first_rows[has_both]
        self.mean_weights = sums.weights[has_both] / sums.sizes[has_both]
        with_gaps, means = [at for at, has_gaps in enumerate(sums.gaps) if has_gaps], {}
        if with_gaps:
            observed = usable.add_up(lambda shard: shard.observed_sums(with_gaps))
            means = {
                at: stand_in_means(*totals) if totals else None for at, totals in observed.items()
            }
        self.rows: Shards[ModelRows] = usable.map(partial(ModelRows, has_both, means))

    def _report_one_group(self, strata: Mask) -> None:
        if not strata.any():
            return
        if not self._fields.keys:
            raise MatchError(
                f"{self._fields.treatment} has only one group, so no "
                f"{'weights' if self._is_for_weights else 'score'} can be fitted. "
                "Check treated=, and any filter before this step."
            )
        harm, remedy = (
            ("its rows weigh 0", "Merge it with another stratum, or report the loss.")
            if self._is_for_weights
            else (
                "there is no fit and the scores there are null",
                "Match with missing='skip' to leave those rows unmatched.",
            )
        )
        warn("one group", f"there is only one group{self.where(strata)}, so {harm}.", remedy)

    def where(self, strata: Mask) -> str:
        return describe_strata(self._fields.keys, self._keys, self.first_rows, strata)

    def fit(self, use: Callable[[Fit], Result]) -> Result:
        """As `fit_strata`."""
        count, means = len(self.first_rows), self.mean_weights

        def fit(stratum: int | None) -> Result:
            return fit_strata(
                self.rows.map(lambda rows: rows.regression(means, stratum)), True, use
            )

        if count == 1 or not self._fields.selection.formula or self.rows.whole.model.is_row_by_row:
            return fit(None)
        return cast(Result, end_to_end([fit(at) for at in counted("fitting", range(count))]))
