"""The columns that a matching reads."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any, NamedTuple

from dfmatch._columns.field import Field
from dfmatch._columns.times import Bound
from dfmatch._types import Ints, MissingCovariates, Numbers, Scale


@dataclass(frozen=True)
class Inputs:
    """The columns that a matching reads, and how."""

    treatment: Field
    score: Field | None  # Without one, all rows count as having the same.
    keys: tuple[Field, ...]
    treated: object
    scale: Scale
    missing: MissingCovariates
    seed: int | None = None
    # For the ATC, the groups change places: below the verbs, "treated" are then the controls.
    swapped: bool = False
    widths: Field | None = None
    within: Mapping[Field, float] = field(default_factory=dict)
    bounds: tuple[Bound, ...] = ()
    coordinates: tuple[Field, ...] = ()  # The covariates of a distance, or those to balance.
    is_balanced: bool = False
    declared: frozenset[Field] = frozenset()  # Those that a formula says are categories.
    unchecked: tuple[Field, ...] = ()  # The verb reads these itself, gaps and all.

    @property
    def fields(self) -> list[Field]:
        first = filter(None, (self.score, self.treatment, *self.keys, *self.within, self.widths))
        return [*first, *self.coordinates, *self.unchecked]


class Whole(NamedTuple):
    """What rows cannot tell of the table that they are part of. None where they are all of it."""

    deviation: float | None = None  # Of the score.
    positions: Ints | None = None  # Stands in for row numbers.
    overview: Any = None  # What the matching's own `Needs.overview` found.
    has_row_order: bool = True

    def numbers_of(self, rows: Numbers) -> Numbers:
        return rows if self.positions is None else self.positions[rows]
