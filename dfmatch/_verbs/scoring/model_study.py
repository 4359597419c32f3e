"""The treatment's model on a whole table: which strata have one, and their fits."""

from collections.abc import Callable
from functools import partial

from dfmatch._columns.model import stand_in_means
from dfmatch._columns.shards import Result, Shards, Table
from dfmatch._columns.strata import describe_strata
from dfmatch._engine.regression.fit import Fit
from dfmatch._engine.regression.strata import fit_strata
from dfmatch._errors import MatchError, warn
from dfmatch._progress import counted
from dfmatch._types import Mask
from dfmatch._verbs.scoring.model_rows import ModelRows, UsableRows
from dfmatch._verbs.scoring.treatment_model import ModelFields


class ModelStudy:
    """Of the strata that have both groups."""

    def __init__(self, fields: ModelFields, table: Table) -> None:
        self._fields, self._keys = fields, table.keys
        usable = table.shards.map(partial(UsableRows, fields))
        sums = usable.add_up(UsableRows.sums)
        self.first_rows, has_both = sums.first_rows.value, sums.has_treated & sums.has_controls
        self._report_one_group((sums.sizes > 0) & ~has_both)
        self.first_rows = self.first_rows[has_both]
        self._mean_weights = sums.weights[has_both] / sums.sizes[has_both]
        with_gaps, means = [at for at, has_gaps in enumerate(sums.gaps) if has_gaps], {}
        if with_gaps:
            observed = usable.add_up(lambda own: own.observed_sums(with_gaps))
            means = {at: stand_in_means(*own) if own else None for at, own in observed.items()}
        self.rows: Shards[ModelRows] = usable.map(partial(ModelRows, has_both, means))

    def _report_one_group(self, strata: Mask) -> None:
        if not strata.any():
            return
        if not self._fields.keys:
            raise MatchError(
                f"{self._fields.treatment} has only one group, so no score can be fitted. "
                "Check treated=, and any filter before this step."
            )
        warn(
            f"there is only one group{self.where(strata)}, so there is no fit and the scores "
            "there are null. Match with missing='skip' to leave those rows unmatched."
        )

    def where(self, strata: Mask) -> str:
        return describe_strata(self._fields.keys, self._keys, self.first_rows, strata)

    def fit(self, use: Callable[[Fit], Result]) -> list[Result]:
        """For each batch of strata, in order."""
        count, means = len(self.first_rows), self._mean_weights

        def fit(stratum: int | None) -> list[Result]:
            rows = self.rows.map(lambda own: own.regression(means, stratum))
            return fit_strata(rows, count if stratum is None else 1, True, lambda own, _: use(own))

        if not count:
            return []
        if count == 1 or not self._fields.selection.formula or self.rows.whole.model.is_row_by_row:
            return fit(None)
        return [result for at in counted("fitting", range(count)) for result in fit(at)]
