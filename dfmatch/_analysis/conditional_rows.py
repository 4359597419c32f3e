"""The rows of the sets that can inform `conditional`, and their terms."""

from typing import NamedTuple

import numpy as np
import polars as pl

from dfmatch._analysis.matched.follow_up import (
    check_not_negative,
    count_late_events,
    warn_of_late_events,
)
from dfmatch._analysis.matched.rows import MatchedFields, MatchedRows
from dfmatch._analysis.matched.slips import refuse_an_unimputed_copy, warn_of_unpooled_copies
from dfmatch._columns.covariates import read_covariate
from dfmatch._columns.design import check_size
from dfmatch._columns.field import Data, Field
from dfmatch._columns.missing import Gaps
from dfmatch._columns.model import Model
from dfmatch._columns.numbers import read_numbers
from dfmatch._columns.strata import add_key_gaps, describe_stratum, strata_of_rows
from dfmatch._columns.times import read_amounts
from dfmatch._engine.sorting import sort_rows
from dfmatch._errors import MatchError, warn
from dfmatch._kernels.statistics.conditional import SetRows
from dfmatch._statistics.follow_up import timeline
from dfmatch._types import Floats, Indices, Ints, Missing

MOST_STEPS = 2e10  # Of one exact likelihood: rows times cases times terms squared, in each set.
MOST_REPEATS = 0.1


class ConditionalFields(NamedTuple):
    matched: MatchedFields  # Its "treatment" is the outcome.
    terms: dict[Field, bool]
    formula: str | None
    time: Field | None
    is_case_control: bool
    followed: Field | None = None  # `match_event`, if the time is `match_follow_up`.


class ConditionalRows:
    """Sets are in order of stratum, and a set's rows in order of time."""

    def __init__(self, fields: ConditionalFields, missing: Missing, data: Data) -> None:
        self._keys, self._data, self.is_cox = fields.matched.keys, data, fields.time is not None
        self.outcome, gaps = fields.matched.treatment, Gaps(missing)
        if self.outcome.dtype != pl.Boolean:
            _check_binary(self.outcome, read_numbers(self.outcome, data[self.outcome]))
        frame = MatchedRows(fields.matched, data)
        refuse_an_unimputed_copy(frame)
        warn_of_unpooled_copies(frame)
        among, times = frame.is_matched, np.zeros(frame.height)
        gaps.add(self.outcome, frame.unlabelled, among)
        add_key_gaps(gaps, self._keys, data, among)
        terms = {
            field: read_covariate(field, data[field], gaps, among, is_declared=is_declared)
            for field, is_declared in fields.terms.items()
        }
        if fields.time:
            times = read_amounts(fields.time, data[fields.time])
            gaps.add(fields.time, ~np.isfinite(times), among)
            check_not_negative(fields.time, times[among])
        if followed := fields.followed:
            late = count_late_events(followed, data, frame.is_treated & among)
            warn_of_late_events(self.outcome, followed, late)
        self._model, self._is_event = Model(terms, fields.formula, {}), frame.is_treated
        self._order(frame, np.flatnonzero(among & gaps.mask(frame.height)), times)
        if fields.matched.kind.repeats_people and not fields.is_case_control:
            _warn_of_repeats(frame.units[0][self._rows[self._is_event[self._rows]]])

    def _order(self, frame: MatchedRows, rows: Ints, times: Floats) -> None:
        strata, self.first_rows = strata_of_rows([self._data[key] for key in self._keys], rows)
        (sets, count), is_event = frame.sets, self._is_event[rows]
        sets, stratum_of = sets[rows], np.zeros(count, np.int32)
        stratum_of[sets] = strata
        sizes, events = (np.bincount(part, minlength=count) for part in (sets, sets[is_event]))
        used = np.flatnonzero((events > 0) & (sizes > (1 if self.is_cox else events)))
        _, order, self.stratum_starts = sort_rows(
            np.zeros(len(used)), stratum_of[used], len(self.first_rows)
        )
        places = np.full(count, -1, np.int32)
        places[used[order]] = np.arange(len(used), dtype=np.int32)
        self.events, is_used = events[used[order]], places[sets] >= 0
        ranks = np.zeros(len(rows), np.int64)
        if self.is_cox:
            ranks = timeline(
                times[rows], np.zeros(len(rows), bool), strata, len(self.first_rows)
            ).cells
        ordered = sort_rows(ranks[is_used].astype(float), places[sets[is_used]], len(used))
        self._rows, self._starts = rows[is_used][ordered.rows], ordered.starts
        self._times = ordered.values.astype(np.int64)

    def where(self, stratum: int) -> str:
        return describe_stratum(self._keys, self._data, self.first_rows[stratum])

    def standardised(self, sets: slice) -> tuple[list[str], Floats, SetRows]:
        """Each column is measured from its set's first row, and then divided by its scale."""
        starts = self._starts[sets.start : sets.stop + 1]
        span, starts = slice(starts[0], starts[-1]), starts - starts[0]
        rows, sizes = self._rows[span], np.diff(starts)
        design = self._model.design(rows).gathered()
        columns = [
            (term, level)
            for term in design.terms
            for level in ([None] if term.levels is None else _levels(design.values(term)))
        ]
        if not columns:
            raise MatchError("terms has no term. Name at least one column.")
        check_size(len(columns), len(columns) * len(rows))
        self._check_steps(sizes, self.events[sets], len(columns))
        x, scales = np.empty((len(columns), len(rows))), np.empty(len(columns))
        for at, (term, level) in enumerate(columns):
            x[at] = design.values(term) if level is None else design.values(term) == level
            x[at] -= x[at][starts[:-1]].repeat(sizes)
            scales[at] = np.abs(x[at]).mean() * 2 or 1
            x[at] /= scales[at]
        set_rows = SetRows(
            np.ascontiguousarray(x.T), self._is_event[rows], self._times[span], starts
        )
        return [term.column_name(level) for term, level in columns], scales, set_rows

    def _check_steps(self, sizes: Ints, events: Ints, width: int) -> None:
        steps = ((sizes - events) * 1.0 * events).sum() * (width**2 + 20)
        if steps > MOST_STEPS and not self.is_cox:
            raise MatchError(
                f"the sets have up to {sizes.max():,} rows and {events.max():,} cases, too many "
                "for the exact likelihood. With sets so large, ordinary logistic regression with a "
                "term for each set gives the same ratios."
            )


def _levels(codes: Ints) -> list[int]:
    """All but the reference. A lone level stays, to be refused by name."""
    used: list[int] = np.flatnonzero(np.bincount(codes)).tolist()
    return used[1:] or used


def _check_binary(outcome: Field, values: Floats) -> None:
    if len(others := values[(values != 0) & (values != 1) & np.isfinite(values)]):
        raise MatchError(
            f"conditional needs an outcome of 0 or 1, but {outcome} has {others[0]:g}. Pass a "
            "column that is true for a case or an event."
        )


def _warn_of_repeats(people: Indices) -> None:
    repeats = len(people) - np.count_nonzero(np.bincount(people))
    if repeats > MOST_REPEATS * len(people):
        warn(
            "risk sets",
            f"{repeats:,} of the {len(people):,} events repeat that of a person in another set, "
            "so the intervals are too narrow.",
            "Use effect, which clusters by person, or match with replace=False.",
        )
