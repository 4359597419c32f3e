"""The analyses that stand beside a study's main one."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, NamedTuple

from dfmatch._errors import MatchError
from dfmatch._paper.groups import MOST_OUTSIDE_FOR_WEIGHTS, Groups
from dfmatch._paper.plan import OutcomePlan
from dfmatch._paper.study.designs.base import StudyDesign
from dfmatch._paper.study.designs.choice import choose_design, free_score_name
from dfmatch._paper.study.designs.score import Score
from dfmatch._paper.study.outcomes import UNADJUSTED, effect_step
from dfmatch._paper.study.steps import COVARIATES, Step, Workspace, call, rows_with_a_value

_FAILED = "that analysis could not be carried out on these people"


class Route(NamedTuple):
    """To a frame that is analysed."""

    target: str
    steps: Sequence[Step] = ()
    may_be_stacked: bool = True  # As it is if the study imputes.


class Beside(NamedTuple):
    """One analysis of one outcome. It has no `effect` if the data cannot give it."""

    name: str
    route: Route
    effect: Step | None
    null_because: str = ""


@dataclass
class Comparer:
    design: StudyDesign
    space: Workspace
    groups: Groups  # Of all the arms, if there are several.
    has_gaps: bool  # In the covariates.

    def for_effects(self, at: int, plan: OutcomePlan) -> Iterator[Beside]:
        crude = {"dropout": None, "imputations": None, **UNADJUSTED}
        yield self._beside("crude", at, plan, self._crude, crude | _without_sets(plan))
        if weighted := self._weighted:
            yield self._beside("weighted", at, plan, weighted, _without_sets(plan))

    def others(self, at: int, plan: OutcomePlan) -> Iterator[Beside]:
        """One that fails is null, since the main estimate does not rest on it."""
        if (share := self.groups.share_outside()) > MOST_OUTSIDE_FOR_WEIGHTS:
            reason = f"{share:.0%} of them have a score outside the other group's range"
            yield Beside("all", Route(""), None, reason)
        else:
            yield self._tried(self._beside("all", at, plan, self._everyone, _without_sets(plan)))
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
            yield Beside("complete", Route(""), None, _FAILED)

    def _beside(
        self, name: str, at: int, plan: OutcomePlan, route: Route, changes: dict[str, Any]
    ) -> Beside:
        step = effect_step(self.design, at, plan, name, route.target, changes)
        return Beside(name, route, step)

    def _tried(self, beside: Beside) -> Beside:
        try:
            for step in filter(None, (*beside.route.steps, beside.effect)):
                self.space.run(step)
        except MatchError:
            return Beside(beside.name, Route(""), None, _FAILED)
        return beside

    @property
    def _main(self) -> Route:
        return Route(self.design.question.analysed)

    @cached_property
    def _crude(self) -> Route:
        """It leaves out those who have no score, as the design does."""
        question, steps = self.design.question, list[Step]()
        scope, source = self.space.scope("scored"), "df"
        field = scope.backend.field(self.design.score.columns[0], "score")
        if field.values is not None and field.values.null_count() + field.values.is_nan().sum():
            source, like = "included", self.space.variables["scored"]
            steps.append(rows_with_a_value(source, "scored", like, [field.position]))
        steps += self.design.narrowed(source, self.space)
        source, target = steps[-1].target if steps else source, f"crude{question.suffix}"
        options = {"balance": [], **question.options("prefix"), **question.skipping}
        steps.append(call(target, source, "weight", [question.frame.treatment], options))
        return Route(target, steps, False)

    @cached_property
    def _weighted(self) -> Route | None:
        weights = self.design.comparison_weights
        return weights and Route("weighted", [self.design.weights("weighted", weights[0])])

    @cached_property
    def _everyone(self) -> Route:
        step = self.design.weights("everyone", self.design.question.estimand)
        if step.work == self.design.step().work:
            return self._main
        if self._weighted and step.work == self._weighted.steps[0].work:
            return Route(self._weighted.target)
        steps = [step, *self.design.narrowed(step.target, self.space)]
        return Route(steps[-1].target, steps)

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
