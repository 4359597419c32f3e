"""The arguments of `optimal`."""

from dataclasses import dataclass
from datetime import timedelta
from functools import partial

from dfmatch._arguments import as_limit
from dfmatch._backends.shapes import Needs
from dfmatch._calipers import SD, Column, Piecewise
from dfmatch._engine.distances.cloud import Cloud
from dfmatch._engine.limit import Limit, constant_width
from dfmatch._engine.sample import Sample
from dfmatch._errors import MatchError, warn
from dfmatch._kernels.arrays import Measured, Sets
from dfmatch._types import MAX_ROWS
from dfmatch._verbs.matching.losses import warn_of_empty_rows
from dfmatch._verbs.matching.optimal.by_distance import optimal_pairs
from dfmatch._verbs.matching.optimal.on_a_score import optimal_owners, owners_on_a_score
from dfmatch._verbs.matching.several_columns import ColumnsMethod

_RATIO_REMEDY = "Use ratio=1, or nearest(ratio=...), which gives each one partner first."


@dataclass(kw_only=True)
class Optimal(ColumnsMethod):
    penalty: float | timedelta | SD | None

    def __post_init__(self) -> None:
        super().__post_init__()
        if isinstance(self.caliper, Piecewise | Column):
            raise MatchError(
                f"optimal is not exact under a {type(self.caliper).__name__} caliper. Use maximal "
                "or nearest, or a number, SD or Lipschitz caliper."
            )
        if not isinstance(self.penalty, SD | None):
            self.penalty = as_limit("penalty", self.penalty)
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
                f"with distance= and no caliper, the score {self.scores.score!r} has no part in "
                "the match. Pass caliper=, put it among the distance's columns, or leave it out."
            )

    def in_score_units(self) -> dict[str, object]:
        return super().in_score_units() | {"penalty": None if self.distance else self.penalty}

    def needs(self) -> Needs:
        needs = super().needs()
        return needs._replace(deviation=True) if isinstance(self.penalty, SD) else needs

    def match(self, sample: Sample, limit: Limit) -> Sets | Measured:
        penalty = constant_width(self.penalty, sample)
        if self.distance:
            return self._by_distance(
                sample, Cloud(self.distance, sample, limit.width, penalty), penalty
            )
        owner = owners_on_a_score(sample, limit, self.ratio, penalty)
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
