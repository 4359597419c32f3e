"""The columns that an effect is estimated from, in one shard and in the whole table."""

from functools import cached_property, partial
from operator import attrgetter

import numpy as np

from dfmatch._columns.covariates import read_covariate
from dfmatch._columns.field import Data
from dfmatch._columns.missing import Gaps
from dfmatch._columns.shards import Table
from dfmatch._columns.strata import add_key_gaps
from dfmatch._errors import MatchError
from dfmatch._statistics.estimate import Outcomes
from dfmatch._statistics.moments import Moments
from dfmatch._types import Floats
from dfmatch._verbs.matched.outcome_rows import SKIP_SETS, OutcomeRows
from dfmatch._verbs.matched.outcome_sample import OutcomeSample
from dfmatch._verbs.reports.effect.spec import EffectSpec


class EffectRows(OutcomeRows):
    def __init__(self, spec: EffectSpec, data: Data) -> None:
        super().__init__(spec.fields, spec.missing, data, _gap_remedy(spec))
        self.spec, is_matched = spec, self.frame.is_matched
        self.outcomes = self.read(spec.outcome)
        self.follow_up = self.read(spec.time) if spec.time else None
        gaps = Gaps("indicate") if spec.missing == "indicate" else self.gaps
        self.covariates = {
            field: read_covariate(field, data[field], gaps, is_matched, is_declared=declared)
            for field, declared in spec.covariates.items()
        }
        if spec.cluster:
            add_key_gaps(self.gaps, [spec.cluster], data, is_matched)


def _gap_remedy(spec: EffectSpec) -> str:
    if spec.verb == "report":
        return "Pass missing='indicate', which leaves out only the sets that lack the outcome."
    indicate = "For a covariate, pass missing='indicate' to keep its rows. Otherwise: "
    return indicate * bool(spec.covariates) + SKIP_SETS


class EffectSample(OutcomeSample):
    """Making it also checks the outcome's values."""

    def __init__(self, spec: EffectSpec, table: Table) -> None:
        self.spec, self.rows = spec, table.shards.map(partial(EffectRows, spec))
        super().__init__(spec.fields, spec.missing, self.rows, table.keys)
        self.moments, self.events, self.non_events = self.rows.add_up(_outcome_sums)
        self.is_binary = self.moments.is_binary

    @cached_property
    def outcomes(self) -> Outcomes:
        array = self.rows.array
        return Outcomes(
            array(lambda rows: rows.outcomes[rows.groups.rows]),
            array(attrgetter("groups.weights")),
            array(attrgetter("groups.is_treated")),
            array(attrgetter("groups.strata")),
            array(lambda rows: rows.groups.codes.astype(np.int64)),
            self.count,
            array(lambda rows: rows.follow_up[rows.groups.rows]) if self.spec.time else None,
        )


def _outcome_sums(rows: EffectRows) -> tuple[Moments, Floats, Floats]:
    spec, moments = rows.spec, rows.groups.moments(rows.outcomes)
    if spec.measure.needs and not moments.is_binary:
        values = rows.outcomes[rows.groups.rows]
        is_plot = spec.verb == "plot.survival"
        asked = spec.verb if is_plot else f"measure={spec.measure_name!r}"
        raise MatchError(
            f"{asked} needs an outcome of 0 or 1, but {spec.outcome} has "
            f"{float(values[(values != 0) & (values != 1)][0]):g}. Pass a column that is true for "
            "an event" + ("." if is_plot else ", or use measure='difference'.")
        )
    times = np.empty(0) if rows.follow_up is None else rows.follow_up[rows.groups.rows]
    if negative := np.count_nonzero(times < 0):
        raise MatchError(
            f"{spec.time} has a negative follow-up in {negative} matched rows. Mend their "
            "dates, or leave those people out before matching."
        )
    people = rows.people
    events = np.zeros(people.totals.shape)
    if moments.is_binary:
        events = people.total(rows.outcomes[people.rows])
    return moments, events, people.counts - events
