"""The arguments that the scoring verbs share, and the columns that they name."""

from collections.abc import Hashable, Iterable
from dataclasses import dataclass

from dfmatch._arguments import check_choice, check_flag
from dfmatch._backends.scope import Scope
from dfmatch._backends.shapes import Reading
from dfmatch._columns.covariates import Selection
from dfmatch._columns.field import Field
from dfmatch._errors import MatchError
from dfmatch._types import MissingCovariates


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
    score: Field | None = None  # For `weight`, which fits no model of the treatment.

    @property
    def reading(self) -> Reading:
        fields = [
            self.treatment,
            *self.keys,
            *self.covariates,
            *filter(None, [self.sampling, self.score]),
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

    def __post_init__(self) -> None:
        check_choice("missing", self.missing, MissingCovariates)
        check_flag("curves", self.curves)

    def fields(self, scope: Scope) -> ModelFields:
        treatment = scope.treatment(self.treatment, self.treated)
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
        )
