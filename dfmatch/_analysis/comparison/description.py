"""Each covariate's figures before and after matching, which the tables and pictures all show."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from dfmatch._analysis.comparison.covariate_balance import BalanceMaker, CovariateBalance
from dfmatch._analysis.comparison.covariate_sums import CovariateRows, CovariateSums
from dfmatch._analysis.comparison.phases import Before, Comparison, Phases, check_before, has_before
from dfmatch._analysis.matched.imputations import find_copies
from dfmatch._analysis.matched.rows import MatchedFields, MatchedRows
from dfmatch._analysis.matched.set_checks import SetChecks
from dfmatch._analysis.matched.slips import warn_of_unpooled_copies
from dfmatch._backends.base import LocalBackend
from dfmatch._backends.shapes import Reading
from dfmatch._columns.arms import absent_arm, check_estimand_of_arms
from dfmatch._columns.field import Data, Field
from dfmatch._columns.frame_kind import FrameKind
from dfmatch._columns.merging import Agreed
from dfmatch._columns.shards import Shards, Table
from dfmatch._errors import warn
from dfmatch._statistics.groups import GroupSizes
from dfmatch._statistics.pooling import Copies
from dfmatch._types import Ints, MissingCovariates, WeightEstimand


@dataclass(frozen=True)
class Description:
    first_rows: Ints  # Of each stratum, or -1 if it has no one to describe.
    sizes: list[GroupSizes]  # By phase.
    has_before: bool
    estimand: WeightEstimand
    covariates: list[CovariateBalance]
    sets: SetChecks
    rows: Shards[CovariateRows]
    # With imputations, the figures above are means over them, and `phases` has a stratum for each.
    copies: Copies | None = None

    @property
    def copy_count(self) -> int:
        return int(self.copies.counts.max(initial=1)) if self.copies else 1

    @property
    def frame(self) -> MatchedRows:
        return self.rows.whole.comparison.frame

    @property
    def kind(self) -> FrameKind:
        return self.frame.fields.kind

    @property
    def phases(self) -> Phases:
        return self.rows.whole.phases

    def stratum_names(self, first_rows: Ints) -> list[str]:
        return self.rows.whole.comparison.stratum_names(first_rows)


@dataclass(frozen=True)
class Describer:
    fields: MatchedFields
    covariates: dict[Field, bool]
    formula: str | None
    before: Before | None
    estimand: WeightEstimand | None
    missing: MissingCovariates

    @property
    def reading(self) -> Reading:
        reading = self.fields.reading(list(self.covariates))
        return self.before.added_to(reading) if self.before else reading

    def collect(
        self, backend: LocalBackend, more: Sequence[Field] = (), earlier: Sequence[Field] = ()
    ) -> Data:
        """Runs a lazy query once. `earlier` has further columns of `before`."""
        reading = self.fields.reading([*self.covariates, *more])
        if self.before:
            reading = self.before.added_to(reading, earlier)
        return backend.read(reading)

    def describe(self, table: Table, *, with_ks: bool = False) -> Description:
        description = self.figures(table, with_ks=with_ks)
        description.sets.warn_if_broken("Pass missing='indicate' to keep every row.")
        description.sets.warn_if_contradicted(description.estimand)
        if self.fields.bystanders:
            warn_of_unpooled_copies(description.frame)
        if not description.has_before:
            warn(
                "no unmatched rows",
                "the frame has no unmatched rows, so the _before columns are null and the matched "
                "rows set the scale of the SMD.",
                "Pass the frame that was matched as before=. keep='all' serves too, when the "
                "match leaves some row out.",
            )
        return (
            _averaged(description, self.fields.imputations)
            if self.fields.imputations
            else description
        )

    def figures(self, table: Table, *, with_ks: bool = False) -> Description:
        frames = table.shards.map(partial(MatchedRows, self.fields))
        is_known, with_ks = has_before(self.before, frames), with_ks and frames.is_whole
        comparisons = frames.map(partial(Comparison, self.before, self.missing, is_known))
        rows = comparisons.map(partial(CovariateRows, self.covariates, self.missing == "indicate"))
        with np.errstate(invalid="ignore", divide="ignore"):
            (first_rows,), sizes, all_sums = rows.add_up(partial(self._sums, with_ks))
            if self.before:
                check_before(*sizes)
            sets = SetChecks(self.fields, rows.map(lambda shard: shard.comparison.set_sizes()))
            estimand = self.estimand or sets.read_estimand()
            if self.fields.arms:
                estimand = self._check_the_arms(sizes[0], estimand)
            maker = BalanceMaker(sizes, is_known, estimand)
            covariates = [covariate for sums in all_sums for covariate in maker.covariates(sums)]
        if self.fields.keys:
            first_rows = np.where((sizes[0].counts + sizes[1].counts).any(axis=1), first_rows, -1)
        return Description(first_rows, sizes, is_known, estimand, covariates, sets, rows)

    def _check_the_arms(self, sizes: GroupSizes, estimand: WeightEstimand) -> WeightEstimand:
        """Before any weights, the SMDs have the scale that they will have after."""
        for arm, count in zip(self.fields.arms, sizes.counts.sum(axis=0), strict=True):
            if not count:
                raise absent_arm(self.fields.treatment, arm)
        if self.estimand or self.fields.match:
            check_estimand_of_arms(estimand)
            return estimand
        return "ATE"

    def _sums(
        self, with_ks: bool, rows: CovariateRows
    ) -> tuple[Agreed[Ints], list[GroupSizes], list[CovariateSums]]:
        before, after, _, first_rows, _ = rows.phases
        covariates = list(rows.of_columns(with_ks))
        if self.formula:
            covariates += rows.of_terms(self.formula, self.before, with_ks)
        return Agreed(first_rows), [before.sizes, after.sizes], covariates


@np.errstate(invalid="ignore", divide="ignore")
def _averaged(description: Description, imputations: Field) -> Description:
    keys = description.rows.whole.comparison.keys[:-1]
    copies, first_rows = find_copies(imputations, keys, description.first_rows)

    def sizes(phase: GroupSizes) -> GroupSizes:
        totals, effective = copies.mean(phase.totals), copies.mean(phase.effective_sizes())
        return GroupSizes(copies.mean(phase.counts), totals, totals**2 / effective)

    covariates = [
        row._replace(
            means=copies.mean(row.means, 1),
            variances=None if row.variances is None else copies.mean(row.variances, 1),
            counts=copies.mean(row.counts, 1),
            totals=copies.mean(row.totals, 1),
            scale=copies.mean(row.scale),
            figures=copies.mean(row.figures, 2),
        )
        for row in description.covariates
    ]
    return replace(
        description,
        first_rows=first_rows,
        sizes=list(map(sizes, description.sizes)),
        covariates=covariates,
        copies=copies,
    )
