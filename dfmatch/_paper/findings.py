"""What carrying out a plan has found."""

from collections.abc import Hashable, Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from dfmatch._analysis.effect.options import Effect
from dfmatch._analysis.effect.sample import EffectSample
from dfmatch._analysis.effect.spec import EffectSpec
from dfmatch._analysis.effect.term_text import split_terms
from dfmatch._analysis.tables.events import event_rows
from dfmatch._errors import Concern
from dfmatch._paper.groups import Groups
from dfmatch._paper.names import Names
from dfmatch._paper.plan import OutcomePlan, Strata
from dfmatch._types import Floats


class Analysis(NamedTuple):
    """One row of `effect`. A figure that does not exist is None."""

    name: str  # As in the tables of effects.
    stratum: str
    estimate: float | None
    std_error: float | None
    conf_low: float | None
    conf_high: float | None
    p_value: float | None
    mean_treated: float | None
    mean_control: float | None
    e_value: float | None
    e_value_limit: float | None
    terms: str | None  # With `curves=True`.


def as_analysis(name: str, row: Mapping[str, Any], stratum: str = "") -> Analysis:
    return Analysis(name, stratum, *map(row.get, Analysis._fields[2:]))


class Further(NamedTuple):
    """An analysis on which the result does not rest."""

    analysis: Analysis
    null_because: str = ""
    concerns: Sequence[Concern] = ()  # That the main one does not share.


@dataclass(frozen=True)
class OutcomeFindings:
    """`effect` and `sample` are those of the main analysis, which has a row for each stratum."""

    plan: OutcomePlan
    effect: Effect
    sample: EffectSample
    main: list[Analysis]
    others: Sequence[Analysis] = ()
    subgroups: Sequence[dict[str, Any]] = ()
    within_sets: Analysis | None = None  # The conditional odds ratio of a case-control study.
    set_aside: Sequence[Concern] = ()  # About too few people to move its estimate.
    further: Sequence[Further] = ()
    lacks_weighted_analysis: bool = False  # No weights could be found for it.

    @property
    def spec(self) -> EffectSpec:
        return self.sample.spec

    def count(self, by_stratum: Floats) -> Floats:
        """Of the controls and the treated in all strata, or on average over imputed copies."""
        copies = self.sample.count if self.spec.fields.imputations else 1
        return np.asarray(by_stratum.sum(axis=0) / copies)

    @property
    def codes(self) -> list[object]:
        """The values of an outcome with codes, which `labels` may name."""
        status = self.spec.status
        return [status.event, *status.censored, *self.sample.competing] if status else []

    @property
    def timing(self) -> tuple[object, ...]:
        status = self.spec.status
        return self.plan.name, self.effect.time, status and (status.event, status.censored)

    @cached_property
    def events(self) -> list[tuple[Any, ...]]:
        return event_rows(self.sample)

    @property
    def allows_for_dropout(self) -> bool:
        return bool(self.spec.dropout and self.sample.rows.whole.has_leavers())

    @property
    def curves(self) -> list[str]:
        """The terms that the data added to the main model."""
        texts = (analysis.terms for analysis in self.main if analysis.terms)
        return [term for text in texts for term in split_terms(text)]

    @property
    def analyses(self) -> list[Analysis]:
        return sorted([*self.main, *self.others], key=lambda analysis: analysis.name)


@dataclass(frozen=True)
class Findings:
    groups: Groups
    names: Names
    medians: dict[str, Floats]
    outcomes: list[OutcomeFindings]
    concerns: list[Concern]
    set_aside: Sequence[Concern] = ()  # Of the design, and about too few people to matter.
    score_curves: Sequence[str] = ()
    pairs: Sequence["Findings"] = ()  # With several arms, these have the outcomes.
    strata: Strata | None = None

    @property
    def comparisons(self) -> Sequence["Findings"]:
        return self.pairs or [self]

    @property
    def measures(self) -> list[list[tuple["Findings", OutcomeFindings]]]:
        """For each measure of each outcome: every comparison, with its findings."""
        listed = ([(own, outcome) for outcome in own.outcomes] for own in self.comparisons)
        return list(map(list, zip(*listed, strict=True)))

    @property
    def analyses(self) -> set[str]:
        """The names of those that were carried out, for any outcome."""
        outcomes = [outcome for measure in self.measures for _, outcome in measure]
        names = {analysis.name for outcome in outcomes for analysis in outcome.analyses}
        if any(outcome.lacks_weighted_analysis for outcome in outcomes):
            names.remove("weighted")
        further = [beside for outcome in outcomes for beside in outcome.further]
        return names | {beside.analysis.name for beside in further if not beside.null_because}

    @property
    def lost_with_strata(self) -> Floats | None:
        """The controls and the treated whose stratum has one group. None if there are none."""
        if not (self.strata and self.analyses & {"weighted", "all"}):
            return None
        lost: Floats = self.groups.counts[0] - self.strata.people
        return lost if lost.sum() >= 0.5 else None  # Means over copies need not be whole.

    @property
    def followed(self) -> list[list[OutcomeFindings]]:
        """For each event and time: its findings in every comparison."""
        return list(map(list, zip(*(own.in_time for own in self.comparisons), strict=True)))

    @property
    def in_time(self) -> list[OutcomeFindings]:
        """One for each event and time, however many measures it has."""
        firsts = {own.timing: own for own in reversed(self.outcomes) if own.spec.time}
        return list(firsts.values())[::-1]

    @property
    def terms(self) -> list[tuple[Hashable | None, str]]:
        """Each curve that was chosen, after its outcome, or None for the score."""
        outcomes = (outcome for measure in self.measures for _, outcome in measure)
        own = [(outcome.plan.name, term) for outcome in outcomes for term in outcome.curves]
        return [*((None, term) for term in self.score_curves), *dict.fromkeys(own)]


def group_events(compared: list[OutcomeFindings]) -> list[tuple[Any, ...]]:
    """In a table's order, with the reference of several arms once."""
    if len(compared) == 1:
        return compared[0].events
    return list({row[0]: row for own in compared for row in own.events[::-1]}.values())
