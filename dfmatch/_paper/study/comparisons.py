"""The analyses that stand beside a study's main one."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, NamedTuple

from dfmatch._errors import MatchError
from dfmatch._paper.groups import MOST_OUTSIDE_FOR_WEIGHTS, TARGET_GROUPS, Groups
from dfmatch._paper.plan import OutcomePlan, Strata
from dfmatch._paper.study.designs.base import StudyDesign
from dfmatch._paper.study.designs.choice import choose_design, free_score_name
from dfmatch._paper.study.designs.score import Score
from dfmatch._paper.study.outcomes import UNADJUSTED, effect_step
from dfmatch._paper.study.steps import COVARIATES, Step, Workspace, call, rows_with_a_value
from dfmatch._paper.study.strata import (
    WITH_STRATA,
    StratumColumn,
    has_room_for_terms,
    weights_in_strata,
)

_FAILED = "that analysis could not be carried out on these people"


class Route(NamedTuple):
    """To a frame that is analysed."""

    target: str
    steps: Sequence[Step] = ()
    may_be_stacked: bool = True  # As it is if the study imputes.
    # The first steps only prepare it. Their warnings are about a choice that the user never made.
    quiet_steps: int = 0


class Beside(NamedTuple):
    """One analysis of one outcome. It has no `effect` if the data cannot give it."""

    name: str
    route: Route
    effect: Step | None
    null_because: str = ""


def _null(name: str, reason: str = _FAILED) -> Beside:
    return Beside(name, Route(""), None, reason)


@dataclass
class Comparer:
    design: StudyDesign
    space: Workspace
    groups: Groups  # Of all the arms, if there are several.
    has_gaps: bool  # In the covariates.

    def for_effects(self, at: int, plan: OutcomePlan) -> Iterator[Beside]:
        crude = {"dropout": None, "imputations": None, **UNADJUSTED}
        yield self._beside("crude", at, plan, self._crude, crude | _without_sets(plan))
        if self.design.comparison_weights:
            yield self._by_weights("weighted", at, plan, self._second_opinion)

    def others(self, at: int, plan: OutcomePlan) -> Iterator[Beside]:
        """One that fails is null, since the main estimate does not rest on it."""
        if reason := self._why_not_everyone:
            yield _null("all", reason)
        else:
            yield self._tried(self._by_weights("all", at, plan, self._everyone))
        yield self._tried(self._beside("unadjusted", at, plan, self._main, UNADJUSTED))
        if not (self.has_gaps or plan.has_gaps):
            return
        options: dict[str, Any] = {"missing": "skip_sets"}
        options |= {"dropout": None} if plan.options.get("time") is None else {}
        if not self.has_gaps or self.design.question.missing == "skip":
            yield self._tried(self._beside("complete", at, plan, self._main, options))
        elif route := self._complete:
            options["imputations"] = None
            yield self._tried(self._beside("complete", at, plan, route, options))
        else:
            yield _null("complete")

    def _beside(
        self, name: str, at: int, plan: OutcomePlan, route: Route, changes: dict[str, Any]
    ) -> Beside:
        step = effect_step(self.design, at, plan, name, route.target, changes)
        return Beside(name, route, step)

    def _by_weights(self, name: str, at: int, plan: OutcomePlan, route: Route | None) -> Beside:
        if route is None:
            return _null(name)
        beside = self._beside(name, at, plan, route, _without_sets(plan))
        if not self.strata:
            return beside
        # The weights balance the strata. A term for each also narrows the interval, if it fits.
        if has_room_for_terms(self.strata) and plan.options.get("adjust") == COVARIATES:
            changes = _without_sets(plan) | {"adjust": WITH_STRATA}
            fuller = self._tried(self._beside(name, at, plan, route, changes))
            if fuller.effect and not self.space.run(fuller.effect).concerns:
                return fuller
        return self._tried(beside)

    def _tried(self, beside: Beside) -> Beside:
        try:
            for step in filter(None, (*beside.route.steps, beside.effect)):
                self.space.run(step)
        except MatchError:
            return _null(beside.name)
        return beside

    @property
    def _main(self) -> Route:
        return Route(self.design.question.analysed)

    @cached_property
    def _included(self) -> list[Step]:
        """The step that leaves out those who have no score, as the design does, if any has none."""
        field = self.space.scope("scored").backend.field(self.design.score.columns[0], "score")
        if field.values is None or not field.values.null_count() + field.values.is_nan().sum():
            return []
        return [
            rows_with_a_value("included", "scored", self.space.variables["df"], [field.position])
        ]

    @cached_property
    def _crude(self) -> Route:
        question, included = self.design.question, self._included
        everyone = included[-1].target if included else "df"
        steps = [*included, *self.design.narrowed(everyone, self.space)]
        source, target = steps[-1].target if steps else "df", f"crude{question.suffix}"
        options = {"balance": [], **question.options("prefix"), **question.skipping}
        steps.append(call(target, source, "weight", [question.frame.treatment], options))
        return Route(target, steps, False)

    @cached_property
    def _stratum(self) -> StratumColumn:
        for step in self._included:
            self.space.run(step)
        source = self._included[-1].target if self._included else "scored"
        return StratumColumn(self.design.question, self.space, source)

    @cached_property
    def strata(self) -> Strata | None:
        return self._stratum.strata(self.groups.copies) if self.design.question.exact else None

    @cached_property
    def _second_opinion(self) -> Route | None:
        comparison = self.design.comparison_weights
        return comparison and self._weighted(comparison[0], "weighted")

    def _weighted(self, estimand: str, target: str) -> Route | None:
        if not self.strata:
            return Route(target, [self.design.weights(target, estimand)])
        weighting = weights_in_strata(self.design, self._stratum, self.strata, target, estimand)
        if not weighting:
            return None
        steps = [*self._included, *weighting]
        return Route(target, steps, quiet_steps=len(steps) - 1)

    @cached_property
    def _why_not_everyone(self) -> str:
        if (share := self.groups.share_outside()) > MOST_OUTSIDE_FOR_WEIGHTS:
            return f"{share:.0%} of them have a score outside the other group's range"
        if self.strata:
            targets = TARGET_GROUPS[self.design.question.estimand]
            share = 1 - self.strata.people[targets].sum() / self.groups.counts[0, targets].sum()
            if share > MOST_OUTSIDE_FOR_WEIGHTS:
                return f"{share:.0%} of them have no one of the other group in their stratum"
        return ""

    @cached_property
    def _everyone(self) -> Route | None:
        estimand, comparison = self.design.question.estimand, self.design.comparison_weights
        if comparison and comparison[0] == estimand:
            return self._second_opinion
        if not (route := self._weighted(estimand, "everyone")):
            return None
        if route.steps[-1].work == self.design.step().work:
            return self._main
        steps = [*route.steps, *self.design.narrowed(route.target, self.space)]
        return route._replace(target=steps[-1].target, steps=steps)

    @cached_property
    def _complete(self) -> Route | None:
        """The same design on the people who have every covariate."""
        question, space = self.design.score.question, self.space
        question = replace(
            question, missing="skip", frame=replace(question.frame, imputations=None)
        )
        score = replace(self.design.score, question=question, imputation=None, target="rescored")
        try:
            steps = [] if question.protocol.score is None else self._without_gaps(score)
            score = replace(score, source=steps[-1].target) if steps else score
            space.run(score.step)
            steps += [score.step, choose_design(score, space).step("complete")]
            space.run(steps[-1])
            steps += self.design.narrowed("complete", space)
        except MatchError:
            return None
        return Route(steps[-1].target, steps, False)

    def _without_gaps(self, score: Score) -> list[Step]:
        """The user's own score does not show who lacks a covariate, but a fitted one does."""
        question, name = score.question, free_score_name(self.space)
        options = {"name": name, **question.options("missing")}
        fit = call("marked", "df", "propensity", [question.frame.treatment, COVARIATES], options)
        marked = self.space.run(fit).value
        kept = rows_with_a_value("unmarked", "marked", marked, [len(marked.columns) - 1])
        self.space.run(kept)
        return [fit, kept]


def _without_sets(plan: OutcomePlan) -> dict[str, Any]:
    """Weights show their own estimand, and have no sets to leave out."""
    is_of_sets = plan.jackknife_because and plan.options.get("cluster") is None
    return {"estimand": None} | ({"errors": None} if is_of_sets else {})
