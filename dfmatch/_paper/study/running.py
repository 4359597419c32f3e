"""Carries out a study's plan through the public verbs."""

from collections.abc import Hashable, Iterable

import numpy as np

from dfmatch._analysis.comparison.quartiles import find_quartiles, median_names
from dfmatch._analysis.diagnostics.groups import score_gaps, separated_people
from dfmatch._errors import Concern, holding_warnings, pass_on
from dfmatch._paper.findings import Findings, Further, OutcomeFindings, as_analysis
from dfmatch._paper.groups import TARGET_GROUPS, Groups
from dfmatch._paper.names import name_things
from dfmatch._paper.plan import OutcomePlan
from dfmatch._paper.plots.forest import label_keys
from dfmatch._paper.study.comparisons import Beside, Route
from dfmatch._paper.study.levels import shown_levels, smds_in_levels
from dfmatch._paper.study.outcomes import (
    as_rows,
    effect_step,
    is_a_handful,
    read_sample,
)
from dfmatch._paper.study.planning import StudyPlan
from dfmatch._paper.study.steps import COVARIATES, Result, Step, Workspace, call
from dfmatch._paper.words.checks import MOST_GAP
from dfmatch._paper.words.phrasing import code_key
from dfmatch._progress import stage

_OF_A_COLUMN = "column type", "formula", "fill code", "few donors", "stacked copies"
_MAIN = Route("matched")
_MOST_SEPARATED = 0.01  # Of all the people, if they have no part in the estimate.


class Run:
    """`steps` are those that gave the findings, and so are the study's `code`."""

    def __init__(self, plan: StudyPlan, space: Workspace, groups: Groups) -> None:
        self._plan, self._question = plan, plan.design.question
        self._space, self._groups = space, groups
        self.steps, self._concerns = list[Step](), list[Concern]()
        with holding_warnings():  # Table 1 gives those of the covariates.
            self._smds = {} if plan.pairs else smds_in_levels(self._question, space, groups)

    def findings(self) -> Findings:
        plan, question, description = self._plan, self._question, self._groups.description
        set_aside = self._sift([c for step in plan.matching for c in self._run(step).concerns])
        outcomes, pairs = self._outcomes(), [self._pair(*own) for own in plan.pairs]
        every = [*outcomes, *(outcome for own in pairs for outcome in own)]
        levels = [key for outcome in every for key in label_keys(outcome.subgroups)]
        levels += [code_key(own.plan.name, code) for own in every for code in own.codes]
        names = name_things(description, question.labels, [*question.other_columns, *levels])
        medians = find_quartiles(description, median_names(question.median))
        known = {name for row in description.covariates for name in (row.column, row.name)}
        options = question.options(
            "estimand", "imputations", "sampling_weights", "missing", "prefix"
        )
        options["labels"] = {k: text for k, text in names.given.items() if k in known} or None
        options |= {"median": question.median or None, "before": plan.before}
        with stage("tabulating"):
            arguments = [question.frame.treatment, COVARIATES]
            self._concerns += self._run(
                call("table1", "matched", "table1", arguments, options)
            ).concerns
        concerns = pass_on(self._concerns, plan.design.remedies)
        curves = plan.design.score.curves
        compared = [
            Findings(groups, names.of_pair(at), {}, own, [])
            for at, ((_, groups), own) in enumerate(zip(plan.pairs, pairs, strict=True), 1)
        ]
        return Findings(
            self._groups,
            names,
            medians,
            outcomes,
            concerns,
            set_aside,
            curves,
            compared,
            plan.strata,
        )

    def _outcomes(self) -> list[OutcomeFindings]:
        plan = self._plan
        for name, route, *_ in plan.comparisons[0] if plan.comparisons else ():
            concerns = self._follow(route)
            self._concerns += _noted(concerns, f"That is in the {name} analysis.", name)
        return [self._outcome(at, outcome) for at, outcome in enumerate(plan.outcomes, 1)]

    def _pair(self, plan: StudyPlan, groups: Groups) -> list[OutcomeFindings]:
        run, known = Run(plan, self._space, groups), len(self._concerns)
        run.steps, run._concerns = self.steps, self._concerns.copy()
        for step in plan.matching if plan.outcomes else ():
            run._run(step)
        outcomes, reference = run._outcomes(), self._question.arms[0]
        arm = plan.design.question.frame.treated
        note = f"The treated there are the arm {arm!r}, and the controls are {reference!r}."
        self._concerns += [
            concern if concern.kind in _OF_A_COLUMN else _with_note(concern, note)
            for concern in run._concerns[known:]
        ]
        return outcomes

    def _run(self, step: Step, route: Route = _MAIN) -> Result:
        self.steps += [] if step.code in [own.code for own in self.steps] else [step]
        value, concerns = self._space.run(step)
        if self._groups.copies > 1 and route.may_be_stacked:
            concerns = _noted(concerns, f"That is in the stack of {self._groups.copies} copies.")
        return Result(value, concerns)

    def _follow(self, route: Route) -> list[Concern]:
        results = [self._run(step, route) for step in route.steps]
        return [concern for result in results[route.quiet_steps :] for concern in result.concerns]

    @np.errstate(all="ignore")
    def _sift(self, concerns: list[Concern]) -> list[Concern]:
        """Keeps the design's concerns, but for a separation that cannot move the estimate."""
        groups, phases, set_aside = self._groups, self._groups.description.phases, []
        for concern in concerns:
            if concern.kind == "separation" and concern.columns and groups.scores is not None:
                before, after = separated_people(phases, groups.scores)
                targets = TARGET_GROUPS[groups.description.estimand]
                involved = concern._replace(people=int(max(before[targets].sum(), after.sum())))
                everyone = concern._replace(people=int(before.sum()))
                is_rare = before.sum() <= _MOST_SEPARATED * groups.counts[0].sum() * groups.copies
                if before.any() and is_a_handful(involved if is_rare else everyone, groups):
                    set_aside.append(everyone)
                    continue
            if concern.kind == "inflated SD" and set_aside and groups.scores is not None:
                gaps = score_gaps(phases, groups.scores)
                if gaps and gaps[1].max() <= MOST_GAP:  # The wider penalty has done no harm.
                    continue
            self._concerns.append(concern)
        return set_aside

    def _outcome(self, at: int, plan: OutcomePlan) -> OutcomeFindings:
        question, design = self._question, self._plan.design
        main_one = Beside(design.main, _MAIN, effect_step(design, at, plan))
        with stage(f"estimating the effect on {plan.name}"):
            results = {
                name: self._run(step, route)
                for name, route, step, _ in (main_one, *self._plan.comparisons[at - 1])
                if step
            }
            main, *others = (as_analysis(k, as_rows(v.value)[0]) for k, v in results.items())
            levels = [self._run(step) for step in self._plan.levels[at - 1]]
            results["subgroup"] = Result(None, [c for own in levels for c in own.concerns])
        raised, set_aside = set[str](), list[Concern]()
        for analysis, (_, concerns) in results.items():
            if analysis == "crude" and plan.options.get("dropout") is not None:
                raised.add("lost sets")  # The methods say that it does not allow for them.
            rare = [concern for concern in concerns if is_a_handful(concern, self._groups)]
            set_aside += [c for c in rare if c.people and analysis == design.main]
            # The other analyses have the same people, and so would mostly say the same again.
            concerns = [c for c in concerns if c not in rare and c.kind not in raised]
            raised |= {concern.kind for concern in concerns}
            is_plain = analysis == design.main and len(self._plan.outcomes) == 1
            note = "" if is_plain else f"That is in the {analysis} analysis of {plan.name!r}."
            self._concerns += _noted(
                concerns, note, "" if analysis == design.main else analysis, plan.name
            )
        nulls = [beside.name for beside in self._plan.comparisons[at - 1] if not beside.effect]
        others += [as_analysis(name, {}) for name in nulls]
        further = [self._further(beside) for beside in self._plan.further[at - 1]]
        subgroups = shown_levels([own.value for own in levels], self._smds)
        effect, sample = read_sample(question, plan, self._space)
        return OutcomeFindings(
            plan, effect, sample, [main], others, subgroups, None, set_aside, further, bool(nulls)
        )

    def _further(self, beside: Beside) -> Further:
        """Its concerns go beside it, and fail no check."""
        if beside.effect is None:
            return Further(as_analysis(beside.name, {}), beside.null_because)
        of_the_route, result = self._follow(beside.route), self._run(beside.effect, beside.route)
        known = {concern.kind for concern in self._concerns} | {"lost sets"}
        concerns = {
            concern.kind: concern
            for concern in (*of_the_route, *result.concerns)
            if concern.kind not in known and not is_a_handful(concern, self._groups)
        }
        analysis = as_analysis(beside.name, as_rows(result.value)[0])
        return Further(analysis, concerns=list(concerns.values()))


def _noted(
    concerns: Iterable[Concern], note: str, analysis: str = "", outcome: Hashable = None
) -> list[Concern]:
    """What is wrong with a column is so in every analysis."""
    return [
        concern
        if concern.kind in _OF_A_COLUMN
        else _with_note(concern, note)._replace(analysis=analysis, outcome=outcome)
        for concern in concerns
    ]


def _with_note(concern: Concern, note: str) -> Concern:
    return concern._replace(finding=f"{concern.finding} {note}".strip())
