"""The arguments that the scoring verbs share, and the columns that they name."""

from collections.abc import Hashable, Iterable
from dataclasses import dataclass
from typing import Any

from dfmatch._arguments import check_choice, check_flag
from dfmatch._backends.scope import Scope
from dfmatch._backends.shapes import Reading
from dfmatch._columns.arms import as_arms
from dfmatch._columns.covariates import Selection
from dfmatch._columns.field import Field
from dfmatch._errors import MatchError
from dfmatch._types import Arms, MissingCovariates


@dataclass(frozen=True)
class ModelFields:
    treatment: Field
    treated: object
    keys: tuple[Field, ...]
    covariates: dict[Field, bool]
    selection: Selection
    missing: MissingCovariates
    sampling: Field | None
    curves: bool
    arms: Arms = ()
    # For `weight`, which fits no model of the treatment: one, or one for each arm.
    scores: tuple[Field, ...] = ()

    @property
    def group_count(self) -> int:
        return len(self.arms) or 2

    @property
    def reading(self) -> Reading:
        fields = [
            self.treatment,
            *self.keys,
            *self.covariates,
            *filter(None, [self.sampling]),
            *self.scores,
        ]
        return Reading(fields, self.treated, self.keys)


@dataclass
class TreatmentModel:
    """The arguments that say what is modelled."""

    treatment: Hashable
    covariates: Iterable[Hashable] | str
    treated: object
    missing: MissingCovariates
    sampling_weights: Hashable | None
    curves: bool
    arms: Any = None

    def __post_init__(self) -> None:
        check_choice("missing", self.missing, MissingCovariates)
        check_flag("curves", self.curves)
        self.arms = as_arms(self.arms, self.treated)

    def fields(self, scope: Scope) -> ModelFields:
        treatment = scope.treatment(self.treatment, self.treated, self.arms)
        selection = scope.selection(self.covariates)
        if self.treatment in selection.columns:
            raise MatchError(f"{treatment} is among the covariates. Leave it out of them.")
        covariates = scope.covariates(selection)
        keys, sampling = scope.keys(), scope.sampling_weights(self.sampling_weights)
        return ModelFields(
            treatment,
            self.treated,
            keys,
            covariates,
            selection,
            self.missing,
            sampling,
            self.curves,
            self.arms,
        )
