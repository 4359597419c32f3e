"""Every decision of a study or a report, each with its reason."""

from abc import ABC, abstractmethod
from collections.abc import Collection, Hashable, Iterator, Mapping
from dataclasses import dataclass, fields
from typing import Any, NamedTuple

from dfmatch._analysis.diagnostics.leaving import Leaving
from dfmatch._analysis.effect.options import Effect
from dfmatch._analysis.matched.rows import MatchedFrame
from dfmatch._errors import Remedies
from dfmatch._paper.groups import Groups
from dfmatch._paper.names import Names
from dfmatch._types import Floats

BREAK = ""  # Between two paragraphs of the methods.
USUAL_TITLE = "A matched study"
TARGETS = {
    "ATT": "the average effect in the treated",
    "ATC": "the average effect in the controls",
    "ATE": "the average effect in both groups together",
    "ATO": "the average effect in the overlap of the groups",
}
TARGETS_OF_ARMS = {
    "ATE": "the average effects in the people of all the arms together",
    "ATO": "the average effects in the overlap of all the arms",
}


class Design(ABC):
    """How the groups were made alike."""

    @abstractmethod
    def sentences(self, groups: Groups, names: Names) -> Iterator[str]:
        """Those of the methods that say what was done, up to the balance, with any `BREAK`."""

    def closing(self, analyses: Collection[str]) -> Iterator[str]:
        """`analyses` names those that were carried out."""
        yield from ()

    @abstractmethod
    def advice(self, groups: Groups) -> Mapping[str, str]:
        """For each check that has a remedy: one that the user's call can take."""

    @property
    @abstractmethod
    def remedies(self) -> Remedies:
        """The same, for each kind of warning whose own remedy is for another call."""


class Strata(NamedTuple):
    """Those of `exact=` that have both groups. A study's weighted analyses keep to them."""

    columns: list[Hashable]
    number: int
    people: Floats  # Their controls and their treated.


@dataclass(frozen=True)
class OutcomePlan:
    """A reason is empty where the usual choice, or the user's own, was taken."""

    name: Hashable
    options: Mapping[str, Any]  # The arguments of `effect`.
    leaving: Leaving | None = None  # Unless no one left, or the user named a model of it.
    is_negative_control: bool = False
    has_gaps: bool = False  # Whether anyone in the design lacks it.
    jackknife_because: str = ""
    plain_because: str = ""  # Why its model may have no curves.
    unadjusted_because: str = ""

    def effect(self, frame: MatchedFrame) -> Effect:
        own = self.options.keys() & {own.name for own in fields(Effect)}
        options: dict[str, Any] = {"time": None, "measure": "difference"} | {
            k: self.options[k] for k in own
        }
        if options.get("curves") is None:
            options["curves"] = False
        return Effect(matched=frame, outcome=self.name, details=True, **options)


@dataclass(frozen=True)
class Plan:
    title: str
    design: Design
    outcomes: tuple[OutcomePlan, ...]
    subgroups: tuple[Hashable, ...] = ()
    empty_rows: int = 0  # That were left out first.
