"""The columns that an imputation reads, as the variables of its chain."""

import re
from collections.abc import Iterator, Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np
import polars as pl

from dfmatch._backends.scope import Scope
from dfmatch._columns.covariates import Labels, as_array, gaps_in, read_covariate
from dfmatch._columns.field import Data, Field
from dfmatch._columns.missing import Gaps
from dfmatch._columns.numbers import read_finite
from dfmatch._columns.status import Status, censoring_codes
from dfmatch._columns.strata import add_key_gaps, number_strata
from dfmatch._columns.text import MOST_RARE_LEVELS
from dfmatch._columns.times import read_amounts
from dfmatch._design.imputing.checks import Named
from dfmatch._errors import MatchError
from dfmatch._statistics.follow_up import nelson_aalen
from dfmatch._statistics.imputation.chain import MOST_PLAIN_LEVELS, Variable
from dfmatch._types import Floats, Indices

_NAMES_AN_ID = re.compile(r"(?i:(^|[\W_])id([\W_]|$)|^seqn$)|[a-z](ID|Id)$")


def read_variable(field: Field, values: pl.Series, is_declared: bool) -> Variable:
    read = read_covariate(field, values, Gaps("skip"), is_declared=is_declared)
    is_gap, is_category = gaps_in(read), is_declared or isinstance(read, Labels)
    is_gap = np.zeros(len(values), bool) if is_gap is None else is_gap
    if is_category or _NAMES_AN_ID.search(str(field.name)):
        known = as_array(read)[~is_gap]
        if (count := len(np.unique(known))) > max(MOST_RARE_LEVELS, len(known) // 2):
            raise MatchError(
                f"{field} has {count:,} distinct values in {len(known):,} rows, like an id, which "
                "can neither be filled nor predict a gap. Leave it out: it stays in the result."
            )
    return Variable(as_array(read), is_gap, is_category)


def read_key(fields: Sequence[Field], data: Data) -> Variable:
    """A category of any type, or the crossing of several."""
    columns, gaps = [data[field] for field in fields], Gaps("skip")
    add_key_gaps(gaps, fields, data)
    codes, _ = number_strata(columns, len(columns[0]))
    is_gap = ~gaps.mask(len(codes))
    if np.count_nonzero(np.bincount(codes[~is_gap])) > MOST_PLAIN_LEVELS:
        is_gap[:] = False  # One of so many levels cannot be guessed, so a gap is a level too.
    return Variable(codes, is_gap, is_category=True)


class TimedOutcome(NamedTuple):
    """It predicts by its event and its cumulative hazard (White and Royston 2009)."""

    outcome: Field
    time: Field
    status: Status | None

    def variables(self, data: Data, strata: Indices, count: int) -> Iterator[Named]:
        gaps, times = Gaps("skip"), read_amounts(self.time, data[self.time])
        kinds: list[Floats] = []
        if self.status:
            ends = self.status.read(data[self.outcome], gaps, np.ones(len(times), bool))
            kinds += [ends.events, ends.is_competing.astype(np.float64)]
        else:
            kinds.append(read_finite(self.outcome, data[self.outcome], gaps))
        has_event = gaps.mask(len(times))
        has_both = has_event & np.isfinite(times)
        for events in kinds:
            hazards = np.zeros(len(times))
            hazards[has_both] = nelson_aalen(
                times[has_both], events[has_both], strata[has_both], count
            )
            yield Named(self.outcome, Variable(events, ~has_event, False))
            yield Named(self.time, Variable(hazards, ~has_both, False))


def timed_outcome(scope: Scope, given: Mapping[str, Any]) -> TimedOutcome:
    if not {"outcome", "time"} <= given.keys() <= {"outcome", "time", "event", "censored"}:
        raise MatchError(
            "a dict in using= is an outcome in time. It needs 'outcome' and 'time', and may have "
            f"'event' and 'censored', but it has {list(given)}. For numbers that are labels, "
            "pass {'category': name}."
        )
    event, censoring = given.get("event"), censoring_codes(given.get("censored", 0))
    if event is None and censoring != (0,):
        raise MatchError("'censored' goes with 'event' in using=. Pass the code of the event too.")
    outcome = (scope.numeric if event is None else scope.backend.field)(given["outcome"], "outcome")
    status = None if event is None else Status(outcome, event, censoring)
    return TimedOutcome(outcome, scope.amounts(given["time"], "time"), status)
