"""The columns that an effect is estimated from, in one shard and in the whole table."""

from functools import partial

import numpy as np

from dfmatch._columns.covariates import read_covariate
from dfmatch._columns.field import Data
from dfmatch._columns.shards import Table
from dfmatch._columns.strata import add_key_gaps
from dfmatch._errors import MatchError
from dfmatch._types import Floats
from dfmatch._verbs.reports.effect.question import Question
from dfmatch._verbs.reports.outcome_rows import OutcomeRows
from dfmatch._verbs.reports.outcome_study import OutcomeStudy
from dfmatch._verbs.reports.weighted import Moments


class EffectRows(OutcomeRows):
    def __init__(self, question: Question, data: Data) -> None:
        super().__init__(question.fields, question.missing, data)
        self.question, is_matched = question, self.frame.is_matched
        self.outcomes = self.read(question.outcome)
        self.follow_up = self.read(question.time) if question.time else None
        self.covariates = {
            field: read_covariate(field, data[field], self.gaps, is_matched, is_declared=declared)
            for field, declared in question.covariates.items()
        }
        if question.cluster:
            add_key_gaps(self.gaps, [question.cluster], data, is_matched)


class EffectStudy(OutcomeStudy):
    """Making it also checks the outcome's values."""

    def __init__(self, question: Question, table: Table) -> None:
        self.question, self.rows = question, table.shards.map(partial(EffectRows, question))
        super().__init__(question.fields, question.missing, self.rows, table.keys)
        self.moments, self.events, self.non_events = self.rows.add_up(_outcome_sums)
        self.is_binary = self.moments.is_binary


def _outcome_sums(rows: EffectRows) -> tuple[Moments, Floats, Floats]:
    question, moments = rows.question, rows.groups.moments(rows.outcomes)
    if question.measure != "difference" and not moments.is_binary:
        own = rows.outcomes[rows.groups.rows]
        raise MatchError(
            f"measure={question.measure!r} needs an outcome of 0 or 1, but {question.outcome} has "
            f"{float(own[(own != 0) & (own != 1)][0]):g}. Pass a column that is true for an event, "
            "or use measure='difference'."
        )
    times = np.empty(0) if rows.follow_up is None else rows.follow_up[rows.groups.rows]
    if negative := np.count_nonzero(times < 0):
        raise MatchError(
            f"{question.time} has a negative follow-up in {negative} matched rows. Mend their "
            "dates, or leave those people out before matching."
        )
    people = rows.people
    events = np.zeros(people.totals.shape)
    if moments.is_binary:
        events = people.total(rows.outcomes[people.rows])
    return moments, events, people.counts - events
