"""Weights that allow for the columns of `exact=`, as the study's match does."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from dfmatch._backends.base import unused_name
from dfmatch._columns.treatment import read_treatment
from dfmatch._errors import MatchError
from dfmatch._paper.plan import Strata
from dfmatch._paper.study.designs.base import StudyDesign
from dfmatch._paper.study.steps import (
    Step,
    Variable,
    Workspace,
    as_category,
    call,
    definition,
)

WITH_STRATA = Variable("covariates_and_strata")
_SCORED = "stratified"


@dataclass
class StratifiedWeights:
    """They come from a score that has a term for each stratum with both groups."""

    design: StudyDesign
    space: Workspace
    source: str  # The variable that holds the people who have a score.

    @cached_property
    def _prefix(self) -> str:
        """Of the columns that these steps add."""
        names = [*self.space.scope(self.source).backend.names, self.design.question.frame.prefix]
        is_taken = any(str(name).startswith("stratum_") for name in names)
        return f"{unused_name(names)}_" if is_taken else "stratum_"

    @property
    def _stratum(self) -> str:
        return self._prefix + "class"

    @property
    def _score(self) -> str:
        return self._prefix + "score"

    @cached_property
    def _classes(self) -> Step:
        question = self.design.question
        options = {"bins": "exact", **question.options("sampling_weights"), "prefix": self._prefix}
        options |= question.skipping
        arguments = [question.frame.treatment, question.exact]
        return call("classes", self.source, "coarsened", arguments, options)

    @cached_property
    def _scoring(self) -> list[Step]:
        question, like = self.design.question, self.space.variables["df"]
        selection = self.space.scope("df").selection(question.covariates)
        terms: object = [*selection.columns, self._stratum]
        if selection.formula:
            terms = f"{selection.formula} + {self._stratum}"
        options = {"curves": question.protocol.curves or None, "name": self._score}
        options |= question.options("sampling_weights", "missing")
        arguments = [question.frame.treatment, WITH_STRATA]
        return [
            self._classes,
            as_category("strata", "classes", like, self._stratum),
            definition(WITH_STRATA.name, terms),
            call(_SCORED, "strata", "propensity", arguments, options, question.copy_keys),
        ]

    def steps(self, target: str, estimand: str) -> list[Step] | None:
        """None if no such weights can be found."""
        question = self.design.question
        # Overlap weights balance the score's terms exactly. Others need help in small strata.
        balance = {"balance": [self._stratum], **question.options("sampling_weights")}
        stratified = replace(self.design.score, column=self._score, target=_SCORED)
        weights = replace(self.design, score=stratified).weights(
            target, estimand, {} if estimand == "ATO" else balance
        )
        try:
            for step in (*self._scoring, weights):
                self.space.run(step)
        except MatchError:
            return None
        return [*self._scoring, weights]

    def strata(self, copies: int) -> Strata:
        question = self.design.question
        try:
            self.space.run(self._classes)
        except MatchError:  # No stratum has both groups.
            return Strata(question.exact, 0, np.zeros(2))
        scope = self.space.scope(self._classes.target)
        treatment = scope.treatment(question.frame.treatment, question.frame.treated)
        stratum = scope.backend.field(self._stratum, "stratum")
        data = scope.backend.collect([treatment, stratum])
        is_treated, _ = read_treatment(treatment, data[treatment], question.frame.treated)
        people = np.bincount(is_treated, minlength=2) / copies
        return Strata(question.exact, len(np.unique(data[stratum].to_numpy())), people)
