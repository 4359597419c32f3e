"""The arguments of `weight`, and its steps."""

from collections.abc import Hashable, Iterable
from dataclasses import dataclass, replace
from functools import partial
from typing import Any

import numpy as np
import polars as pl

from dfmatch._arguments import as_quantiles, check_choice, check_flag, check_text, is_number
from dfmatch._backends.scope import Scope
from dfmatch._columns.arms import as_arms, check_estimand_of_arms, score_names
from dfmatch._columns.covariates import Selection
from dfmatch._columns.shards import Shards, Table
from dfmatch._design.scoring.model_rows import ModelRows
from dfmatch._design.scoring.treatment_model import ModelFields, TreatmentModel
from dfmatch._design.weighting.doubts import (
    warn_if_undone,
    warn_of_a_reversed_score,
    warn_of_heavy_rows,
    warn_of_misnamed_scores,
)
from dfmatch._design.weighting.sample import WeightedSample
from dfmatch._errors import MatchError
from dfmatch._statistics.weights import arm_weights, score_weights, target_weights
from dfmatch._types import Floats, MissingCovariates, WeightEstimand

_LIMIT_FEWER = (
    "Drop it, or limit fewer weights. Overlap weights are never above 1, and need no limit."
)
_STABILISE = "Drop it, or pass stabilize=True too, which puts the groups' weights on one scale."


@dataclass(kw_only=True)
class Weight:
    treatment: Hashable
    score: Hashable | None
    arms: Any
    balance: Iterable[Hashable] | str | None
    estimand: WeightEstimand
    cap: float | None
    stabilize: bool
    truncate: tuple[float, float] | None
    sampling_weights: Hashable | None
    treated: object
    missing: MissingCovariates
    prefix: str

    def __post_init__(self) -> None:
        check_choice("estimand", self.estimand, WeightEstimand)
        check_choice("missing", self.missing, MissingCovariates)
        check_text("prefix", self.prefix)
        check_flag("stabilize", self.stabilize)
        self.truncate = as_quantiles("truncate", self.truncate)
        if self.cap is not None and not (is_number(self.cap) and 0.5 <= self.cap <= 1):
            raise MatchError(f"cap must be a quantile from 0.5 to 1, as 0.99, not {self.cap!r}.")
        self.arms = as_arms(self.arms, self.treated)
        if self.arms:
            check_estimand_of_arms(self.estimand)
        if self.arms and (self.balance is not None or self.score is None):
            raise MatchError(
                "arms= weights by the scores of propensity(arms=...), and cannot go with balance=. "
                "Pass their name instead, as 'propensity'."
            )
        if self.balance is None and self.score is None:
            raise MatchError("weight needs a score, or the covariates as balance=. Pass one.")
        if self.balance is None and self.missing == "indicate":
            raise MatchError("missing='indicate' is for the covariates of balance=. Pass 'skip'.")
        if self.balance is not None and self.estimand == "ATO":
            raise MatchError(
                "balance= has no target group for estimand='ATO'. Drop it: overlap weights from a "
                "logistic score balance its covariates exactly."
            )
        for name in ("cap", "truncate"):
            if self.balance is not None and getattr(self, name) is not None:
                raise MatchError(
                    f"{name}= would undo the exact balance of balance=. Drop one of the two."
                )
        if self.cap is not None and self.truncate is not None:
            raise MatchError("cap= and truncate= both limit the weights. Drop one of the two.")

    def run(self, scope: Scope) -> Any:
        names = ["weight", "target"]
        scope.require_room(self.prefix, [*names, "id", "class"])
        fields = self._fields(scope)
        added = [self.prefix + name for name in names]
        return scope.backend.with_fitted(added, fields.reading, partial(self._columns, fields))

    def _fields(self, scope: Scope) -> ModelFields:
        treatment = scope.treatment(self.treatment, self.treated, self.arms)
        names = [] if self.score is None else score_names(self.score, self.arms)
        scores = tuple(scope.numeric(name, "score") for name in names)
        if self.balance is not None and not (isinstance(self.balance, list) and not self.balance):
            given = self.treatment, self.balance, self.treated, self.missing, self.sampling_weights
            return replace(TreatmentModel(*given, False).fields(scope), scores=scores)
        return ModelFields(
            treatment=treatment,
            treated=self.treated,
            keys=scope.keys(),
            covariates={},
            selection=Selection({}),
            missing=self.missing,
            sampling=scope.sampling_weights(self.sampling_weights),
            curves=False,
            arms=self.arms,
            scores=scores,
        )

    def _columns(self, fields: ModelFields, table: Table) -> Shards[list[pl.Series]]:
        sample = WeightedSample(fields, table)
        weights = sample.rows.array(partial(_first_weights, self.estimand))
        if sample.count:
            weights = self._refined(fields, sample, weights)
        # Each arm, weighted, stands for everyone. So any two of them do, without the others' rows.
        target = None if self.arms or self.estimand == "ATO" else self.estimand
        return sample.rows.map(partial(_in_input_order, target), weights)

    def _refined(self, fields: ModelFields, sample: WeightedSample, weights: Floats) -> Floats:
        if self.arms:
            warn_of_misnamed_scores(sample, fields.scores)
        elif fields.scores:
            warn_of_a_reversed_score(sample, fields.scores[0])
        if self.cap is not None:
            full, weights = weights, sample.capped(weights, self.cap)
            warn_if_undone(sample, full, weights, "cap", _LIMIT_FEWER)
        if fields.covariates:
            weights = sample.balanced(weights, self.estimand)
        if self.stabilize:
            weights = sample.stabilised(weights)
        if self.truncate:
            full, weights = weights, sample.truncated(weights, self.truncate)
            may_stabilise = self.estimand == "ATE" and not self.stabilize
            remedy = _STABILISE if may_stabilise else _LIMIT_FEWER
            warn_if_undone(sample, full, weights, "truncate", remedy)
        warn_of_heavy_rows(sample, weights, self.estimand)
        return weights


def _first_weights(estimand: WeightEstimand, rows: ModelRows) -> Floats:
    if rows.scores is None:
        return np.ones(len(rows.is_treated))
    if rows.scores.ndim > 1:
        return arm_weights(rows.scores, rows.groups, estimand)
    return score_weights(rows.scores, rows.is_treated, estimand)


def _in_input_order(
    target: WeightEstimand | None, rows: ModelRows, weights: Floats
) -> list[pl.Series]:
    targets = weights if target is None else target_weights(rows.is_treated, target)
    return [pl.Series(rows.in_input_order(values, 0)) for values in (weights, targets)]
