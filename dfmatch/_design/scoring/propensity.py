"""Each row's fitted probability of treatment."""

from dataclasses import dataclass
from functools import partial
from itertools import pairwise
from typing import Any

import numpy as np
import polars as pl

from dfmatch._arguments import check_text
from dfmatch._backends.scope import Scope
from dfmatch._columns.arms import score_names
from dfmatch._columns.shards import Held, Shards, Table, by_row, whole_table
from dfmatch._design.scoring.arms import arm_scores
from dfmatch._design.scoring.curves import curve_names, curved, note_curves
from dfmatch._design.scoring.model_rows import ModelRows
from dfmatch._design.scoring.model_sample import ModelSample
from dfmatch._design.scoring.overfitting import warn_if_memorised
from dfmatch._design.scoring.remembered import Remembered
from dfmatch._design.scoring.separation import warn_of_fit
from dfmatch._design.scoring.treatment_model import ModelFields, TreatmentModel
from dfmatch._design.scoring.user_model import (
    classifier_scores,
    cloned,
    fix_randomness,
    weight_argument,
)
from dfmatch._errors import MatchError
from dfmatch._progress import counted
from dfmatch._statistics.regression.diagnosis import Diagnosis, diagnose
from dfmatch._statistics.regression.fit import Fit
from dfmatch._statistics.regression.logistic import expit
from dfmatch._types import Floats

_ROUNDS_TO_CERTAINTY = 36.7  # Beyond this logit, a probability or its complement is 1.


@dataclass(kw_only=True)
class Propensity:
    regression: TreatmentModel
    model: Any
    name: str

    def __post_init__(self) -> None:
        check_text("name", self.name)
        if self.regression.curves and self.model is not None:
            raise MatchError(
                "curves=True adds terms to the logistic regression, and cannot go with model=. "
                "Drop one of the two."
            )
        if self.regression.arms and self.model is not None:
            raise MatchError(
                "arms= fits a multinomial logistic regression, and cannot go with model=. Drop "
                "it, or add your model's scores yourself, in a column for each arm."
            )
        self.model = None if self.model is None else cloned(self.model)

    def run(self, scope: Scope) -> Any:
        backend = scope.backend
        if self.model is not None:
            backend.require_whole_table(
                "propensity with model=",
                "Leave it out for logistic regression, or add a score with Spark's own models.",
            )
        names = score_names(self.name, self.regression.arms)
        if taken := scope.taken_names("", names):
            raise MatchError(
                f"the frame already has a column {taken[0]!r}. Pass another name=, or drop it."
            )
        fields = self.regression.fields(scope)
        if fields.sampling and self.model is not None:
            weight_argument(self.model)
        compute = partial(_scores, fields, self.model)
        if backend.runs_later and (self.model is not None or fields.selection.code):
            fix_randomness(self.model)
            remembered = Remembered(lambda data: compute(whole_table(data)).whole)
            return backend.with_fitted(
                names, fields.reading, lambda table: table.shards.map(remembered)
            )
        return backend.with_fitted(names, fields.reading, compute)


def _scores(fields: ModelFields, classifier: Any, table: Table) -> Shards[list[pl.Series]]:
    sample = ModelSample(fields, table)
    if fields.arms:
        rows, is_empty = sample.rows.whole, not len(sample.first_rows)
        by_arm = np.empty((len(fields.arms), 0)) if is_empty else arm_scores(fields, sample).T
        return Held([pl.Series(rows.in_input_order(own), nan_to_null=True) for own in by_arm])
    if classifier is None and len(sample.first_rows):
        scores = _logistic_scores(sample, fields.curves)
    else:  # With no stratum to fit, this gives no scores.
        scores = sample.rows.array(partial(_users_scores, classifier))
    return sample.rows.map(
        lambda rows, values: [pl.Series(rows.in_input_order(values), nan_to_null=True)], scores
    )


def _users_scores(classifier: Any, rows: ModelRows) -> Floats:
    scores = np.empty(len(rows.is_treated))
    for at, (start, stop) in enumerate(counted("fitting", list(pairwise(rows.starts)))):
        weights = None if rows.weights is None else rows.weights[start:stop]
        scores[start:stop] = classifier_scores(
            classifier, rows.model, rows.rows(at), rows.is_treated[start:stop], weights
        )
    warn_if_memorised(classifier, rows, scores)
    return scores


def _logistic_scores(sample: ModelSample, curves: bool) -> Floats:
    def use(plain: Fit) -> tuple[Floats, Diagnosis, list[str], list[int]]:
        selected = curved(plain) if curves else None
        fit = selected.fit if selected else plain
        logits = fit.linear_predictor
        certain = fit.matrix.total(
            (logits > _ROUNDS_TO_CERTAINTY) | (logits < -_ROUNDS_TO_CERTAINTY)
        )
        diagnosis = diagnose(plain)._replace(has_failed=fit.has_failed | (certain > 0))
        names = curve_names(plain, selected) if selected else []
        return by_row(expit, logits), diagnosis, names, [len(plain.matrix.coding.layout.dense)]

    scores, diagnosis, names, widths = sample.fit(use)
    note_curves(names, max(widths))
    warn_of_fit(sample, diagnosis, "their scores are near 0 or 1")
    return scores
