"""The arguments that bring other columns into a match: `distance` and `within`."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import partial

from dfmatch._backends.scope import Scope
from dfmatch._backends.shapes import Needs
from dfmatch._calipers import Column, Lipschitz, Piecewise, Smallest
from dfmatch._columns.field import Data, Field, check_distinct
from dfmatch._columns.inputs import Inputs, Whole
from dfmatch._columns.selection import select_covariates
from dfmatch._columns.shards import Shards
from dfmatch._design.matching.method import PartnerMethod
from dfmatch._design.within import Within, check_within, within_limits
from dfmatch._distances import Distance, Mahalanobis
from dfmatch._engine.distances.coordinates import basis_of, check_coordinate
from dfmatch._engine.sample import read_sample
from dfmatch._errors import MatchError


@dataclass(kw_only=True)
class ColumnsMethod(PartnerMethod):
    distance: Distance | None
    within: Within

    def __post_init__(self) -> None:
        super().__post_init__()
        check_within(self.within)
        if self.distance is None:
            return
        if not isinstance(self.distance, Distance):
            raise MatchError(
                f"distance={self.distance!r} is not a distance. Use dfmatch.Mahalanobis(columns) "
                "or dfmatch.Euclidean(columns)."
            )
        if isinstance(self.caliper, Smallest | Lipschitz | Piecewise | Column):
            raise MatchError(
                f"distance= cannot go with a {type(self.caliper).__name__} caliper. Use a number "
                "or SD."
            )
        if self.scores.score is None and (self.caliper is not None or self.scores.scale != "score"):
            raise MatchError(
                "caliper= and scale= are about the score, and there is none. Pass one, or bound "
                "the distance itself with its limit=."
            )

    @property
    def may_lack_score(self) -> bool:
        return self.distance is not None

    @property
    def measures_score(self) -> bool:
        return self.distance is None

    def needs(self) -> Needs:
        if isinstance(self.distance, Mahalanobis) and self.distance.ranks:
            return super().needs()._replace(whole_table="Mahalanobis with ranks=True")
        return super().needs()

    def overview(self, inputs: Inputs) -> Callable[[Shards[Data]], object] | None:
        if not isinstance(self.distance, Mahalanobis):
            return None
        read = partial(read_sample, replace(inputs, seed=None), whole=Whole())
        return lambda shards: basis_of(shards.map(read))

    def inputs(self, scope: Scope) -> Inputs:
        if self.scores.score is None and self.distance is None and None not in scope.backend.names:
            raise MatchError("there is nothing to match on. Pass a score column, or distance=.")
        inputs = super().inputs(scope)
        within, bounds = within_limits(scope, self.within)
        return replace(
            inputs,
            within=within,
            bounds=(*inputs.bounds, *bounds),
            coordinates=self._coordinates(scope, inputs),
        )

    def _coordinates(self, scope: Scope, inputs: Inputs) -> tuple[Field, ...]:
        if self.distance is None:
            return ()
        names = list(self.distance.columns)
        selection = select_covariates(names, scope.backend.names, "distance")
        check_distinct(names, "is twice in the distance. List it once.")
        if inputs.treatment.name in selection.columns:
            raise MatchError(f"{inputs.treatment} is in the distance. Leave it out.")
        fields = tuple(scope.covariates(selection))
        for field in fields:
            check_coordinate(self.distance, field)
        return fields
