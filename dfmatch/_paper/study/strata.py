"""Models that have a term for each stratum of `exact=`."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from dfmatch._analysis.effect.curved_model import FEWEST_FOR_A_TERM
from dfmatch._backends.base import unused_name
from dfmatch._columns.treatment import read_treatment
from dfmatch._errors import MatchError
from dfmatch._paper.plan import Strata
from dfmatch._paper.study.designs.base import StudyDesign
from dfmatch._paper.study.question import Question
from dfmatch._paper.study.steps import (
    Step,
    Variable,
    Workspace,
    call,
    classes_as_category,
    definition,
)

WITH_STRATA = Variable("covariates_and_strata")


def has_room_for_terms(strata: Strata) -> bool:
    return bool(FEWEST_FOR_A_TERM * strata.number <= strata.people.min())


@dataclass
class StratumColumn:
    """Keeps the strata of `source` that have both groups, and numbers them in a category."""

    question: Question
    space: Workspace
    source: str

    @cached_property
    def prefix(self) -> str:
        """Of the columns that it adds."""
        names = [*self.space.scope(self.source).backend.names, self.question.frame.prefix]
        is_taken = any(str(name).startswith("stratum_") for name in names)
        return f"{unused_name(names)}_" if is_taken else "stratum_"

    @property
    def name(self) -> str:
        return self.prefix + "class"

    @property
    def _classes(self) -> Step:
        question = self.question
        options = {"bins": "exact", **question.options("sampling_weights"), "prefix": self.prefix}
        arguments = [question.frame.treatment, question.exact]
        target = self.prefix + "classes"
        return call(target, self.source, "coarsened", arguments, options | question.skipping)

    def steps(self, target: str, terms: Variable) -> list[Step]:
        """They also define `terms` as the covariates and this column."""
        selection = self.space.scope("df").selection(self.question.covariates)
        formula = selection.formula and f"{selection.formula} + {self.name}"
        return [
            self._classes,
            classes_as_category(
                target, self._classes.target, self.space.variables["df"], self.prefix
            ),
            definition(terms.name, formula or [*selection.columns, self.name]),
        ]

    def strata(self, copies: int = 1) -> Strata:
        question = self.question
        try:
            self.space.run(self._classes)
        except MatchError:  # No stratum has both groups, or a key has a gap that is not yet filled.
            return Strata(question.exact, 0, np.zeros(2))
        scope = self.space.scope(self._classes.target)
        treatment = scope.treatment(question.frame.treatment, question.frame.treated)
        stratum = scope.backend.field(self.name, "stratum")
        data = scope.backend.collect([treatment, stratum])
        is_treated, _ = read_treatment(treatment, data[treatment], question.frame.treated)
        people = np.bincount(is_treated, minlength=2) / copies
        return Strata(question.exact, len(np.unique(data[stratum].to_numpy())), people)


def weights_in_strata(
    design: StudyDesign, column: StratumColumn, strata: Strata, target: str, estimand: str
) -> list[Step] | None:
    """From a score of their own, with a term for each stratum. None if none can be found."""
    question, score_name = design.question, column.prefix + "score"
    options = {"curves": question.protocol.curves or None, "name": score_name}
    options |= question.options("sampling_weights", "missing")
    arguments = [question.frame.treatment, WITH_STRATA]
    scoring = call("stratified", "strata", "propensity", arguments, options, question.copy_keys)
    stratified = replace(
        design, score=replace(design.score, column=score_name, target=scoring.target)
    )
    # Overlap weights balance the score's terms exactly, and others must be made to. In small strata
    # the score's slopes are too steep, so there the covariates need that too.
    balance = {"balance": [column.name], **question.options("sampling_weights")}
    if not has_room_for_terms(strata):
        balance |= {"balance": WITH_STRATA, **question.options("missing")}
    weights = stratified.weights(target, estimand, {} if estimand == "ATO" else balance)
    steps = [*column.steps("strata", WITH_STRATA), scoring, weights]
    try:
        for step in steps:
            column.space.run(step)
    except MatchError:
        return None
    return steps
