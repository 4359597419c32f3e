"""The arguments of `study`, and its steps."""

from collections.abc import Hashable, Iterable, Mapping
from dataclasses import dataclass
from functools import partial
from textwrap import fill
from typing import Any

import pandas as pd
import polars as pl

from dfmatch._analysis.comparison.labels import LabelMap, check_label_map
from dfmatch._analysis.comparison.quartiles import Medians, median_names
from dfmatch._analysis.effect.spec import COLUMNS
from dfmatch._analysis.matched.rows import MatchedFrame
from dfmatch._analysis.tables.balance import Balance
from dfmatch._arguments import as_names, as_seed, check_choice, check_text
from dfmatch._backends.base import unused_name
from dfmatch._backends.choose import backend_for
from dfmatch._backends.scope import Scope
from dfmatch._backends.shapes import Schema
from dfmatch._calipers import SD
from dfmatch._errors import MatchError, holding_warnings, warn
from dfmatch._paper.page import methods, outcome_parts
from dfmatch._paper.page.checks import Check, as_checks, verdict
from dfmatch._paper.page.design import Design
from dfmatch._paper.page.document import Paragraph
from dfmatch._paper.page.layout import lay_out
from dfmatch._paper.page.options import USUAL_TITLE
from dfmatch._paper.page.outcome import Outcome
from dfmatch._paper.plots.forest import label_keys
from dfmatch._paper.study import methods as design_methods
from dfmatch._paper.study.estimates import Estimator, check_arguments
from dfmatch._paper.study.result import Study
from dfmatch._paper.study.script import Script
from dfmatch._progress import stage
from dfmatch._types import Estimand, MissingCovariates

Outcomes = Hashable | list[Hashable] | Mapping[Any, Mapping[str, Any]] | None
EFFECTS: Schema = {**dict.fromkeys(("outcome", "analysis", "measure"), pl.String()), **COLUMNS}
CHECKS: Schema = {"check": pl.String(), "passes": pl.Boolean(), "text": pl.String()}


@dataclass(kw_only=True)
class OneCall:
    frame: MatchedFrame
    covariates: Iterable[Hashable] | str
    outcomes: Outcomes
    estimand: Estimand
    exact: Hashable | list[Hashable] | None
    subgroups: Hashable | list[Hashable] | None
    cluster: Hashable | None
    labels: LabelMap
    median: Medians
    title: str | None
    seed: int
    missing: MissingCovariates

    def __post_init__(self) -> None:
        check_choice("estimand", self.estimand, Estimand)
        check_choice("missing", self.missing, MissingCovariates)
        check_label_map(self.labels)
        self._title = USUAL_TITLE if self.title is None else self.title
        check_text("title", self._title)
        if as_seed(self.seed) is None:
            raise MatchError("study needs a seed, or the order of the rows would break ties.")
        if isinstance(self.covariates, Iterable) and not isinstance(self.covariates, str):
            self.covariates = list(self.covariates)
        self._medians = median_names(self.median)

    def run(self, scope: Scope) -> Study:
        scope.local("study")
        if scope.key_names:
            raise MatchError("study cannot follow group_by. Pass its keys as exact= or subgroups=.")
        script = Script(scope.backend.frame)
        scope = Scope(backend_for(script.frames["df"]))
        with holding_warnings() as warnings:
            empty_rows = script.drop_empty_rows(self._used_positions(scope))
            script.define("covariates", self.covariates)
            design = self._design(script, scope)
            estimated = self._estimates(script, design)
            outcomes = [outcome for outcome, _ in estimated]
            self._name_things(script, design, outcomes)
        for message in dict.fromkeys(warnings):
            warn(message)
        with stage("checking"):
            checks = [*design.checks(), *as_checks(warnings)]
        text = self._methods(design, estimated, empty_rows)
        like = script.frames["df"]
        return Study(
            script.frames["matched"],
            script.frames["table1"],
            _table(like, EFFECTS, [row for outcome in outcomes for row in _effects(outcome)]),
            _table(
                like, CHECKS, [(check.title, bool(check.passes), check.text) for check in checks]
            ),
            text,
            script.code,
            _summary(design, outcomes, checks),
            partial(lay_out, self._title, design, outcomes, checks, text, empty_rows),
        )

    def _used_positions(self, scope: Scope) -> list[int]:
        """This also checks every name, before any work."""
        given = self.outcomes
        if not isinstance(given, Mapping):
            given = {name: {} for name in _listed(scope, given)}
        self._outcomes: dict[Hashable, Mapping[str, Any]] = dict(given)
        self._exact, self._subgroups = _listed(scope, self.exact), _listed(scope, self.subgroups)
        if not self._outcomes and (self._subgroups or self.cluster is not None):
            raise MatchError("subgroups= and cluster= are about the effects. Pass outcomes= too.")
        covariates = scope.selection(self.covariates).columns
        self._others = [*self._outcomes, *self._exact, *self._subgroups]
        for name, arguments in self._outcomes.items():
            check_arguments(name, arguments)
            self._others += [arguments.get("time"), arguments.get("cluster")]
            if name in covariates:
                raise MatchError(f"the outcome {name!r} is among the covariates. Leave it out.")
            if arguments.get("time") in (*covariates, *self._exact):
                raise MatchError(
                    f"the follow-up time {arguments['time']!r} is among the covariates or in "
                    "exact=, but it is part of the outcome. Leave it out."
                )
        self._others = [
            n for n in (*self._others, self.cluster, self.frame.sampling_weights) if n is not None
        ]
        names = [self.frame.treatment, *covariates, *self._others]
        return sorted({scope.backend.field(name, "study").position for name in names})

    def _shared(self, *names: str) -> dict[str, Any]:
        frame = self.frame
        values = {
            "treated": frame.treated,
            "sampling_weights": frame.sampling_weights,
            "prefix": None if frame.prefix == "match_" else frame.prefix,
            "missing": None if self.missing == "raise" else self.missing,
            "estimand": None if self.estimand == "ATT" else self.estimand,
        }
        return {name: values[name] for name in ("treated", *names)}

    def _design(self, script: Script, scope: Scope) -> Design:
        treatment, names = self.frame.treatment, scope.backend.names
        self._score = score = (
            "propensity" if "propensity" not in names else f"{unused_name(names)}_score"
        )
        with stage("scoring"):
            options: dict[str, Any] = {
                "curves": True,
                "name": None if score == "propensity" else score,
            }
            options |= self._shared("sampling_weights", "missing")
            script.call("scored", "df", "propensity", [treatment, self.covariates], options)
        with stage("matching"):
            options = {"scale": "logit", "seed": self.seed, "keep": "all"}
            options |= self._shared("estimand", "missing", "prefix")
            if self.estimand == "ATE":
                verb, options["missing"] = "full", self._skipping
            else:
                verb, options = (
                    "optimal",
                    {"penalty": SD(0.2), "balance": self.covariates, **options},
                )
            matched = script.call(
                "matched", "scored", verb, [treatment, score], options, self._exact
            )
        with stage("describing the groups"):
            balance = Balance(
                matched=self.frame,
                covariates=self.covariates,
                before=self._before(script),
                estimand=self.estimand,
                missing=self.missing,
            )
            return Design(Scope(backend_for(matched)), balance, score)

    @property
    def _skipping(self) -> str | None:
        return "skip" if self.missing == "skip" else None

    def _before(self, script: Script) -> Any:
        """It is needed only if no row is left unmatched."""
        scope = Scope(backend_for(script.frames["matched"]))
        weights = scope.backend.field(self.frame.prefix + "weight", "match").values
        return None if weights is not None and (weights == 0).any() else script.frames["scored"]

    def _estimates(self, script: Script, design: Design) -> list[tuple[Outcome, list[str]]]:
        if not self._outcomes:
            return []
        treatment, options = (
            self.frame.treatment,
            self._shared("prefix") | {"missing": self._skipping},
        )
        with stage("weighting"):
            script.call("crude", "df", "weight", [treatment], {"balance": [], **options})
            options["estimand"] = "ATE" if self.estimand == "ATE" else "ATO"
            script.call("weighted", "scored", "weight", [treatment, self._score], options)
        shared = self._shared("estimand", "sampling_weights", "prefix") | {"cluster": self.cluster}
        shared["missing"] = "skip_sets" if self.missing == "skip" else self.missing
        terms = 1 + len(design.shown.covariates)
        estimator = Estimator(
            script,
            self.frame,
            shared,
            self.covariates,
            terms,
            self.estimand == "ATE",
            self._subgroups,
        )
        found = []
        for at, (name, arguments) in enumerate(self._outcomes.items(), 1):
            with stage(f"estimating the effect on {name}"):
                found.append(estimator.estimate(at, name, arguments))
        return found

    def _name_things(self, script: Script, design: Design, outcomes: list[Outcome]) -> None:
        levels = [key for outcome in outcomes for key in label_keys(outcome.subgroups)]
        design.name_things(self.labels, [*self._others, *levels], self._medians, is_cohort=False)
        known = {name for row in design.found.covariates for name in (row.column, row.name)}
        options = self._shared("estimand", "sampling_weights", "missing", "prefix")
        options["labels"] = {k: text for k, text in design.given.items() if k in known} or None
        options |= {"median": self._medians or None, "before": self._before(script)}
        with stage("tabulating"):
            script.call(
                "table1", "matched", "table1", [self.frame.treatment, self.covariates], options
            )

    def _methods(
        self, design: Design, estimated: list[tuple[Outcome, list[str]]], empty_rows: int
    ) -> str:
        sentences = design_methods.of_the_score(design, empty_rows, self.missing)
        sentences += design_methods.of_the_match(design, self._exact, self.seed)
        sentences.append(methods.of_balance(design))
        for outcome, choices in estimated:
            sentences += [methods.of_an_outcome(design, outcome), *choices]
        if self._subgroups:
            names = methods.in_words(list(map(design.label, self._subgroups)))
            sentences.append(f"We compared the effects across {names} by Wald tests.")
        sentences += design_methods.of_the_rest(self.estimand, bool(estimated))
        return " ".join(filter(None, sentences))


def _listed(scope: Scope, given: Any) -> list[Hashable]:
    return [] if given is None else as_names(given, scope.backend.names)


def _effects(outcome: Outcome) -> list[tuple[Any, ...]]:
    name, measure = str(outcome.spec.outcome.name), outcome.spec.measure_name
    return [
        (name, analysis.name, measure, *(analysis.figures[column] for column in COLUMNS))
        for analysis in sorted([*outcome.main, *outcome.others], key=lambda one: one.name)
    ]


def _table(like: Any, schema: Schema, rows: list[tuple[Any, ...]]) -> Any:
    table = pl.DataFrame(
        {name: [row[at] for row in rows] for at, name in enumerate(schema)}, schema
    )
    if isinstance(like, pl.DataFrame):
        return table
    return pd.DataFrame({column.name: column.to_pandas() for column in table})


def _summary(design: Design, outcomes: list[Outcome], checks: list[Check]) -> str:
    before, after = (phase.counts[0] for phase in design.found.phases[:2])
    counts = [f"{after[at]:,.0f} of {before[at]:,.0f} ({design.groups[at]})" for at in (1, 0)]
    results = outcome_parts.result(design, outcomes)
    lines = [f"Matched {counts[0]} with {counts[1]}."]
    lines += [part.text for part in results if isinstance(part, Paragraph)]
    lines += [f"{verdict(checks).capitalize()}."]
    lines += [f"- {check.title}: {check.text}" for check in checks if not check.passes]
    return "\n".join(fill(line, 96, subsequent_indent="  ") for line in lines)
