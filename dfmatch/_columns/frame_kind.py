"""What kind of matched frame some columns make."""

from collections.abc import Container, Hashable
from enum import Enum

from dfmatch._errors import MatchError


class FrameKind(Enum):
    """Each value lists the match columns that a report reads."""

    UNMATCHED = ()
    PAIRS = ("id", "weight")  # Or larger sets, in which no one recurs.
    REUSE = ("id", "weight", "row")
    RISK_SETS = ("id", "weight", "row", "case")
    CLASSES = ("class", "weight")
    WEIGHTS = ("weight", "target")  # All its rows count as one class.

    @property
    def has_sets(self) -> bool:
        return "id" in self.value

    @property
    def repeats_people(self) -> bool:
        return "row" in self.value

    @property
    def is_weighted(self) -> bool:
        return self is FrameKind.WEIGHTS

    @property
    def has_cases(self) -> bool:
        return self is FrameKind.RISK_SETS

    @property
    def participle(self) -> str:
        return "weighted" if self.is_weighted else "matched"

    @property
    def step(self) -> str:
        return "weighting" if self.is_weighted else "matching"


def frame_kind(names: Container[Hashable], prefix: str, treatment: Hashable = None) -> FrameKind:
    """Of a frame that should be matched. Risk sets are such only when their cases are compared."""
    if prefix + "id" not in names and prefix + "class" in names:
        return FrameKind.CLASSES
    if prefix + "id" not in names and prefix + "target" in names:
        return FrameKind.WEIGHTS
    if prefix + "row" not in names:
        return FrameKind.PAIRS
    return FrameKind.RISK_SETS if treatment == prefix + "case" else FrameKind.REUSE


def require_sets(
    names: Container[Hashable], prefix: str, verb: str, *, takes_classes: bool = False
) -> None:
    kind = frame_kind(names, prefix)
    if kind.is_weighted or not (kind.has_sets or takes_classes):
        shown = "is weighted, as {!r} shows" if kind.is_weighted else "has classes, in {!r}"
        column = prefix + ("target" if kind.is_weighted else "class")
        raise MatchError(
            f"{verb} needs matched sets, and this frame {shown.format(column)}. Match with optimal "
            "or nearest."
        )
