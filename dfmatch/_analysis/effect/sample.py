"""The outcomes that an effect is estimated from, in the whole table."""

from functools import cached_property, partial
from operator import attrgetter
from typing import cast

import numpy as np

from dfmatch._analysis.effect.dropout.censored import Censored
from dfmatch._analysis.effect.dropout.doubts import (
    capped_too_often,
    warn_of_few_known,
    warn_of_the_cap,
)
from dfmatch._analysis.effect.dropout.horizon import AtHorizon
from dfmatch._analysis.effect.dropout.model_rows import ModelRows
from dfmatch._analysis.effect.dropout.unseen import Unseen
from dfmatch._analysis.effect.rows import EffectRows, OutcomeSums, amounts, outcome_sums
from dfmatch._analysis.effect.spec import EffectSpec
from dfmatch._analysis.matched.follow_up import as_text, warn_of_another_start, warn_of_late_events
from dfmatch._analysis.matched.outcome_sample import OutcomeSample
from dfmatch._columns.field import Field
from dfmatch._columns.fill_codes import (
    CodeTally,
    is_fill_code,
    tally_fill_codes,
    warn_if_wrapped,
    warn_of_fill_codes,
)
from dfmatch._columns.merging import Distinct
from dfmatch._columns.shards import Table
from dfmatch._columns.status import warn_if_codes_are_counted
from dfmatch._errors import MatchError, warn
from dfmatch._statistics.estimate import Outcomes
from dfmatch._statistics.follow_up import (
    ROUNDING,
    Timeline,
    moments_in_time,
    timeline,
    timeline_from,
)
from dfmatch._statistics.incidence import Incidence
from dfmatch._types import GROUP_NAMES, Floats, Mask

# Of a table in shards, for which the driver holds figures.
MOST_TIMES, MOST_EVENTS = 100_000, 10_000_000


class EffectSample(OutcomeSample):
    """Making it also checks the outcome's values.

    The strata that are `left_null` get no estimate and no warning. Those that prove to have too few
    people, events or follow-up are added to `too_few`.
    """

    def __init__(self, spec: EffectSpec, table: Table, left_null: Mask | None = None) -> None:
        self.spec, self.rows = spec, table.shards.map(partial(EffectRows, spec))
        super().__init__(spec.fields, spec.missing, self.rows, table.keys)
        sums = self.rows.add_up(outcome_sums)
        self.too_few = np.zeros(self.count, bool)
        self.left_null = self.too_few.copy() if left_null is None else left_null.copy()
        moments, self.events = sums.moments, sums.events
        self.unseen = sums.unseen
        self.non_events = self.people.counts - self.events - self.unseen
        self.has_events = moments.is_binary or spec.time is not None
        self.competing = spec.status.competing(sums.statuses) if spec.status else {}
        self.has_one_event_each = moments.is_binary
        self.is_binary = moments.is_binary and spec.horizon is None and not self.unseen.any()
        self._check_values(sums)
        if spec.time and spec.start and self.rows.is_whole:
            rows = self.rows.whole
            times = cast(Floats, rows.follow_up)
            warn_of_another_start(rows.frame, spec.time, spec.start, times, rows.outcomes > 0)
        self._plain_means = moments.means

    def _check_values(self, sums: OutcomeSums) -> None:
        spec = self.spec
        if spec.status:
            spec.status.check(sums.statuses)
        if sums.counts is not None and not self.has_one_event_each:
            warn_if_codes_are_counted(spec.outcome, sums.counts)
        if spec.followed:
            warn_of_late_events(spec.outcome, spec.followed, sums.late_events)
        for at, field in enumerate(filter(None, (spec.outcome, spec.time))):
            warn_if_wrapped(field, sums.spans[at])
            if is_fill_code(sums.spans[at]).any():  # Only then is a further pass worth while.
                warn_of_fill_codes(field, self.rows.add_up(partial(_fill_codes, at)))

    def seen_sizes(self) -> Floats:
        """Each group's effective size, less the share that lacks the outcome."""
        shares: Floats = 1 - self.unseen / self.people.counts.clip(1)
        return self.people.effective_sizes() * shares

    @property
    def largest_mean(self) -> float | None:
        """Of a risk or a mean time that is estimated from pseudo-values. The least is 0."""
        if self.spec.measure.is_of_time:
            return self.spec.horizon
        has_pseudo_values = self.spec.horizon is not None or self.unseen.any()
        return 1 if self.has_events and has_pseudo_values else None

    @property
    def outcomes(self) -> Outcomes:
        """At a horizon, or where some are missing, their values are pseudo-values."""
        return self._analysed[0]

    @property
    def means(self) -> Floats:
        return self._analysed[1]

    @cached_property
    def _analysed(self) -> tuple[Outcomes, Floats]:
        spec, y = self.spec, self.observed
        curves = None if spec.horizon is None else self._curves_to_the_horizon()
        if self.dropout and self.completed is not None:
            y = y._replace(values=self.completed[self.dropout.rows.analysed])
            with np.errstate(invalid="ignore", divide="ignore"):
                return y, y.total(y.weights * y.values) / self.sizes.totals
        if isinstance(model := self.dropout, Censored):
            staying = model.time_weights(y)
            shares = capped_too_often(staying.unreached, self.people.effective_sizes())
            self._warn_of_the_cap(model.harmful(shares, lambda at: model.following[at].unreached()))
            return y._replace(staying=staying), self._plain_means
        if curves is None or spec.horizon is None:
            return y, self._plain_means
        means, values = curves.pseudo_values(spec.horizon, of_time=spec.measure.is_of_time)
        return y._replace(values=values), np.where(self.sizes.totals > 0, means, np.nan)

    @cached_property
    def dropout(self) -> Censored | Unseen | None:
        """The model of leaving, if one was asked for and any analysed person left."""
        if not (self.spec.dropout and self.rows.whole.has_leavers()):
            return None
        return (Censored if self.spec.time else Unseen)(ModelRows(self.rows.whole))

    @cached_property
    def at_horizon(self) -> AtHorizon | None:
        spec = self.spec
        if spec.horizon is None or not isinstance(self.dropout, Censored):
            return None
        return AtHorizon(self.dropout, spec.horizon if spec.measure.is_of_time else None)

    @property
    def horizons(self) -> Floats:
        """One for each group of each stratum."""
        return np.full(2 * self.count, self.spec.horizon, np.float64)

    @cached_property
    def completed(self) -> Floats | None:
        """An outcome for each of that model's rows. A ratio over the whole follow-up has none."""
        sizes = self.people.effective_sizes()
        if self.at_horizon:
            self._warn_of_the_cap(self.at_horizon.unreached(self.horizons, sizes))
            return self.at_horizon.outcomes(self.horizons)
        if not isinstance(model := self.dropout, Unseen):
            return None
        completed = model.completed()
        self._warn_of_the_cap(capped_too_often(completed.unreached, sizes))
        known = np.where(self.left_null.repeat(2), np.inf, completed.known)
        self.too_few |= warn_of_few_known(completed._replace(known=known), model.rows, self.where)
        return completed.outcomes

    def _warn_of_the_cap(self, shares: Floats) -> None:
        warn_of_the_cap(shares * ~self.left_null[:, None], self.where)

    @cached_property
    def observed(self) -> Outcomes:
        array, spec = self.rows.array, self.spec
        y = Outcomes(
            array(lambda rows: rows.outcomes[rows.groups.rows]),
            array(attrgetter("groups.weights")),
            array(attrgetter("groups.is_treated")),
            array(attrgetter("groups.strata")),
            array(lambda rows: rows.groups.codes.astype(np.int64)),
            self.count,
            array(lambda rows: rows.follow_up[rows.groups.rows]) if spec.time else None,
            None,
            array(lambda rows: rows.is_competing[rows.groups.rows]) if spec.status else None,
        )
        if not spec.time or (spec.measure.is_of_rates and not spec.dropout):
            return y
        return y._replace(timeline=self._timeline(y))

    def _timeline(self, y: Outcomes) -> Timeline:
        times = cast(Floats, y.times)
        if self.rows.is_whole:
            return timeline(times, y.is_treated, y.strata, self.count)
        distinct = self.rows.add_up(_distinct_times).codes
        if len(distinct) > MOST_TIMES:
            raise _too_many_times(self.spec)
        if self.spec.measure.takes_time and self.events.sum() > MOST_EVENTS:
            raise MatchError(
                f"{self.spec.outcome} has {self.events.sum():,.0f} events, and a Cox model on "
                f"Spark takes {MOST_EVENTS:,}. Use measure='rate_ratio', or horizon=."
            )
        return timeline_from(distinct, times, y.is_treated, y.strata, self.count)

    def _curves_to_the_horizon(self) -> Incidence:
        spec, y = self.spec, self.observed
        horizon, time, curves = cast(float, spec.horizon), cast(Field, spec.time), Incidence(y)
        is_past = curves.ends * (1 + ROUNDING) < horizon
        if (strata := is_past.any(axis=1) & self.sizes.has_both & ~self.left_null).any():
            ends = curves.ends[strata.argmax()]
            finding = (
                f"the horizon, {as_text(time, horizon)}, is past the follow-up of the "
                f"{GROUP_NAMES[ends.argmin()]}{self.where(strata)}, which ends at "
                f"{as_text(time, ends.min())}."
            )
            remedy = f"Pass an earlier one, in the unit of {time}."
            # One level should not stop the rest.
            if not spec.fields.subgroup or is_past.all(axis=0).any():
                raise MatchError(f"{finding} {remedy}")
            warn("short follow-up", f"{finding} Its estimate is null.", remedy)
            self.left_null |= strata
            self.too_few |= strata
        if curves.events.any() and not curves.events[:, curves.line.times <= horizon].any():
            first = curves.line.times[curves.events.any(axis=0)].min()
            if first > horizon * (1 + ROUNDING):
                raise MatchError(
                    f"the horizon, {as_text(time, horizon)}, comes before the first event, at "
                    f"{as_text(time, first)}. Pass a later one, in the unit of {time}."
                )
        return curves


def _fill_codes(at: int, rows: EffectRows) -> CodeTally:
    return tally_fill_codes(amounts(rows)[at])


def _distinct_times(rows: EffectRows) -> Distinct:
    times = cast(Floats, rows.follow_up)[rows.groups.rows]
    distinct = np.unique(moments_in_time(times, rows.groups.strata))
    if len(distinct) > MOST_TIMES:
        raise _too_many_times(rows.spec)
    return Distinct(distinct)


def _too_many_times(spec: EffectSpec) -> MatchError:
    return MatchError(
        f"{spec.time} has over {MOST_TIMES:,} distinct times in all strata together, which is the "
        "limit on Spark. Round them, as to whole days."
    )
