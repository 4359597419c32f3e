"""One outcome of a study: the choices for its estimate, and its three analyses."""

from collections.abc import Hashable, Mapping
from dataclasses import dataclass, fields
from typing import Any

import polars as pl

from dfmatch._analysis.effect.clusters import effective_clusters
from dfmatch._analysis.effect.options import Effect
from dfmatch._analysis.effect.sample import EffectSample
from dfmatch._analysis.matched.rows import MatchedFrame
from dfmatch._backends.choose import backend_for
from dfmatch._backends.scope import Scope
from dfmatch._errors import MatchError, holding_warnings, warn
from dfmatch._paper.page.outcome import Analysis, Figures, Outcome, quiet_sample
from dfmatch._paper.study.script import Script

ARGUMENTS = ["measure", "adjust", "time", "horizon", "event", "censored", "cluster"]
ARGUMENTS += ["population", "errors", "level", "missing"]
FEWEST_FOR_A_TERM = 5  # Of a group's events, or else of its people.
FEW_CLUSTERS = 50


def check_arguments(name: Hashable, given: object) -> None:
    if not isinstance(given, Mapping):
        raise MatchError(
            f"outcomes[{name!r}] must be a dict of effect's arguments, as {{'measure': "
            f"'risk_ratio'}}, not {given!r}."
        )
    for key in given.keys() - ARGUMENTS:
        raise MatchError(
            f"outcomes[{name!r}] has {key!r}, which an outcome cannot take. It takes "
            f"{', '.join(ARGUMENTS)}."
        )


def as_dicts(table: Any) -> list[Figures]:
    if isinstance(table, pl.DataFrame):
        return table.to_dicts()
    rows: list[Figures] = table.astype(object).where(table.notna(), None).to_dict("records")
    return rows


@dataclass
class Estimator:
    script: Script
    frame: MatchedFrame
    shared: Mapping[str, Any]  # The arguments of every estimate.
    covariates: object
    terms: int  # About how many one group's model has.
    has_heavy_sets: bool
    subgroups: list[Hashable]

    def estimate(
        self, at: int, name: Hashable, given: Mapping[str, Any]
    ) -> tuple[Outcome, list[str]]:
        """Also the choices that were made for it, as sentences."""
        options, choices = {**self.shared, **given}, []
        if options.get("time") is not None and options.get("horizon") is None:
            options.setdefault("measure", "hazard_ratio")
        sample = self._sample(name, options | {"adjust": None})[1]
        if "errors" not in given and (reason := self._needs_the_jackknife(sample)):
            options["errors"] = "jackknife"
            choices.append(f"The jackknife was chosen because {reason}.")
        main, arguments = None, [self.frame.treatment, name]
        if "adjust" not in given and not sample.spec.measure.takes_time:
            reason = self._too_few_to_adjust(sample)
            if not reason:
                adjusted = {"adjust": self.covariates, "population": True, **options}
                main = self._unless_null(f"matched_{at}", arguments, adjusted)
                options, reason = (
                    (adjusted, "") if main else (options, "its model gave no estimate")
                )
            choices += [f"It was not adjusted, because {reason}."] * bool(reason)
        main = main or self._run(f"matched_{at}", "matched", arguments, options)
        # Without sets, only clusters call for the jackknife.
        errors = (
            options.get("errors") if options.get("cluster") is not None else given.get("errors")
        )
        unmatched = options | {"errors": errors, "estimand": None}
        crude = unmatched | {"adjust": None, "population": None}
        others = [
            Analysis(source, self._run(f"{source}_{at}", source, arguments, more))
            for source, more in (("crude", crude), ("weighted", unmatched))
        ]
        outcome = Outcome(*self._sample(name, options), [Analysis("matched", main)], others)
        if self.subgroups:
            outcome.subgroups = self._subgroups(at, arguments, options, choices)
        return outcome, choices

    def _subgroups(
        self,
        at: int,
        arguments: list[Hashable],
        options: dict[str, Any],
        choices: list[str],
    ) -> list[Figures]:
        """A level may be too small for the model that suits the whole."""
        target, arguments_by = f"subgroups_{at}", [*arguments, self.subgroups]
        with holding_warnings() as warnings:
            table = self.script.call(target, "matched", "subgroups", arguments_by, options)
        if warnings and options.get("adjust") is not None:
            self.script.lines.pop()
            plain = options | {"adjust": None, "population": None}
            choices.append("Its subgroups were not adjusted, because some were too small for that.")
            return as_dicts(self.script.call(target, "matched", "subgroups", arguments_by, plain))
        for message in warnings:
            warn(message)
        return as_dicts(table)

    def _sample(self, name: Hashable, options: Mapping[str, Any]) -> tuple[Effect, EffectSample]:
        names = {field.name for field in fields(Effect)}
        given: dict[str, Any] = {"time": None, "measure": "difference"} | {
            k: options[k] for k in options.keys() & names
        }
        effect = Effect(matched=self.frame, outcome=name, **given)
        scope = Scope(backend_for(self.script.frames["matched"]))
        with holding_warnings():
            spec = effect.spec(scope)
        return effect, quiet_sample(spec, scope.backend.collect(spec.reading.fields))

    def _needs_the_jackknife(self, sample: EffectSample) -> str:
        if sample.spec.cluster:
            count = effective_clusters(sample).min()
            return (
                (f"a group had only {count:.0f} effective clusters")
                if (count < FEW_CLUSTERS)
                else ""
            )
        return (
            ("full matching gives a few sets much of the weight") if (self.has_heavy_sets) else ""
        )

    def _too_few_to_adjust(self, sample: EffectSample) -> str:
        counts, kind = sample.people.effective_sizes().min(), "people"
        if sample.has_events:
            counts, kind = sample.events.min(), "events"
            if sample.non_events.min() < counts:
                counts, kind = sample.non_events.min(), "people without an event"
        reason = f"a group had only {counts:,.0f} {kind} for {self.terms} terms"
        return reason * bool(counts < FEWEST_FOR_A_TERM * self.terms)

    def _unless_null(
        self, target: str, arguments: list[Hashable], options: Mapping[str, Any]
    ) -> Figures | None:
        with holding_warnings() as warnings:
            figures = self._run(target, "matched", arguments, options)
        if figures["std_error"] is None:
            self.script.lines.pop()
            return None
        for message in warnings:
            warn(message)
        return figures

    def _run(
        self, target: str, source: str, arguments: list[Hashable], options: Mapping[str, Any]
    ) -> Figures:
        table = self.script.call(target, source, "effect", arguments, {**options, "details": True})
        return as_dicts(table)[0]
