"""Each row's fitted probability of treatment."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import partial
from itertools import pairwise
from typing import Any

import numpy as np
import polars as pl

from dfmatch._arguments import check_text
from dfmatch._columns.field import Data
from dfmatch._engine.regression.fit import Fit
from dfmatch._errors import MatchError
from dfmatch._progress import counted
from dfmatch._types import Floats
from dfmatch._verbs.scope import Scope
from dfmatch._verbs.scoring.remembered import Remembered
from dfmatch._verbs.scoring.separation import warn_of_separation
from dfmatch._verbs.scoring.treatment_model import ModelFields, ModelRows, TreatmentModel
from dfmatch._verbs.scoring.user_model import (
    classifier_scores,
    fix_randomness,
    own_copy,
    weight_argument,
)

_ROUNDS_TO_CERTAINTY = 36.7  # Beyond this logit, a probability or its complement is 1.


@dataclass(kw_only=True)
class Propensity:
    of: TreatmentModel
    model: Any
    name: str

    def __post_init__(self) -> None:
        check_text("name", self.name)
        self.model = None if self.model is None else own_copy(self.model)

    def run(self, scope: Scope) -> Any:
        backend = scope.local("propensity")
        if self.name in backend.names:
            raise MatchError(
                f"the frame already has a column {self.name!r}. Pass another name=, or drop it."
            )
        fields = self.of.fields(scope)
        if fields.sampling and self.model is not None:
            weight_argument(self.model)
        compute: Callable[[Data], pl.Series] = partial(_scores, fields, self.model)
        if backend.runs_later and (self.model is not None or fields.selection.code):
            fix_randomness(self.model)
            compute = Remembered(compute)
        return backend.with_scores(self.name, fields.fields, compute)


def _scores(fields: ModelFields, classifier: Any, data: Data) -> pl.Series:
    study = ModelRows(fields, data)
    scores = np.empty(len(study.is_treated))
    if classifier is None:
        _fit_logistic(study, scores)
    else:
        for at, (start, stop) in enumerate(counted("fitting", list(pairwise(study.starts)))):
            is_treated = study.is_treated[start:stop]
            scores[start:stop] = classifier_scores(
                classifier,
                study.model,
                study.rows(at),
                is_treated,
                None if study.weights is None else study.weights[start:stop],
            )
    return pl.Series(study.in_input_order(scores), nan_to_null=True)


def _fit_logistic(study: ModelRows, scores: Floats) -> None:
    from scipy.special import expit

    is_separated = np.zeros(len(study.first_rows), bool)

    def use(fit: Fit, strata: slice, rows: slice) -> None:
        logits = fit.linear()
        expit(logits, out=scores[rows])
        largest = np.maximum.reduceat(np.abs(logits, out=logits), fit.batch.starts[:-1])
        is_separated[strata] = fit.is_separated | (largest > _ROUNDS_TO_CERTAINTY)

    study.fit(use)
    warn_of_separation(study, is_separated, "their scores are near 0 or 1")
