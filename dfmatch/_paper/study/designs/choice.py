"""Which score and which design a study gets."""

from dataclasses import replace

import numpy as np

from dfmatch._backends.base import unused_name
from dfmatch._columns.arms import score_names
from dfmatch._columns.numbers import read_numbers
from dfmatch._design.classes.rows import UsableRows
from dfmatch._design.matching.method import Scores
from dfmatch._design.matching.optimal.balanced import default_tolerance
from dfmatch._design.scoring.curves import noting_curves
from dfmatch._design.scoring.model_rows import LEAST_SCORE
from dfmatch._errors import Concern, MatchError
from dfmatch._paper.study.designs.arms import ArmWeights
from dfmatch._paper.study.designs.base import StudyDesign
from dfmatch._paper.study.designs.matches import BalancedPairs, FullSets, GreedySets, OptimalSets
from dfmatch._paper.study.designs.score import Score
from dfmatch._paper.study.designs.weights import EntropyWeights, ScoreWeights
from dfmatch._paper.study.imputation import Imputation
from dfmatch._paper.study.question import Question
from dfmatch._paper.study.steps import Workspace
from dfmatch._types import Arms

_DESIGNS: dict[object, type[StudyDesign]] = {
    "optimal": OptimalSets,
    "nearest": GreedySets,
    "full": FullSets,
    "weight": ScoreWeights,
    "entropy": EntropyWeights,
}


def free_score_name(space: Workspace, arms: Arms = ()) -> str:
    names = space.scope("df").backend.names
    is_taken = any(name in names for name in score_names("propensity", arms))
    return f"{unused_name(names)}_score" if is_taken else "propensity"


def choose_score(question: Question, space: Workspace, imputation: Imputation | None) -> Score:
    own = question.protocol.score
    score = Score(
        question,
        free_score_name(space, question.arms) if own is None else own,
        imputation,
        question.source,
    )
    with noting_curves() as searched:
        concerns = space.run(score.step).concerns
    _refuse_certain_scores(score, space, concerns)
    curves = tuple(dict.fromkeys(searched.names))
    return replace(score, curves=curves, screened=searched.screened)


def _refuse_certain_scores(score: Score, space: Workspace, concerns: list[Concern]) -> None:
    """No design takes a score of 0 or 1, and its own refusal could not say what caused that."""
    causes = [concern for concern in concerns if concern.kind in ("separation", "far value")]
    if not causes or score.question.arms:
        return
    backend = space.scope(score.target).backend
    field = backend.field(score.column, "score")
    scores = read_numbers(field, backend.collect([field])[field])
    least = LEAST_SCORE if score.question.protocol.has_weights else 0
    if count := np.count_nonzero((scores <= least) | (scores >= 1)):
        raise MatchError(
            f"{causes[-1].finding} The study cannot go on, since {count:,} scores are 0 or 1. "
            f"{causes[-1].remedy}"
        )


def choose_design(score: Score, space: Workspace) -> StudyDesign:
    protocol = score.question.protocol
    if score.question.arms:
        return ArmWeights(score)
    if protocol.method == "optimal" and protocol.ratio == 1 and protocol.caliper is None:
        return BalancedPairs(score, _tolerance(score, space))
    return _DESIGNS[protocol.method](score)


def _tolerance(score: Score, space: Workspace) -> float:
    question, frame = score.question, score.question.frame
    scope = replace(space.scope(score.target), key_names=tuple(question.exact))
    inputs = Scores(frame.treatment, frame.treated, "skip", score.column).inputs(scope)
    sampling = scope.sampling_weights(frame.sampling_weights)
    rows = UsableRows(
        inputs, scope.backend.collect([*inputs.fields, *filter(None, [sampling])]), sampling
    )
    is_target = rows.is_treated == (question.estimand == "ATT")
    weights = (np.ones(len(is_target)) if rows.sizes is None else rows.sizes)[is_target]
    # Every imputed copy has the same people, so the first stands for all.
    copies = question.copies if score.imputation else 1
    return default_tolerance(weights[: len(weights) // copies])
