"""The choices for each outcome of a study, and the calls that follow from them."""

from collections.abc import Hashable, Mapping
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import polars as pl

from dfmatch._analysis.effect.clusters import effective_clusters
from dfmatch._analysis.effect.curved_model import FEWEST_FOR_A_TERM
from dfmatch._analysis.effect.options import Effect
from dfmatch._analysis.effect.sample import EffectSample
from dfmatch._columns.missing import with_gap_remedy
from dfmatch._columns.shards import whole_table
from dfmatch._errors import Concern, holding_warnings
from dfmatch._paper.groups import Groups
from dfmatch._paper.plan import OutcomePlan
from dfmatch._paper.study.designs.base import StudyDesign
from dfmatch._paper.study.leaving import leaving_by_strata
from dfmatch._paper.study.question import Question
from dfmatch._paper.study.steps import COVARIATES, Step, Workspace, call
from dfmatch._progress import stage

FEW_CLUSTERS = 50
_PLAIN = {"curves": None}
UNADJUSTED = {"adjust": None, "population": None, **_PLAIN}
_UNMODELLED = {"adjust": None, "curves": False}
_MISSING = {"skip": "skip_sets", "impute": "indicate"}  # From that of `study` to that of `effect`.
_MODEL_FAILS = (
    "many terms",
    "no error",
    "no events",
    "no estimate",
    "outcome separation",
    "impossible mean",
)


def effect_step(
    design: StudyDesign,
    at: int,
    plan: OutcomePlan,
    analysis: str = "",
    source: str = "",
    changes: Mapping[str, Any] = {},
) -> Step:
    """By default, that of the main analysis."""
    options = {**plan.options, **changes, "details": True}
    arguments = [design.question.frame.treatment, plan.name]
    target = f"{analysis or design.main}_{at}{design.question.suffix}"
    return call(target, source or design.question.analysed, "effect", arguments, options)


def read_sample(
    question: Question, plan: OutcomePlan, space: Workspace
) -> tuple[Effect, EffectSample]:
    """Those of the main estimate, whose own step gives the warnings."""
    plan = replace(plan, options={k: space.resolved(v) for k, v in plan.options.items()})
    effect, scope = plan.effect(question.frame), space.scope(question.analysed)
    remedy = "Pass missing='indicate', which leaves out only the sets that lack such a value."
    with holding_warnings(), with_gap_remedy(remedy):
        spec = effect.spec(scope)
        return effect, EffectSample(spec, whole_table(scope.backend.collect(spec.reading.fields)))


def as_rows(table: Any) -> list[dict[str, Any]]:
    if isinstance(table, pl.DataFrame):
        return table.to_dicts()
    rows: list[dict[str, Any]] = table.astype(object).where(table.notna(), None).to_dict("records")
    return rows


def is_a_handful(concern: Concern, groups: Groups) -> bool:
    """m of n people, each a standard deviation off, move a mean by m / n of one.

    The standard error is about sqrt(2 / n), so up to sqrt(n) / 2 people move it by a third of that.
    """
    smallest = groups.description.sizes[1].effective_sizes().min()
    most = max(smallest**0.5 / 2, 3) * groups.copies
    return concern.people is not None and concern.people <= most


def _changed(plan: OutcomePlan, options: Mapping[str, Any], **reasons: Any) -> OutcomePlan:
    return replace(plan, options={**plan.options, **options}, **reasons)


@dataclass
class OutcomePlanner:
    design: StudyDesign
    space: Workspace
    groups: Groups

    def plans(self) -> tuple[OutcomePlan, ...]:
        plans = []
        for at, (name, given) in enumerate(self.design.question.outcomes, 1):
            with stage(f"estimating the effect on {name}"):
                plans.append(self._plan(at, name, given))
        return tuple(plans)

    def _plan(self, at: int, name: Hashable, given: Mapping[str, Any]) -> OutcomePlan:
        question = self.design.question
        options = question.options("estimand", "imputations", "sampling_weights", "prefix")
        missing = _MISSING.get(question.missing, question.missing)
        options |= {"cluster": question.cluster, "missing": missing, **given}
        is_control = bool(options.pop("negative_control", False))
        if isinstance(given.get("dropout"), bool | np.bool_):
            options["dropout"] = COVARIATES if given["dropout"] else None
        if options.get("time") is not None and options.get("horizon") is None:
            options.setdefault("measure", "hazard_ratio")
        _, sample = read_sample(question, OutcomePlan(name, options | _UNMODELLED), self.space)
        has_gaps = bool(sample.rows.whole.gaps.counts or sample.unseen.any())
        plan = OutcomePlan(name, options, is_negative_control=is_control, has_gaps=has_gaps)
        plan = self._with_dropout(plan, sample)
        if "errors" not in given and (reason := self._needs_the_jackknife(sample)):
            plan = _changed(plan, {"errors": "jackknife"}, jackknife_because=reason)
        if given.get("adjust") is not None:
            return self._with_curves(at, plan)
        if "adjust" in given or sample.spec.measure.takes_time:
            return plan
        if not (reason := self._too_few_to_adjust(sample)):
            options = {"adjust": COVARIATES, "population": True, **plan.options}
            adjusted = self._with_curves(at, replace(plan, options=options))
            if self._has_an_error(at, adjusted):
                return adjusted
        return _changed(plan, _PLAIN, unadjusted_because=reason or "its model gave no estimate")

    def _with_dropout(self, plan: OutcomePlan, sample: EffectSample) -> OutcomePlan:
        leaving = None if sample.spec.dropout else self.groups.leaving(sample)
        terms: object = COVARIATES
        is_ours = plan.options.get("dropout", COVARIATES) == COVARIATES
        if is_ours and (found := leaving_by_strata(self.design.question, self.space, sample)):
            terms, by_strata = found
            plan = _changed(plan, {"dropout": terms}) if "dropout" in plan.options else plan
            leaving = by_strata if leaving and not leaving.depends else leaving
        if "dropout" in plan.options or not (leaving and leaving.depends):
            return replace(plan, leaving=leaving)
        # The outcome has passed "raise", and the gaps in the covariates are the design's affair.
        missing = {"missing": "indicate"} if plan.options["missing"] == "raise" else {}
        return _changed(plan, {"dropout": terms, **missing}, leaving=leaving)

    def _with_curves(self, at: int, plan: OutcomePlan) -> OutcomePlan:
        usual = self.design.question.protocol.curves or None
        curved = _changed(plan, {"curves": plan.options.get("curves", usual)})
        plain = _changed(plan, _PLAIN, plain_because="the model failed with them")
        is_worse = curved.options["curves"] and self._fails(at, curved)
        return plain if is_worse and not self._fails(at, plain) else curved

    def _has_an_error(self, at: int, plan: OutcomePlan) -> bool:
        table = self.space.run(effect_step(self.design, at, plan)).value
        return as_rows(table)[0]["std_error"] is not None

    def _fails(self, at: int, plan: OutcomePlan) -> bool:
        concerns = self.space.run(effect_step(self.design, at, plan)).concerns
        is_faulty = any(
            c.kind in _MODEL_FAILS and not is_a_handful(c, self.groups) for c in concerns
        )
        return is_faulty or not self._has_an_error(at, plan)

    def _needs_the_jackknife(self, sample: EffectSample) -> str:
        if not sample.spec.cluster:
            return self.design.jackknife_because
        count = effective_clusters(sample).min()
        return f"a group had only {count:.0f} effective clusters" if count < FEW_CLUSTERS else ""

    def _too_few_to_adjust(self, sample: EffectSample) -> str:
        terms = 1 + len(self.groups.shown.covariates)
        count, kind = sample.seen_sizes().min(), "people"
        if not (sample.people.effective_sizes() > sample.people.counts - 0.5).all():
            kind = "effective people"
        if sample.has_events:
            count, kind = sample.events.min(), "events"
            if sample.non_events.min() < count:
                count, kind = sample.non_events.min(), "people without an event"
        is_short = count < FEWEST_FOR_A_TERM * terms
        return f"a group had only {count:,.0f} {kind} for {terms} terms" if is_short else ""
