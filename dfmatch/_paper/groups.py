"""What a matched frame shows of its groups, before any outcome."""

from collections import Counter
from collections.abc import Hashable, Iterable, Iterator, Mapping
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from dfmatch._analysis.comparison.description import Describer, Description
from dfmatch._analysis.diagnostics.groups import below_each_arm, outside_the_others
from dfmatch._analysis.diagnostics.leaving import Leaving, find_leaving
from dfmatch._analysis.effect.sample import EffectSample
from dfmatch._analysis.effect.spec import Terms
from dfmatch._analysis.tables.balance import Balance
from dfmatch._backends.scope import Scope
from dfmatch._columns.field import Data, Field, is_time
from dfmatch._columns.selection import term_names
from dfmatch._columns.shards import whole_table
from dfmatch._columns.times import DAY, read_amounts
from dfmatch._errors import MatchError, plural
from dfmatch._paper.names import MOST_LISTED_LETTERS, Names
from dfmatch._types import Floats, Mask

MOST_TABLE_ROWS = 5_000
MOST_LISTED = 10  # Of covariates in a sentence.
EVERYONE = {"ATT": "treated", "ATC": "controls", "ATE": "people", "ATO": "people in the overlap"}
MOST_OUTSIDE_FOR_WEIGHTS = 0.1
TARGET_GROUPS = {"ATT": [1], "ATC": [0], "ATE": [1, 0], "ATO": []}  # Whom an estimate is about.


class Filled(NamedTuple):
    """What an imputation filled."""

    people: int
    gaps: Mapping[Hashable, int]  # In each covariate that has any.


@dataclass(frozen=True)
class Groups:
    """Counts are of the controls and then the treated, or of each arm, in all strata together."""

    description: Description
    formula: str | None
    scores: Floats | None  # By the positions of a comparison. NaN where there is none.
    score_name: str
    has_scores_before: bool
    skips_gaps: bool
    filled: Filled | None = None
    arm_scores: Floats | None = None  # By arm and row. `scores` then has each row's least.
    comparisons: int = 1  # In the study, of which this may be one.

    @property
    def has_arms(self) -> bool:
        return self.arm_scores is not None

    @property
    def copies(self) -> int:
        """With imputations, each count is a mean over so many."""
        return self.description.copy_count

    @property
    def data(self) -> Data:
        return self.description.frame.data

    @property
    def strata(self) -> list[str]:
        return self.description.stratum_names(self.description.first_rows)

    @property
    def terms(self) -> list[str]:
        fields = self.description.rows.whole.covariates
        return term_names([field.name for field in fields], self.formula)

    @property
    def model_terms(self) -> Terms:
        return Terms(self.description.rows.whole.covariates, self.formula)

    def listed_terms(self, names: Names) -> str:
        columns = [str(field.name) for field in self.model_terms.covariates]
        is_short = len(columns) <= MOST_LISTED and len(names.listed(columns)) <= MOST_LISTED_LETTERS
        if is_short or not set(columns) <= set(self.terms):
            return names.listed(self.terms)
        others = [term for term in self.terms if term not in columns]
        more = f", and {names.listed(others)}" if others else ""
        return f"the {plural(len(columns), 'covariate')} in Table 1{more}"

    @property
    def skipped(self) -> int:
        """The people who lack a value, and so are in neither phase."""
        frame = self.description.frame
        if frame.fields.kind.has_cases:  # A person can be in both groups.
            return 0
        return max(round(len(frame.unit_weights()[0]) / self.copies - self.counts[0].sum()), 0)

    def with_gaps(self) -> Mask:
        """A row for each person who lacks a covariate."""
        rows, frame = self.description.rows.whole, self.description.frame
        is_person = np.zeros(frame.height, bool)
        is_person[frame.unit_weights()[0]] = True
        return rows.has_gap() & is_person

    def share_outside(self) -> float:
        """Of all whom the estimand names, those with a score outside the other group's range."""
        if self.scores is None or not (targets := TARGET_GROUPS[self.description.estimand]):
            return 0
        if self.arm_scores is not None:
            return float(below_each_arm(self.description.phases, self.arm_scores)[0].max())
        outside = outside_the_others(self.description.phases, self.scores)[0] / self.copies
        return float(outside[targets].sum() / self.counts[0, targets].sum())

    def leaving(self, sample: EffectSample) -> Leaving | None:
        """Whether leaving that outcome's analysis depends on the covariates."""
        return find_leaving(sample, self.model_terms, self.data)

    @property
    def shown(self) -> Description:
        """A covariate with two levels needs only one."""
        rows = [row for row in self.description.covariates if not row.is_implied]
        return replace(self.description, covariates=rows)

    @property
    def counts(self) -> Floats:
        """By phase and group."""
        return np.array([phase.counts.sum(axis=0) for phase in self.description.sizes])

    @property
    def unsampled(self) -> Floats:
        """The same, of the people whose sampling weight is 0."""
        phases = self.description.phases[:2]
        counts = np.array([phase.total(phase.weights == 0).sum(axis=0) for phase in phases])
        return np.asarray(counts / self.copies)

    @property
    def dropped(self) -> Floats:
        """Of those who stand for someone."""
        before, after = self.unsampled
        return np.array(
            self.description.phases.dropped.sum(axis=0) / self.copies - (before - after)
        )

    def of_sampling_weights(self, names: Names, weighted: str) -> Iterator[str]:
        if sampling := self.description.frame.fields.sampling:
            yield f"{weighted} were weighted by {names.of(sampling.name)}."
        if sampling and (count := self.unsampled[0].sum()):
            yield f"Its weight was 0 for {count:,.0f} of the people, who count in no estimate."


def read_groups(
    scope: Scope, balance: Balance, score: Hashable | None, more: Iterable[Field] = ()
) -> Groups:
    """It reads the frame once. `more` are further columns to read with it."""
    describer = balance.describer(scope)
    own = [] if score is None else [scope.amounts(score, "score")]
    before = describer.before
    is_scored = own and before and score in before.backend.names
    earlier = [Scope(before.backend).amounts(score, "score")] if before and is_scored else []
    data = describer.collect(scope.local("report"), [*own, *more], earlier)
    description = describer.describe(whole_table(data))
    _check_size(description)
    return Groups(
        description,
        describer.formula,
        _scores(describer, [*own, *earlier], data) if own else None,
        f"{score}, in days" if own and is_time(own[0].dtype) else str(score),
        description.has_before and bool(earlier or not before),
        balance.missing == "skip",
    )


def with_arm_scores(groups: Groups, scope: Scope, columns: list[Hashable]) -> Groups:
    scores = _read_scores(scope, columns)
    return replace(groups, arm_scores=scores, scores=scores.min(axis=0))


def as_a_pair(groups: Groups, scope: Scope, columns: list[Hashable], comparisons: int) -> Groups:
    """Its score is the probability of the second arm, for someone who is in one of the two."""
    reference, other = _read_scores(scope, columns)
    scores = other / (reference + other)
    # Overlap is judged among all the arms, and not between these two.
    return replace(groups, scores=scores, has_scores_before=False, comparisons=comparisons)


def _read_scores(scope: Scope, columns: list[Hashable]) -> Floats:
    data = scope.backend.collect([scope.numeric(name, "score") for name in columns])
    return np.array([read_amounts(field, values) for field, values in data.items()])


def _check_size(description: Description) -> None:
    columns = [row.column for row in description.covariates]
    if (rows := (len(columns) + 2) * len(description.first_rows)) > MOST_TABLE_ROWS:
        raise MatchError(
            f"the page's Table 1 would have {rows:,} rows, above {MOST_TABLE_ROWS:,}. Most are of "
            f"{Counter(columns).most_common(1)[0][0]!r}. Leave out a category with many levels, or "
            "report without strata. table1 has no limit."
        )


def _scores(describer: Describer, fields: list[Field], data: Data) -> Floats:
    parts = [read_amounts(f, data[f]) / (DAY if is_time(f.dtype) else 1) for f in fields]
    if describer.before and len(parts) == 1:
        parts.append(np.full(len(data[describer.before.treatment]), np.nan))
    scores = np.concatenate(parts)
    return np.where(np.isfinite(scores), scores, np.nan)
