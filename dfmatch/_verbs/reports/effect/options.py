"""The arguments of `effect`, and the columns that they name."""

from collections.abc import Hashable, Iterable
from dataclasses import dataclass
from functools import partial
from typing import Any

import polars as pl

from dfmatch._arguments import check_choice, check_flag, is_number
from dfmatch._columns.covariates import Selection
from dfmatch._columns.numbers import check_numeric
from dfmatch._errors import MatchError, warn
from dfmatch._types import Errors, Estimand, MissingInEffect
from dfmatch._verbs.matched.rows import MatchedFrame
from dfmatch._verbs.reports.effect.measures import MEASURES
from dfmatch._verbs.reports.effect.spec import COLUMNS, DETAILS, EffectSpec
from dfmatch._verbs.reports.effect.table import effect_table
from dfmatch._verbs.scope import Scope


@dataclass(kw_only=True)
class Effect:
    matched: MatchedFrame
    outcome: Hashable
    measure: str
    time: Hashable | None
    missing: MissingInEffect
    adjust: Iterable[Hashable] | str | None = None
    cluster: Hashable | None = None
    estimand: Estimand | None = None
    population: bool = False
    errors: Errors = "sandwich"
    details: bool = False
    level: float = 0.95
    verb: str = "effect"  # The one that the user called, whose arguments a remedy must name.

    def __post_init__(self) -> None:
        check_choice("measure", self.measure, list(MEASURES))
        check_choice("missing", self.missing, MissingInEffect)
        check_choice("errors", self.errors, Errors)
        check_flag("population", self.population)
        check_flag("details", self.details)
        if self.estimand is not None:
            check_choice("estimand", self.estimand, Estimand)
        if not (is_number(self.level) and 0 < float(self.level) < 1):
            raise MatchError(f"level must lie between 0 and 1 (0.95 for 95%), not {self.level!r}.")
        takes_time = MEASURES[self.measure].takes_time
        if takes_time and self.time is None:
            raise MatchError(
                f"measure={self.measure!r} needs time=, the column of follow-up times."
            )
        if self.time is not None and not takes_time:
            raise MatchError("time= is for measure='hazard_ratio' only. Pass that, or drop time=.")
        if takes_time and self.adjust is not None:
            raise MatchError(
                f"adjust= cannot go with measure={self.measure!r}: covariates would make it "
                "another ratio, a conditional one. Drop adjust=, or estimate a risk ratio at a "
                "fixed time."
            )

    def run(self, scope: Scope) -> Any:
        spec = self.spec(scope)
        if spec.time:
            scope.backend.require_whole_table(f"measure={self.measure!r}")
        if self.errors == "jackknife":
            scope.backend.require_whole_table("errors='jackknife'")
        if self.missing in ("skip_sets", "indicate") and (
            spec.cluster or "row" in spec.fields.match
        ):
            scope.backend.require_whole_table(
                f"missing={self.missing!r} with cluster=, or with people in several sets,",
                "Filter out the sets that have a gap, or pass missing='skip'.",
            )
        return scope.backend.summed(spec.reading, partial(effect_table, spec), spec.schema)

    def spec(self, scope: Scope) -> EffectSpec:
        backend, fields = scope.backend, self.matched.fields(scope)
        outcome = scope.numeric(self.outcome, "outcome")
        selection = Selection({}) if self.adjust is None else scope.selection(self.adjust, "adjust")
        for field in (fields.treatment, outcome):
            if field.name in selection.columns:
                place = "adjust=" if self.verb == "effect" else "the covariates"
                raise MatchError(f"{field} is in {place}. Leave it out of the covariates.")
        time = None if self.time is None else backend.field(self.time, "time")
        if time and time.dtype != pl.Duration:
            check_numeric(time)
        is_of_cases = (
            fields.treatment.name == self.matched.prefix + "case" and "row" in fields.match
        )
        if is_of_cases and self.measure == "odds_ratio":
            warn(
                f"{fields.treatment} marks the cases of risk sets, and this odds ratio pools the "
                "sets. For a case-control study, use conditional logistic regression within "
                f"{fields.match['id'].name!r}. For a matched cohort, use a risk or hazard ratio."
            )
        return EffectSpec(
            fields=fields,
            outcome=outcome,
            covariates=scope.covariates(selection),
            formula=selection.formula,
            time=time,
            cluster=None if self.cluster is None else backend.field(self.cluster, "cluster"),
            measure=MEASURES[self.measure],
            measure_name=self.measure,
            estimand=self.estimand,
            population=bool(self.population),
            errors=self.errors,
            verb=self.verb,
            level=float(self.level),
            missing=self.missing,
            schema={**COLUMNS, **DETAILS} if self.details else COLUMNS,
        )
