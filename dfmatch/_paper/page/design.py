"""What a page knows of a match, before any outcome."""

from collections.abc import Hashable, Iterable
from dataclasses import replace

import numpy as np

from dfmatch._analysis.comparison.covariate_balance import CovariateBalance
from dfmatch._analysis.comparison.description import Describer, Description
from dfmatch._analysis.comparison.group_names import group_names
from dfmatch._analysis.comparison.labels import LabelMap, given_labels
from dfmatch._analysis.comparison.quartiles import find_quartiles
from dfmatch._analysis.tables.balance import Balance
from dfmatch._backends.scope import Scope
from dfmatch._columns.field import Data, Field, is_time
from dfmatch._columns.shards import whole_table
from dfmatch._columns.times import DAY, read_amounts
from dfmatch._errors import MatchError
from dfmatch._paper.page.checks import Check, checks
from dfmatch._types import Floats

MOST_TABLE_ROWS = 5_000


class Design:
    """Making it reads the frame, once. `more` are further columns to read with it."""

    def __init__(
        self, scope: Scope, balance: Balance, score: Hashable | None, more: Iterable[Field] = ()
    ) -> None:
        self.describer = describer = balance.describer(scope)
        own, earlier = _score_fields(scope, score, describer)
        self.data = describer.collect(scope.local("report"), [*own, *more], earlier)
        self.found = found = describer.describe(whole_table(self.data))
        _check_size(found)
        self.strata = found.stratum_names(found.first_rows)
        self.scores = _scores(describer, [*own, *earlier], self.data) if own else None
        self.score_name = f"{score}{', in days' * is_time(own[0].dtype)}" if own else ""
        self.has_scores_before = found.has_before and bool(earlier or not describer.before)
        self.given: dict[str, str] = {}
        self.groups, self.medians = ["Controls", "Treated"], dict[str, Floats]()

    def name_things(
        self, labels: LabelMap, others: Iterable[Hashable], medians: list[str], *, is_cohort: bool
    ) -> None:
        """`others` are the further names that `labels` may have."""
        fields, rows = self.describer.fields, self.found.covariates
        treated = "Cases" if fields.has_cases and not is_cohort else "Treated"
        groups = group_names(self.found.frame, treated)
        known = {name for row in rows for name in (row.column, row.name)} | groups.keys
        known |= set(map(str, [fields.treatment.name, *others]))
        self.given = given_labels(labels, known, "the covariates, the groups and the outcomes")
        self.groups, self.medians = groups.labelled(self.given), find_quartiles(self.found, medians)

    def label(self, name: Hashable) -> str:
        return self.given.get(str(name), str(name))

    def name_of(self, row: CovariateBalance) -> str:
        level = "" if row.level is None else f": {row.level}"
        return self.given.get(row.name, self.label(row.column) + level)

    @property
    def shown(self) -> Description:
        """A covariate with two levels needs only one."""
        return replace(
            self.found, covariates=[c for c in self.found.covariates if not c.is_implied]
        )

    def checks(self) -> list[Check]:
        names = list(map(self.name_of, self.found.covariates))
        return checks(self.found, names, self.strata, self.scores, self.describer.formula)


def _score_fields(
    scope: Scope, score: Hashable | None, describer: Describer
) -> tuple[list[Field], list[Field]]:
    """In the matched frame, and in `before` if that was scored."""
    if score is None:
        return [], []
    before = describer.before
    is_scored = before and score in before.backend.names
    earlier = [Scope(before.backend).amounts(score, "score")] if before and is_scored else []
    return [scope.amounts(score, "score")], earlier


def _check_size(found: Description) -> None:
    rows = (len(found.covariates) + 2) * len(found.first_rows)
    if rows > MOST_TABLE_ROWS:
        raise MatchError(
            f"the page's Table 1 would have {rows:,} rows, above {MOST_TABLE_ROWS:,}. Report "
            "without group_by, or leave out a category with many levels. table1 has no limit."
        )


def _scores(describer: Describer, fields: list[Field], data: Data) -> Floats:
    """By the positions of a comparison. NaN where there is none."""
    parts = [
        read_amounts(field, data[field]) / (DAY if is_time(field.dtype) else 1) for field in fields
    ]
    if describer.before and len(parts) == 1:
        parts.append(np.full(len(data[describer.before.treatment]), np.nan))
    scores = np.concatenate(parts)
    return np.where(np.isfinite(scores), scores, np.nan)
