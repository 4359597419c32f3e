"""From a question to a plan. To decide, it may try a step, which then need not be run again."""

from collections.abc import Hashable
from contextlib import suppress
from dataclasses import dataclass, replace

import numpy as np
import polars as pl

from dfmatch._analysis.tables.balance import Balance
from dfmatch._backends.scope import Scope
from dfmatch._columns.field import is_text
from dfmatch._columns.numbers import read_numbers
from dfmatch._columns.strata import number_strata
from dfmatch._columns.text import MOST_RARE_LEVELS
from dfmatch._errors import MatchError
from dfmatch._paper.groups import MOST_TABLE_ROWS, Groups, as_a_pair, read_groups, with_arm_scores
from dfmatch._paper.plan import Plan, Strata
from dfmatch._paper.plots.balance import USUAL_LIMIT
from dfmatch._paper.study.comparisons import Beside, Comparer
from dfmatch._paper.study.designs.arms import ArmPair, ArmWeights
from dfmatch._paper.study.designs.base import StudyDesign
from dfmatch._paper.study.designs.choice import choose_design, choose_score
from dfmatch._paper.study.designs.matches import BalancedPairs
from dfmatch._paper.study.designs.score import SCORE_TERMS
from dfmatch._paper.study.imputation import plan_imputation
from dfmatch._paper.study.levels import subgroup_steps
from dfmatch._paper.study.outcomes import OutcomePlanner
from dfmatch._paper.study.question import WITH_A_STRATUM, Question
from dfmatch._paper.study.steps import (
    COLLECT,
    COVARIATES,
    Step,
    Variable,
    Workspace,
    definition,
    has_a_value,
    rows_with_a_value,
)
from dfmatch._paper.study.strata import StratumColumn, has_room_for_terms
from dfmatch._progress import stage

_CLEARLY_BETTER = 2 / 3  # As a share of the largest SMD.


@dataclass(frozen=True, kw_only=True)
class StudyPlan(Plan):
    design: StudyDesign
    matching: tuple[Step, ...]  # From the user's frame to `matched`.
    before: Variable | None = None  # It is needed only if no row is left unmatched.
    comparisons: tuple[list[Beside], ...] = ()  # For each outcome: its other rows of `effects`,
    further: tuple[list[Beside], ...] = ()  # and its rows of `other_effects`.
    levels: tuple[list[Step], ...] = ()  # For each outcome: the calls for its subgroups.
    strata: Strata | None = None
    # With several arms, the outcomes are in a plan for each comparison.
    pairs: tuple[tuple["StudyPlan", Groups], ...] = ()


def make_plan(question: Question, space: Workspace) -> tuple[StudyPlan, Groups]:
    """Also the matched groups, on whose sizes each outcome's model depends."""
    steps, empty_rows = _prepare(question, space)
    plan, groups, balance = _designed(question, space, steps, empty_rows)
    if more := _strata_for_the_score(plan.design, space, groups):
        stratified = replace(question, has_strata_in_score=True)
        trial = Workspace(space.variables["df"])
        trial.run(definition(COVARIATES.name, question.covariates))
        with suppress(MatchError):  # With those terms, the score may separate the groups.
            for step in more:
                trial.run(step)
            second = _designed(stratified, trial, [*steps, *more], empty_rows)
            if _largest_smd(second[1]) < _CLEARLY_BETTER * _largest_smd(groups):
                plan, groups, balance = second
                space.adopt(trial)
    if not isinstance(plan.design, ArmWeights):
        return _with_outcomes(plan, space, groups, groups), groups
    pairs = tuple(_of_a_pair(plan, pair, space, balance, groups) for pair in plan.design.pairs)
    return replace(plan, pairs=pairs), groups


def _designed(
    question: Question, space: Workspace, steps: list[Step], empty_rows: int
) -> tuple[StudyPlan, Groups, Balance]:
    """The plan up to its match or weights, after those first `steps`."""
    imputation = None
    if question.missing == "impute":
        imputation = plan_imputation(question, space.scope("df"))
        question = replace(question, frame=replace(question.frame, imputations=imputation.column))
        steps = [*steps, imputation.step]
        space.run(imputation.step)
    with stage("scoring"):
        score = choose_score(question, space, imputation)
    design = choose_design(score, space)
    with stage("weighting" if question.protocol.has_weights else "matching"):
        space.run(design.step())
    with stage("describing the groups"):
        scope, frame = space.scope("matched"), question.frame
        weights = scope.backend.field(frame.prefix + "weight", "match").values
        is_own = question.protocol.has_weights or (weights is not None and (weights == 0).any())
        before = None if is_own else Variable("scored")
        balance = Balance(
            matched=frame,
            covariates=question.covariates,
            before=space.resolved(before),
            estimand=question.estimand,
            missing=question.gap_policy,
        )
        groups = read_groups(scope, balance, None if question.arms else score.column)
        groups = replace(groups, filled=imputation.filled) if imputation else groups
        groups = with_arm_scores(groups, scope, score.columns) if question.arms else groups
    plan = StudyPlan(
        question.title,
        outcomes=(),
        subgroups=tuple(question.subgroups),
        empty_rows=empty_rows,
        design=design,
        matching=(*steps, score.step, design.step()),
        before=before,
    )
    return plan, groups, balance


def _strata_for_the_score(design: StudyDesign, space: Workspace, groups: Groups) -> list[Step]:
    """Where the covariates differ between strata, a score without them has the wrong slopes.

    These steps add their column to the frame. There are none unless the match is out of balance,
    the score is ours to choose, and every stratum can have a term.
    """
    question, protocol = design.question, design.question.protocol
    may_change = (
        protocol.curves and protocol.score is None and not isinstance(design, BalancedPairs)
    )
    if not (question.exact and may_change):
        return []
    if _largest_smd(groups) <= USUAL_LIMIT:
        return []
    column = StratumColumn(question, space, "df")
    strata = column.strata()
    keeps_everyone = strata.people.sum() == len(space.variables["df"])
    return (
        column.steps(WITH_A_STRATUM, SCORE_TERMS)
        if keeps_everyone and has_room_for_terms(strata)
        else []
    )


def _largest_smd(groups: Groups) -> float:
    sizes = np.abs([row.smds[1] for row in groups.shown.covariates])
    return float(np.fmax.reduce(sizes, axis=None, initial=0))


def _of_a_pair(
    plan: StudyPlan, design: ArmPair, space: Workspace, balance: Balance, everyone: Groups
) -> tuple[StudyPlan, Groups]:
    (step,), question = design.narrowed("matched", space), design.question
    space.run(step)
    scope, columns = space.scope(step.target), design.score.columns
    groups = read_groups(scope, replace(balance, matched=question.frame), None)
    groups = as_a_pair(groups, scope, [columns[0], columns[design.at]], len(columns) - 1)
    plan = replace(plan, design=design, matching=(step,))
    return _with_outcomes(plan, space, groups, everyone), groups


def _with_outcomes(
    plan: StudyPlan, space: Workspace, groups: Groups, everyone: Groups
) -> StudyPlan:
    """`everyone` has the other arms too, if there are any."""
    design, outcomes = plan.design, OutcomePlanner(plan.design, space, groups).plans()
    has_gaps = everyone.filled.people if everyone.filled else everyone.with_gaps().any()
    comparer = Comparer(design, space, everyone, bool(has_gaps))
    numbered = list(enumerate(outcomes, 1))
    with stage("comparing analyses"):
        comparisons = tuple(list(comparer.for_effects(*own)) for own in numbered)
        for step in (step for own in comparisons for beside in own for step in beside.route.steps):
            space.run(step)
        further = tuple(list(comparer.others(*own)) for own in numbered)
        levels = tuple(subgroup_steps(design.question, at, own, space) for at, own in numbered)
    plan = replace(plan, outcomes=outcomes, strata=comparer.strata if outcomes else None)
    return replace(plan, comparisons=comparisons, further=further, levels=levels)


def _prepare(question: Question, space: Workspace) -> tuple[list[Step], int]:
    steps = [COLLECT] if isinstance(space.variables["df"], pl.LazyFrame) else []
    frame = space.run(COLLECT).value if steps else space.variables["df"]
    scope = space.scope("df")
    covariates = scope.selection(question.covariates).columns
    names = [question.frame.treatment, *covariates, *question.other_columns]
    positions = sorted({scope.backend.field(name, "study").position for name in names})
    if empty_rows := int(np.count_nonzero(~has_a_value(frame, positions))):
        steps.append(rows_with_a_value("df", "df", frame, positions))
    _refuse_ids(scope, covariates)
    steps.append(definition(COVARIATES.name, question.covariates))
    for step in steps:
        space.run(step)
    if question.protocol.score is not None:
        _check_own_score(space.scope("df"), question.protocol.score)
    return steps, empty_rows


def _refuse_ids(scope: Scope, covariates: dict[Hashable, bool]) -> None:
    """Plain text gets the same word from the score."""
    for name, is_declared in covariates.items():
        field = scope.backend.field(name, "covariate")
        if field.values is not None and (is_declared or is_text(field.dtype)):
            height = len(field.values)
            levels = np.count_nonzero(np.bincount(number_strata([field.values], height)[0]))
            is_id = levels > max(MOST_RARE_LEVELS, height // 2) and field.dtype != pl.String
            if is_id or levels > MOST_TABLE_ROWS:
                raise MatchError(
                    f"{field} has {levels:,} levels in {height:,} rows, too many to balance and "
                    "tabulate. Leave an id out, and merge rare levels or pass them as exact=."
                )


def _check_own_score(scope: Scope, name: Hashable) -> None:
    field = scope.numeric(name, "score")
    scores = read_numbers(field, scope.backend.collect([field])[field])
    if count := np.count_nonzero(~((scores > 0) & (scores < 1))):
        raise MatchError(
            f"{field} is missing, or not strictly between 0 and 1, in {count:,} rows. Pass "
            "probabilities of treatment, not logits, and filter out the rows that have none."
        )
