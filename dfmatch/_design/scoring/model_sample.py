"""The treatment's model on a whole table: which strata have one, and their fits."""

from collections.abc import Callable
from functools import partial
from typing import cast

from dfmatch._columns.arms import absent_arm, one_group
from dfmatch._columns.model import stand_in_means
from dfmatch._columns.shards import Result, Shards, Table
from dfmatch._columns.strata import describe_strata
from dfmatch._design.scoring.model_rows import ModelRows, ScoredRows
from dfmatch._design.scoring.treatment_model import ModelFields
from dfmatch._errors import warn
from dfmatch._progress import counted
from dfmatch._statistics.groups import both_groups
from dfmatch._statistics.regression.coding import Regression
from dfmatch._statistics.regression.fit import Fit
from dfmatch._statistics.regression.strata import end_to_end, fitted, in_batches
from dfmatch._types import Mask


class ModelSample:
    """Of the strata that have both groups, or every arm."""

    def __init__(self, fields: ModelFields, table: Table, *, is_for_weights: bool = False) -> None:
        self._fields, self._keys, self._is_for_weights = fields, table.keys, is_for_weights
        usable = table.shards.map(partial(ScoredRows, fields))
        sums = usable.add_up(ScoredRows.sums)
        self.first_rows, has_both = sums.first_rows.value, both_groups(sums.counts > 0)
        if fields.arms:
            self._report_absent_arms((sums.counts == 0) & (sums.sizes > 0)[:, None])
        else:
            self._report_one_group((sums.sizes > 0) & ~has_both)
        self.counts = sums.counts[has_both]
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
            raise one_group(self._fields.treatment, "weights" if self._is_for_weights else "score")
        self._warn_of_the_loss(f"there is only one group{self.where(strata)}", "Match", "unmatched")

    def _report_absent_arms(self, is_absent: Mask) -> None:
        for arm, strata in zip(self._fields.arms, is_absent.T, strict=True):
            if strata.any() and not self._fields.keys:
                raise absent_arm(self._fields.treatment, arm)
            if strata.any():
                finding = f"the arm {arm!r} has no row{self.where(strata)}"
                self._warn_of_the_loss(finding, "Weight", "out")

    def _warn_of_the_loss(self, finding: str, verb: str, left: str) -> None:
        harm, remedy = (
            ("its rows weigh 0", "Merge it with another stratum, or report the loss.")
            if self._is_for_weights
            else (
                "there is no fit and the scores there are null",
                f"{verb} with missing='skip' to leave those rows {left}.",
            )
        )
        warn("one group", f"{finding}, so {harm}.", remedy)

    def where(self, strata: Mask) -> str:
        return describe_strata(self._fields.keys, self._keys, self.first_rows, strata)

    def fit(self, use: Callable[[Fit], Result]) -> Result:
        """As `fit_strata`."""
        return self.in_batches(lambda rows: use(fitted(rows, True)))

    def in_batches(self, work: Callable[[Shards[Regression]], Result]) -> Result:
        count, means = len(self.first_rows), self.mean_weights

        def fit(stratum: int | None) -> Result:
            return in_batches(self.rows.map(lambda rows: rows.regression(means, stratum)), work)

        if count == 1 or not self._fields.selection.formula or self.rows.whole.model.is_row_by_row:
            return fit(None)
        return cast(Result, end_to_end([fit(at) for at in counted("fitting", range(count))]))
