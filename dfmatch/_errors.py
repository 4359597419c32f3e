"""The one error and the one warning that users see."""

import sys
import warnings
from collections.abc import Hashable, Iterable, Iterator, Mapping
from contextlib import contextmanager
from contextvars import ContextVar
from types import FrameType
from typing import Any, Literal, NamedTuple

# Each is also the title of the check that a study or a report makes of it.
# fmt: off
Kind = Literal[
    # Of a column or a formula.
    "column type", "far value", "fill code", "formula", "competing events", "counted codes",
    "wrapped values",
    # Of a model.
    "separation", "outcome separation", "one-sided terms", "collinear terms", "one group",
    "few donors", "overfitted score",
    # Of a design.
    "row order", "lost people", "cost of balance", "inflated SD", "wide classes", "caliper's edge",
    "idle column", "all cases", "reversed score", "heavy rows", "limited weights", "estimand",
    # Of a matched frame.
    "no unmatched rows", "broken sets", "lost sets", "sampling weights", "stacked copies",
    "follow-up", "risk sets", "shared rows",
    # Of an estimate.
    "no estimate", "no error", "no events", "few events", "small groups", "short follow-up",
    "many terms", "few clusters", "confounded clusters", "heavy sets", "few followed",
    "capped weights", "impossible mean",
    "file type", "figure text",
]
# fmt: on
Remedies = Mapping[Kind, str]


class MatchError(ValueError):
    """A column, value or argument that dfmatch cannot use. The message gives the remedy."""

    _gaps: Any = None  # If it is about missing values: their counts, for other shards to add to.


class MatchWarning(UserWarning):
    """A result that may mislead. The message gives the figure, and the argument that mends it."""


class Concern(NamedTuple):
    """What a warning says. Code decides by its kind and its facts, and never by its words."""

    kind: Kind
    finding: str
    remedy: str  # For the verb that found it. Another caller words its own.
    columns: tuple[str, ...] = ()
    people: int | None = None  # Those whom it is about, if they are known.
    analysis: str = ""  # In a study: which one, if not the main one,
    outcome: Hashable = None  # and of which outcome.

    def reworded(self, remedies: Remedies) -> "Concern":
        return self._replace(remedy=remedies.get(self.kind, self.remedy))


# NumPy and the standard library wrap some of our functions.
_ON_THE_WAY = "dfmatch.", "numpy.", "contextlib", "functools"
_held: ContextVar[list[Concern] | None] = ContextVar("held", default=None)


@contextmanager
def holding_warnings() -> Iterator[list[Concern]]:
    """Lists the warnings of the work inside, and gives none. Pass on those that still apply."""
    concerns: list[Concern] = []
    token = _held.set(concerns)
    try:
        yield concerns
    finally:
        _held.reset(token)


def plural(count: int, noun: str) -> str:
    return f"{count} {noun}" if count == 1 else f"{count} {noun}s"


def warn(
    kind: Kind,
    finding: str,
    remedy: str,
    columns: Iterable[str] = (),
    people: int | None = None,
    analysis: str = "",
    outcome: Hashable = None,
) -> None:
    """Points the warning at the first caller outside dfmatch."""
    if (concerns := _held.get()) is not None:
        concerns.append(Concern(kind, finding, remedy, tuple(columns), people, analysis, outcome))
        return
    frame: FrameType | None = sys._getframe()
    level = 1
    while frame and frame.f_globals.get("__name__", "").startswith(_ON_THE_WAY):
        frame, level = frame.f_back, level + 1
    warnings.warn(f"{finding} {remedy}".strip(), MatchWarning, stacklevel=level)


def pass_on(concerns: Iterable[Concern], remedies: Remedies) -> list[Concern]:
    """Warns of each once, with the remedies of the call that the user made."""
    reworded = list(dict.fromkeys(concern.reworded(remedies) for concern in concerns))
    for concern in reworded:
        warn(*concern)
    return reworded


MatchError.__module__ = MatchWarning.__module__ = "dfmatch"
