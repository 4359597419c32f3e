"""The covariates to balance, and how closely."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

from dfmatch._arguments import as_amount
from dfmatch._backends.scope import Scope
from dfmatch._columns.field import Field
from dfmatch._errors import MatchError

Tolerance = float | Mapping[Any, float] | None


@dataclass(frozen=True)
class Tolerances:
    covariates: dict[Field, bool]
    formula: str | None
    overall: float | None
    by_name: dict[str, float]

    def of(self, name: str, default: float) -> float:
        return self.by_name.get(name, default if self.overall is None else self.overall)


def tolerances_for(
    scope: Scope, treatment: Field, covariates: object, tolerance: Tolerance, argument: str
) -> Tolerances:
    selection = scope.selection(covariates, argument)
    if treatment.name in selection.columns:
        raise MatchError(f"{treatment} is among the covariates to balance. Leave it out of them.")
    fields = scope.covariates(selection)
    if not isinstance(tolerance, Mapping):
        overall = None if tolerance is None else as_amount("tolerance", tolerance, finite=True)
        return Tolerances(fields, selection.formula, overall, {})
    names = list(map(str, selection.columns))
    if selection.formula:
        from dfmatch._columns.formulas.terms import other_terms

        names += map(str, other_terms(selection.formula))
    for name in tolerance:
        if str(name) not in names:
            raise MatchError(
                f"tolerance names {name!r}, which is not among the covariates to balance: "
                f"{', '.join(map(repr, names))}. Mend its spelling, or list it there too."
            )
    by_name = {
        str(name): as_amount(f"tolerance[{name!r}]", value, finite=True)
        for name, value in tolerance.items()
    }
    return Tolerances(fields, selection.formula, None, by_name)
