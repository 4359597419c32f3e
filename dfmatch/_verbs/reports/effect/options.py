"""The arguments of `effect`, and the columns that they name."""

from collections.abc import Hashable, Iterable
from dataclasses import dataclass
from functools import partial
from typing import Any

import polars as pl

from dfmatch._arguments import check_choice, check_flag, is_number
from dfmatch._columns.covariates import Selection
from dfmatch._columns.numbers import check_numeric
from dfmatch._errors import MatchError
from dfmatch._types import Estimand, Measure, MissingOutcomes
from dfmatch._verbs.reports.effect.answer import answer
from dfmatch._verbs.reports.effect.question import COLUMNS, DETAILS, Question
from dfmatch._verbs.reports.matched_rows import MatchedFrame
from dfmatch._verbs.scope import Scope


@dataclass(kw_only=True)
class Effect:
    matched: MatchedFrame
    outcome: Hashable
    measure: Measure
    adjust: Iterable[Hashable] | str | None
    time: Hashable | None
    cluster: Hashable | None
    estimand: Estimand | None
    details: bool
    level: float
    missing: MissingOutcomes

    def __post_init__(self) -> None:
        check_choice("measure", self.measure, Measure)
        check_choice("missing", self.missing, MissingOutcomes)
        check_flag("details", self.details)
        if self.estimand is not None:
            check_choice("estimand", self.estimand, Estimand)
        if not (is_number(self.level) and 0 < float(self.level) < 1):
            raise MatchError(f"level must lie between 0 and 1 (0.95 for 95%), not {self.level!r}.")
        is_hazard = self.measure == "hazard_ratio"
        if is_hazard and self.time is None:
            raise MatchError("measure='hazard_ratio' needs time=, the column of follow-up times.")
        if self.time is not None and not is_hazard:
            raise MatchError("time= is for measure='hazard_ratio' only. Pass that, or drop time=.")
        if is_hazard and self.adjust is not None:
            raise MatchError(
                "adjust= cannot go with measure='hazard_ratio': covariates would make it another "
                "ratio, a conditional one. Drop adjust=, or estimate a risk ratio at a fixed time."
            )

    def run(self, scope: Scope) -> Any:
        question = self.question(scope)
        if question.time:
            scope.backend.require_whole_table("measure='hazard_ratio'")
        if self.missing == "skip_sets" and (question.cluster or "row" in question.fields.match):
            scope.backend.require_whole_table(
                "missing='skip_sets' with cluster=, or with people in several sets,",
                "Filter out the sets that have a gap, or pass missing='skip'.",
            )
        return scope.backend.summed(question.reading, partial(answer, question), question.schema)

    def question(self, scope: Scope) -> Question:
        backend, fields = scope.backend, self.matched.fields(scope)
        outcome = scope.numeric(self.outcome, "outcome")
        selection = Selection({}) if self.adjust is None else scope.selection(self.adjust, "adjust")
        for own in (fields.treatment, outcome):
            if own.name in selection.columns:
                raise MatchError(f"{own} is in adjust=. Leave it out of the covariates.")
        time = None if self.time is None else backend.field(self.time, "time")
        if time and time.dtype != pl.Duration:
            check_numeric(time)
        return Question(
            fields=fields,
            outcome=outcome,
            covariates=scope.covariates(selection),
            formula=selection.formula,
            time=time,
            cluster=None if self.cluster is None else backend.field(self.cluster, "cluster"),
            measure=self.measure,
            estimand=self.estimand,
            level=float(self.level),
            missing=self.missing,
            schema={**COLUMNS, **DETAILS} if self.details else COLUMNS,
        )
