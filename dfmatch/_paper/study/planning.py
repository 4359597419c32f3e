"""From a question to a plan. To decide, it may try a step, which then need not be run again."""

from collections.abc import Hashable
from dataclasses import dataclass, replace

import numpy as np
import polars as pl

from dfmatch._analysis.tables.balance import Balance
from dfmatch._backends.base import unused_name
from dfmatch._backends.scope import Scope
from dfmatch._columns.field import is_text
from dfmatch._columns.strata import number_strata
from dfmatch._columns.text import MOST_RARE_LEVELS
from dfmatch._design.classes.rows import UsableRows
from dfmatch._design.matching.method import Scores
from dfmatch._design.matching.optimal.balanced import default_tolerance
from dfmatch._design.scoring.curves import TooWideForCurves
from dfmatch._errors import MatchError
from dfmatch._paper.groups import MOST_TABLE_ROWS, Groups, read_groups
from dfmatch._paper.plan import Plan
from dfmatch._paper.study.designs import BalancedPairs, FullSets, Score, StudyDesign
from dfmatch._paper.study.imputation import COPIES, Imputation, plan_imputation
from dfmatch._paper.study.outcomes import OutcomePlanner
from dfmatch._paper.study.question import Question
from dfmatch._paper.study.steps import (
    COLLECT,
    COVARIATES,
    Step,
    Variable,
    Workspace,
    call,
    definition,
    has_a_value,
    rows_with_a_value,
)
from dfmatch._progress import stage


@dataclass(frozen=True, kw_only=True)
class StudyPlan(Plan):
    design: StudyDesign
    matching: tuple[Step, ...]  # From the user's frame to `matched`.
    comparisons: dict[str, tuple[Step, ...]]  # The steps to each other frame that is analysed.
    before: Variable | None  # It is needed only if no row is left unmatched.


def make_plan(question: Question, space: Workspace) -> tuple[StudyPlan, Groups]:
    """Also the matched groups, on whose sizes each outcome's model depends."""
    steps, empty_rows = _prepare(question, space)
    imputation = None
    if question.missing == "impute":
        imputation = plan_imputation(question, space.scope("df"))
        question = replace(question, frame=replace(question.frame, imputations=imputation.column))
        steps.append(imputation.step)
        space.run(imputation.step)
    with stage("scoring"):
        score = _choose_score(question, space, imputation)
    design = _choose_design(score, space)
    with stage("matching"):
        space.run(design.step)
    with stage("describing the groups"):
        scope, frame = space.scope("matched"), question.frame
        weights = scope.backend.field(frame.prefix + "weight", "match").values
        before = None if weights is not None and (weights == 0).any() else Variable("scored")
        balance = Balance(
            matched=frame,
            covariates=question.covariates,
            before=space.resolved(before),
            estimand=question.estimand,
            missing=question.gap_policy,
        )
        groups = read_groups(scope, balance, score.column)
    plan = StudyPlan(
        question.title,
        outcomes=OutcomePlanner(design, space, groups).plans(),
        subgroups=tuple(question.subgroups),
        empty_rows=empty_rows,
        filled=imputation.filled if imputation else None,
        design=design,
        matching=(*steps, score.step, design.step),
        comparisons=_comparisons(design, space) if question.outcomes else {},
        before=before,
    )
    return plan, groups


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


def _choose_score(question: Question, space: Workspace, imputation: Imputation | None) -> Score:
    names = space.scope("df").backend.names
    column = f"{unused_name(names)}_score" if "propensity" in names else "propensity"
    score = Score(question, column, imputation)
    try:
        space.run(score.step)
    except TooWideForCurves:
        score = replace(score, has_curves=False)
        space.run(score.step)
    return score


def _choose_design(score: Score, space: Workspace) -> StudyDesign:
    question, frame = score.question, score.question.frame
    if question.estimand == "ATE":
        return FullSets(score)
    scope = replace(space.scope("scored"), key_names=tuple(question.exact))
    inputs = Scores(frame.treatment, frame.treated, "skip", score.column).inputs(scope)
    sampling = scope.sampling_weights(frame.sampling_weights)
    rows = UsableRows(
        inputs, scope.backend.collect([*inputs.fields, *filter(None, [sampling])]), sampling
    )
    is_target = rows.is_treated == (question.estimand == "ATT")
    weights = np.ones(len(is_target)) if rows.sizes is None else rows.sizes
    weights = weights[is_target]  # Every imputed copy has the same, so the first stands for all.
    weights = weights[: len(weights) // COPIES] if score.imputation else weights
    return BalancedPairs(score, default_tolerance(weights))


def _comparisons(design: StudyDesign, space: Workspace) -> dict[str, tuple[Step, ...]]:
    """Both leave out those who have no score, as the match does."""
    question, score = design.question, design.score.column
    treatment, options = question.frame.treatment, question.options("prefix") | question.skipping
    field = space.scope("scored").backend.field(score, "score")
    crude = [call("crude", "df", "weight", [treatment], {"balance": [], **options})]
    if field.values is not None and field.values.null_count() + field.values.is_nan().sum():
        crude = [
            rows_with_a_value("included", "scored", space.variables["scored"], [field.position]),
            call("crude", "included", "weight", [treatment], {"balance": [], **options}),
        ]
    options["estimand"] = design.comparison_weights[0]
    weighted = call("weighted", "scored", "weight", [treatment, score], options, question.copy_keys)
    return {"crude": tuple(crude), "weighted": (weighted,)}
