"""Checks a call against a frame's schema, before any data is read."""

from collections.abc import Hashable, Iterable
from dataclasses import dataclass

from dfmatch._backends.base import Backend, LocalBackend
from dfmatch._columns.arms import check_arms
from dfmatch._columns.covariates import Selection
from dfmatch._columns.field import Field
from dfmatch._columns.numbers import check_numeric
from dfmatch._columns.selection import check_covariates, select_covariates
from dfmatch._columns.times import check_amounts
from dfmatch._columns.treatment import check_treatment
from dfmatch._errors import MatchError
from dfmatch._types import Arms


@dataclass(frozen=True)
class Scope:
    """A frame, and the names of its stratum keys."""

    backend: Backend
    key_names: tuple[Hashable, ...] = ()

    def local(self, verb: str) -> LocalBackend:
        """The back end, for a verb that needs all the rows on one machine."""
        if not isinstance(self.backend, LocalBackend):
            raise self.backend.not_offered(verb)
        return self.backend

    def taken_names(self, prefix: str, names: Iterable[str]) -> list[str]:
        added = [self.backend.fold(prefix + name) for name in names]
        return [str(name) for name in self.backend.names if self.backend.fold(name) in added]

    def require_room(self, prefix: str, names: Iterable[str]) -> None:
        """For the columns that a verb adds."""
        if taken := self.taken_names(prefix, names):
            raise MatchError(
                f"the frame already has a column {taken[0]!r}. "
                f"Pass another prefix= than {prefix!r}, or drop or rename that column."
            )

    def keys(self) -> tuple[Field, ...]:
        return tuple(self.backend.field(name, "stratum") for name in self.key_names)

    def numeric(self, name: Hashable, role: str) -> Field:
        field = self.backend.field(name, role)
        check_numeric(field)
        return field

    def amounts(self, name: Hashable, role: str) -> Field:
        """Numbers or times."""
        field = self.backend.field(name, role)
        check_amounts(field)
        return field

    def sampling_weights(self, name: Hashable | None) -> Field | None:
        return None if name is None else self.numeric(name, "sampling_weights")

    def treatment(self, name: Hashable, treated: object, arms: Arms = ()) -> Field:
        field = self.backend.field(name, "treatment")
        if arms:
            self.backend.require_whole_table("arms=")
            check_arms(field, arms)
        else:
            check_treatment(field, treated)
        return field

    def selection(self, covariates: object, argument: str = "covariates") -> Selection:
        """Of a list of names, or a formula."""
        selection = select_covariates(covariates, self.backend.names, argument)
        if selection.formula:  # Its terms may depend on all the rows, as a spline's knots do.
            self.backend.require_whole_table(
                "a formula", "Add each term as a column, and pass a list of names."
            )
        return selection

    def covariates(self, selection: Selection) -> dict[Field, bool]:
        fields = {
            self.backend.field(name, "covariate"): is_declared
            for name, is_declared in selection.columns.items()
        }
        check_covariates(fields, selection)
        return fields
