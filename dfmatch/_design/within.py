"""The argument `within`: limits on how far partners may differ in other columns."""

from collections.abc import Mapping
from datetime import timedelta
from typing import Any

from dfmatch._arguments import as_limit
from dfmatch._backends.scope import Scope
from dfmatch._columns.field import Field
from dfmatch._columns.times import Bound, plain_limit
from dfmatch._errors import MatchError

Within = Mapping[Any, float | timedelta] | None


def check_within(within: object) -> None:
    if not isinstance(within, Mapping | None):
        raise MatchError(f"within must map columns to limits, as {{'age': 2}}, not {within!r}.")


def within_limits(scope: Scope, within: Within) -> tuple[dict[Field, float], tuple[Bound, ...]]:
    limits, bounds = {}, []
    for column, given in (within or {}).items():
        field, name = scope.amounts(column, "within"), f"within[{column!r}]"
        limit = as_limit(name, given, finite=True)
        limits[field] = plain_limit(limit)
        bounds.append(Bound(field, name, limit))
    return limits, tuple(bounds)
