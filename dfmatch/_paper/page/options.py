"""The arguments of `report`, and the figures that its page needs."""

from collections.abc import Hashable, Iterator
from dataclasses import dataclass
from datetime import timedelta

import numpy as np

from dfmatch._analysis.comparison.labels import LabelMap, check_label_map
from dfmatch._analysis.comparison.quartiles import Medians, median_names
from dfmatch._analysis.conditional import Conditional
from dfmatch._analysis.conditional_rows import ConditionalFields
from dfmatch._analysis.effect.options import Effect
from dfmatch._analysis.effect.spec import EffectSpec
from dfmatch._analysis.effect.table import effect_table
from dfmatch._analysis.tables.balance import Balance
from dfmatch._arguments import check_text
from dfmatch._backends.scope import Scope
from dfmatch._columns.field import Data
from dfmatch._columns.shards import whole_table
from dfmatch._errors import MatchError, holding_warnings, warn
from dfmatch._paper.page import methods
from dfmatch._paper.page.checks import as_checks
from dfmatch._paper.page.design import Design
from dfmatch._paper.page.layout import lay_out
from dfmatch._paper.page.outcome import Analysis, Figures, Outcome, quiet_sample
from dfmatch._paper.page.page import Page
from dfmatch._paper.plots.canvas import require_matplotlib

USUAL_TITLE = "A matched study"


@dataclass(kw_only=True)
class ReportPage:
    balance: Balance
    score: Hashable | None
    outcome: Hashable | None
    measure: str
    time: Hashable | None
    horizon: float | timedelta | None
    event: object
    censored: object
    cluster: Hashable | None
    labels: LabelMap
    median: Medians
    title: str

    def __post_init__(self) -> None:
        check_label_map(self.labels)
        check_text("title", self.title)
        asked = self.measure, self.time, self.horizon, self.event, self.censored, self.cluster
        if self.outcome is None and asked != ("difference", None, None, None, 0, None):
            raise MatchError(
                "measure=, time=, horizon=, event= and cluster= are about the effect. Pass "
                "outcome= too."
            )
        if isinstance(self.balance.covariates, Iterator):
            self.balance.covariates = list(self.balance.covariates)  # It is read twice.

    def run(self, scope: Scope) -> Page:
        require_matplotlib()
        scope.local("report")
        if self.time is not None and self.time in scope.selection(self.balance.covariates).columns:
            raise MatchError(f"the follow-up time {self.time!r} is a covariate. Leave it out.")
        fields, effect = self.balance.matched.fields(scope), self._effect()
        with holding_warnings() as warnings:
            spec = effect.spec(scope) if effect else None
            design = Design(scope, self.balance, self.score, spec.reading.fields if spec else ())
            outcomes = [self._outcome(design, effect, spec)] if effect and spec else []
        for message in dict.fromkeys(warnings):
            warn(message)
        is_cohort = (
            self.time is not None or f"{self.balance.matched.prefix}event" in scope.backend.names
        )
        others = [name for name in (self.outcome, self.time, self.cluster) if name is not None]
        design.name_things(self.labels, others, median_names(self.median), is_cohort=is_cohort)
        sentences = [
            methods.of_the_frame(design),
            f"We checked the balance of {methods.covariates_of(design)}.",
            methods.of_balance(design),
            *(methods.of_an_outcome(design, outcome) for outcome in outcomes),
        ]
        is_usual = self.title == USUAL_TITLE
        title = f"A {fields.participle} study" if is_usual else self.title
        checks = [*design.checks(), *as_checks(warnings)]
        return lay_out(title, design, outcomes, checks, " ".join(filter(None, sentences)))

    def _outcome(self, design: Design, effect: Effect, spec: EffectSpec) -> Outcome:
        table = effect_table(spec, whole_table(design.data))
        rows = table["row"].to_numpy() if spec.fields.keys else np.zeros(table.height, np.int64)
        named = zip(table.to_dicts(), design.found.stratum_names(rows), strict=True)
        main = [Analysis(spec.fields.participle, row, stratum) for row, stratum in named]
        outcome = Outcome(effect, quiet_sample(spec, design.data), main)
        if spec.fields.has_cases and not (spec.time or spec.fields.keys):
            outcome.within_sets = self._within_sets(spec, design.data)
        return outcome

    def _within_sets(self, spec: EffectSpec, data: Data) -> Figures | None:
        """In a case-control study, the "outcome" is the exposure."""
        options = Conditional(
            outcome=spec.fields.treatment.name,
            terms=[spec.outcome.name],
            time=None,
            level=0.95,
            missing="skip",
            prefix=self.balance.matched.prefix,
        )
        fields = ConditionalFields(spec.fields, {spec.outcome: False}, None, None, True)
        try:
            return options.table(fields, data).row(0, named=True)
        except MatchError as error:
            warn(str(error))
            return None

    def _effect(self) -> Effect | None:
        if self.outcome is None:
            return None
        return Effect(
            matched=self.balance.matched,
            outcome=self.outcome,
            measure=self.measure,
            adjust=self.balance.covariates
            if self.time is None or self.horizon is not None
            else None,
            time=self.time,
            horizon=self.horizon,
            event=self.event,
            censored=self.censored,
            cluster=self.cluster,
            estimand=self.balance.estimand,
            details=True,
            missing="skip_sets" if self.balance.missing == "skip" else self.balance.missing,
            verb="report",
        )
