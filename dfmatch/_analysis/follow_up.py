"""A matched cohort's follow-up, from each set's time."""

from collections.abc import Hashable
from dataclasses import dataclass
from functools import partial
from typing import Any, NamedTuple

import numpy as np
import polars as pl

from dfmatch._analysis.matched.rows import MatchedFields, MatchedFrame, MatchedRows
from dfmatch._arguments import check_choice, check_text
from dfmatch._backends.scope import Scope
from dfmatch._columns.field import Data, Field, is_time
from dfmatch._columns.missing import Gaps, not_finite
from dfmatch._columns.numbers import as_typed, read_finite
from dfmatch._columns.status import censoring_codes, check_codes, is_among
from dfmatch._columns.times import check_one_clock, read_amounts
from dfmatch._errors import MatchError, warn
from dfmatch._types import Crossover, Floats, Mask, Missing

_FEWEST_TO_TELL = 20


class _Fields(NamedTuple):
    start: Field
    end: Field
    treated_at: Field
    event: Field


@dataclass(kw_only=True)
class CohortFollowUp:
    end: Hashable
    event: Hashable
    treated_at: Hashable
    censored: object
    crossover: Crossover
    missing: Missing
    prefix: str

    def __post_init__(self) -> None:
        check_choice("crossover", self.crossover, Crossover)
        check_choice("missing", self.missing, Missing)
        check_text("prefix", self.prefix)

    def run(self, scope: Scope) -> Any:
        backend, start = scope.local("follow_up"), self.prefix + "time"
        if start not in backend.names:
            raise MatchError(
                f"follow_up needs the result of risk_set, and this frame has no {start!r}. Match "
                "with risk_set first, or pass the prefix= that it was given."
            )
        if taken := scope.taken_names(self.prefix, ["follow_up", "event"]):
            raise MatchError(f"the frame already has a column {taken[0]!r}. Drop or rename it.")
        matched = MatchedFrame(self.prefix + "case", None, self.prefix).fields(scope)
        fields = _Fields(
            scope.amounts(start, "time"),
            scope.amounts(self.end, "end"),
            scope.amounts(self.treated_at, "treated_at"),
            scope.numeric(self.event, "event"),
        )
        check_one_clock(fields[:3])
        check_codes(fields.event, "censored", censoring_codes(self.censored))
        schema = {
            self.prefix + "follow_up": pl.Duration("us")
            if is_time(fields.start.dtype)
            else pl.Float64(),
            self.prefix + "event": fields.event.dtype,
        }
        compute = partial(self._columns, matched, fields, list(schema.values()))
        return backend.with_columns(schema, [*matched.fields, *fields], compute)

    def _columns(
        self, matched: MatchedFields, fields: _Fields, dtypes: list[pl.DataType], data: Data
    ) -> list[pl.Series]:
        frame, gaps = MatchedRows(matched, data), Gaps(self.missing)
        starts, ends, treated_at = (read_amounts(field, data[field]) for field in fields[:3])
        frame.require(fields.start, not_finite(starts))
        gaps.add(fields.end, not_finite(ends), frame.is_matched)
        events = read_finite(fields.event, data[fields.event], gaps, frame.is_matched)
        is_known = frame.is_matched & gaps.mask(frame.height)
        _check_times(frame, fields, is_known & (ends < starts), treated_at - starts)
        is_censored = self._is_censored(fields.event, events, is_known)
        stops = np.where(is_known, ends, np.nan)
        if self.crossover != "ignore":
            stops = np.where(~frame.is_treated & (treated_at < stops), treated_at, stops)
        if self.crossover == "set":
            stops = np.minimum(stops, _last_crossovers(frame, stops, stops < ends))
        events = np.where(is_known, np.where(is_censored | (stops < ends), 0, events), np.nan)
        if fields.end.dtype == fields.start.dtype:  # In float32, 1.1 less 0.1 is above 1.
            stops, starts = as_typed(fields.end, stops), as_typed(fields.start, starts)
        lengths, codes = (pl.Series(part, nan_to_null=True) for part in (stops - starts, events))
        lengths = lengths.cast(pl.Int64) if is_time(dtypes[0]) else lengths
        return [lengths.cast(dtypes[0]), codes.cast(dtypes[1])]

    def _is_censored(self, event: Field, codes: Floats, is_known: Mask) -> Mask:
        censoring, known = censoring_codes(self.censored), codes[is_known]
        is_censored = is_among(event, codes, censoring)
        if 0 not in censoring and (known == 0).any():
            raise MatchError(
                f"{event} has 0, which censored={self.censored!r} makes an event, but follow_up "
                "writes 0 for the censored. Give that event another code, or list 0 in censored=."
            )
        is_absent = censoring and len(known) >= _FEWEST_TO_TELL and not is_censored[is_known].any()
        if is_absent and np.ptp(known):
            warn(
                "competing events",
                f"censored={self.censored!r} never occurs in the matched rows of {event}, so each "
                "of its codes stays an event.",
                "Pass the code of the censored as censored=, or censored=None if there are none.",
            )
        return is_censored


def _check_times(frame: MatchedRows, fields: _Fields, ends_early: Mask, waits: Floats) -> None:
    if count := np.count_nonzero(ends_early):
        raise MatchError(
            f"{fields.end} is before {fields.start.name!r} in {count:,} matched rows, who so were "
            "not at risk of the outcome then. Pass that column to risk_set as exit=, and "
            "match again."
        )
    is_wrong = np.where(frame.is_treated, waits != 0, waits < 0)
    if count := np.count_nonzero(frame.is_matched & is_wrong):
        raise MatchError(
            f"{fields.treated_at} is not the time of treatment in {count:,} matched rows: it must "
            f"equal {fields.start.name!r} in a treated row, and not come before it in a control. "
            "Pass the column that risk_set had as its time."
        )


def _last_crossovers(frame: MatchedRows, stops: Floats, has_crossed: Mask) -> Floats:
    """For a treated row: when its last control leaves, if it leaves by being treated."""
    sets, count = frame.sets
    crossed, others = np.full((2, count), -np.inf)
    for latest, rows in ((crossed, has_crossed), (others, ~has_crossed & ~np.isnan(stops))):
        np.maximum.at(latest, sets[rows & ~frame.is_treated], stops[rows & ~frame.is_treated])
    limits = np.where((crossed >= others) & (crossed > -np.inf), crossed, np.inf)
    return np.where(frame.is_treated, limits[sets], np.inf)
