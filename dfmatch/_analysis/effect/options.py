"""The arguments of `effect`, and the columns that they name."""

from collections.abc import Hashable, Iterable
from dataclasses import dataclass
from datetime import timedelta
from functools import partial
from typing import Any

from dfmatch._analysis.effect.measures import MEASURES
from dfmatch._analysis.effect.spec import COLUMNS, DETAILS, EffectSpec, Terms
from dfmatch._analysis.effect.table import effect_table
from dfmatch._analysis.matched.follow_up import as_follow_up, follow_up_field, followed_up_events
from dfmatch._analysis.matched.rows import MatchedFrame
from dfmatch._arguments import as_level, check_choice, check_flag
from dfmatch._backends.scope import Scope
from dfmatch._columns.covariates import Selection
from dfmatch._columns.status import Status, censoring_codes
from dfmatch._errors import MatchError, warn
from dfmatch._types import Errors, MissingInEffect, WeightEstimand


@dataclass(kw_only=True)
class Effect:
    matched: MatchedFrame
    outcome: Hashable
    time: Hashable | None
    missing: MissingInEffect
    measure: str = "hazard_ratio"
    horizon: float | timedelta | None = None
    event: object = None
    censored: object = 0
    adjust: Iterable[Hashable] | str | None = None
    curves: bool = False
    dropout: Iterable[Hashable] | str | None = None
    cluster: Hashable | None = None
    estimand: WeightEstimand | None = None
    population: bool = False
    errors: Errors = "sandwich"
    details: bool = False
    level: float = 0.95

    def __post_init__(self) -> None:
        check_choice("measure", self.measure, list(MEASURES))
        check_choice("missing", self.missing, MissingInEffect)
        check_choice("errors", self.errors, Errors)
        check_flag("population", self.population)
        check_flag("details", self.details)
        check_flag("curves", self.curves)
        if self.curves and self.adjust is None:
            raise MatchError("curves=True adds terms to the model of adjust=. Pass that too.")
        if self.estimand is not None:
            check_choice("estimand", self.estimand, WeightEstimand)
        self.level = as_level(self.level)
        self._check_follow_up()

    def _check_follow_up(self) -> None:
        measure, asked = MEASURES[self.measure], f"measure={self.measure!r}"
        needs_time = {
            asked: measure.takes_time or measure.is_of_time,
            "horizon=": self.horizon is not None,
            "event=": self.event is not None,
        }
        for name, is_given in needs_time.items():
            if is_given and self.time is None:
                raise MatchError(f"{name} needs time=, the column of follow-up times.")
        if self.event is None and censoring_codes(self.censored) != (0,):
            raise MatchError("censored= goes with event=. Pass the code of the event too.")
        if measure.takes_time and self.horizon is not None:
            raise MatchError(
                f"{asked} is about the whole follow-up, and takes no horizon=. Drop that, or use "
                "measure='risk_ratio' for the risks by that time."
            )
        if self.time is not None and not measure.takes_time and self.horizon is None:
            raise MatchError(
                f"time= with {asked} needs horizon=, the time at which to compare the groups. Pass "
                "that, or measure='hazard_ratio', or drop time=."
            )
        if measure.takes_time and self.adjust is not None:
            raise MatchError(
                f"adjust= cannot go with {asked}: covariates would make it another ratio, a "
                "conditional one. Drop adjust=, or use measure='risk_ratio' with horizon=."
            )

    @property
    def mean_time(self) -> str:
        """After a competing event, a person goes on without the event, and is not event-free."""
        return "mean event-free time" if self.event is None else "mean time without the event"

    @property
    def measure_words(self) -> str:
        titles = {
            "rmst": f"difference in {self.mean_time}",
            "subdistribution_ratio": "subdistribution hazard ratio",
            "difference": "difference" if self.horizon is None else "risk difference",
        }
        return titles.get(self.measure, self.measure.replace("_", " "))

    @property
    def measure_title(self) -> str:
        title = self.measure_words.capitalize()
        if isinstance(self.horizon, timedelta):
            return f"{title} by {self.horizon / timedelta(days=1):g} days"
        return title if self.horizon is None else f"{title} by {self.time} = {self.horizon}"

    def run(self, scope: Scope) -> Any:
        spec = self.spec(scope)
        if self.curves:
            scope.backend.require_whole_table(
                "effect's curves=True", "Write the terms in a formula, or collect the frame."
            )
        if spec.dropout:
            scope.backend.require_whole_table("dropout=")
        if self.errors == "jackknife":
            scope.backend.require_whole_table("errors='jackknife'")
        if self.missing in ("skip_sets", "indicate") and (
            spec.cluster or spec.fields.kind.repeats_people
        ):
            scope.backend.require_whole_table(
                f"missing={self.missing!r} with cluster=, or with people in several sets,",
                "Filter out the sets that have a gap, or pass missing='skip'.",
            )
        schema = {**spec.schema, **spec.last_columns}
        return scope.backend.summed(spec.reading, partial(effect_table, spec), schema)

    def spec(self, scope: Scope) -> EffectSpec:
        backend, fields = scope.backend, self.matched.fields(scope)
        fields.check_estimand(self.estimand)
        find = scope.numeric if self.event is None else backend.field
        outcome = find(self.outcome, "outcome")
        selection = Selection({}) if self.adjust is None else scope.selection(self.adjust, "adjust")
        time = None if self.time is None else follow_up_field(scope, self.time)
        leaving = None if self.dropout is None else scope.selection(self.dropout, "dropout")
        for field in filter(None, (fields.treatment, outcome, time)):
            for argument, own in (("adjust", selection), ("dropout", leaving)):
                if own and field.name in own.columns:
                    raise MatchError(f"{field} is in {argument}=. Leave it out of the covariates.")
        if fields.kind.has_cases and self.measure == "odds_ratio" and not time:
            warn(
                "risk sets",
                f"{fields.treatment} marks the cases of risk sets, and this odds ratio pools the "
                "sets.",
                "For a case-control study, call conditional, which is conditional logistic "
                "regression. For a matched cohort, use a risk or hazard ratio.",
            )
        start, horizon = None, None
        if time and self.horizon is not None:
            horizon = as_follow_up(time, "horizon", self.horizon)
        if time and fields.kind.has_cases and time.name != self.matched.prefix + "follow_up":
            name = self.matched.prefix + "time"
            start = backend.field(name, "match") if name in backend.names else None
        is_followed_up = fields.kind.has_cases and outcome.name == self.matched.prefix + "event"
        status = None
        if self.event is not None:
            status = Status(outcome, self.event, censoring_codes(self.censored), is_followed_up)
        return EffectSpec(
            fields=fields,
            outcome=outcome,
            covariates=scope.covariates(selection),
            formula=selection.formula,
            curves=bool(self.curves),
            dropout=Terms(scope.covariates(leaving), leaving.formula) if leaving else None,
            time=time,
            horizon=horizon,
            status=status,
            marks=() if horizon is None else (horizon,),
            followed=followed_up_events(scope, self.matched.prefix, time),
            is_followed_up=is_followed_up,
            start=start,
            cluster=None if self.cluster is None else backend.field(self.cluster, "cluster"),
            measure=MEASURES[self.measure],
            measure_name=self.measure,
            estimand=self.estimand,
            population=bool(self.population),
            errors=self.errors,
            level=self.level,
            missing=self.missing,
            schema={**COLUMNS, **DETAILS} if self.details else COLUMNS,
        )
