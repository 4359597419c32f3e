"""The arguments of `optimal`."""

from collections.abc import Hashable, Iterable
from dataclasses import dataclass, replace
from datetime import timedelta
from functools import partial

from dfmatch._arguments import as_limit
from dfmatch._backends.scope import Scope
from dfmatch._backends.shapes import Needs
from dfmatch._calipers import SD, Column, Piecewise
from dfmatch._columns.inputs import Inputs
from dfmatch._design.balancing.tolerances import Tolerance, tolerances_for
from dfmatch._design.matching.losses import warn_of_empty_rows
from dfmatch._design.matching.optimal.balanced import balanced_owners
from dfmatch._design.matching.optimal.by_distance import optimal_pairs
from dfmatch._design.matching.optimal.on_a_score import optimal_owners, owners_on_a_score
from dfmatch._design.matching.several_columns import ColumnsMethod
from dfmatch._engine.distances.cloud import Cloud
from dfmatch._engine.limit import Limit, constant_width
from dfmatch._engine.sample import Sample
from dfmatch._errors import MatchError, warn
from dfmatch._kernels.arrays import Measured, Sets
from dfmatch._types import MAX_ROWS

_RATIO_REMEDY = "Use ratio=1, or nearest(ratio=...), which gives each one partner first."


@dataclass(kw_only=True)
class Optimal(ColumnsMethod):
    penalty: float | timedelta | SD | None
    balance: Iterable[Hashable] | str | None
    tolerance: Tolerance
    sampling_weights: Hashable | None

    def __post_init__(self) -> None:
        super().__post_init__()
        if isinstance(self.caliper, Piecewise | Column):
            raise MatchError(
                f"optimal is not exact under a {type(self.caliper).__name__} caliper. Use maximal "
                "or nearest, or a number, SD or Lipschitz caliper."
            )
        if not isinstance(self.penalty, SD | None):
            self.penalty = as_limit("penalty", self.penalty)
        self._check_balance()
        if self.distance is None and self.within:
            raise MatchError(
                "optimal takes within= only with distance=. To match on the score alone, pass "
                f"distance=dfmatch.Euclidean([{self.scores.score!r}]), or use nearest."
            )
        if self.distance and isinstance(self.penalty, SD | timedelta):
            raise MatchError(
                "with distance=, the penalty is in that distance. Pass a number, not "
                f"{type(self.penalty).__name__}."
            )
        if self.distance and self.scores.score is not None and self.caliper is None:
            warn(
                "idle column",
                f"with distance= and no caliper, the score {self.scores.score!r} has no part in "
                "the match.",
                "Pass caliper=, put it among the distance's columns, or leave it out.",
            )

    def _check_balance(self) -> None:
        if self.balance is None:
            for name in ("tolerance", "sampling_weights"):
                if getattr(self, name) is not None:
                    raise MatchError(
                        f"{name}= is about balance=. Pass the covariates to balance too."
                    )
            return
        conflicts = {
            "caliper=. Use penalty= instead": self.caliper is not None,
            "distance=. Match on a score": self.distance is not None,
            "within=. Use group_by for columns that must agree": bool(self.within),
            "ratio= above 1. Match 1-to-1": self.ratio > 1,
        }
        for conflict, applies in conflicts.items():
            if applies:
                raise MatchError(f"balance= cannot go with {conflict}, or drop balance=.")

    @property
    def takes_covariate_gaps(self) -> bool:
        return self.balance is not None

    def inputs(self, scope: Scope) -> Inputs:
        inputs = super().inputs(scope)
        if self.balance is None:
            return inputs
        self._tolerances = tolerances_for(
            scope, inputs.treatment, self.balance, self.tolerance, "balance"
        )
        covariates = self._tolerances.covariates
        declared = frozenset(field for field, is_declared in covariates.items() if is_declared)
        sampling = scope.sampling_weights(self.sampling_weights)
        inputs = replace(inputs, unchecked=(sampling,) if sampling else ())
        return replace(inputs, coordinates=tuple(covariates), declared=declared, is_balanced=True)

    def in_score_units(self) -> dict[str, object]:
        return super().in_score_units() | {"penalty": None if self.distance else self.penalty}

    def needs(self) -> Needs:
        needs = super().needs()
        needs = (
            needs if self.balance is None else needs._replace(whole_table="optimal with balance=")
        )
        return needs._replace(deviation=True) if isinstance(self.penalty, SD) else needs

    def match(self, sample: Sample, limit: Limit) -> Sets | Measured:
        penalty = constant_width(self.penalty, sample)
        if self.distance:
            return self._by_distance(
                sample, Cloud(self.distance, sample, limit.width, penalty), penalty
            )
        owner = owners_on_a_score(sample, limit, self.ratio, penalty)
        if self.balance is not None:
            owner = balanced_owners(sample, owner, self._tolerances, penalty)
        if self.ratio > 1:
            warn_of_empty_rows(
                sample, owner, partial(optimal_owners, sample, limit, 1, penalty), _RATIO_REMEDY
            )
        return sample.sets(owner)

    def _by_distance(self, sample: Sample, cloud: Cloud, penalty: float) -> Measured:
        pairs = optimal_pairs(cloud, min(self.ratio, MAX_ROWS), penalty, sample)
        if self.ratio > 1:
            warn_of_empty_rows(
                sample,
                pairs.treated,
                lambda: optimal_pairs(cloud, 1, penalty).treated,
                _RATIO_REMEDY,
            )
        return cloud.measured(pairs)
