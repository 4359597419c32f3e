"""The columns that an effect is estimated from, in one shard."""

from typing import NamedTuple

import numpy as np

from dfmatch._analysis.effect.spec import EffectSpec
from dfmatch._analysis.matched.follow_up import (
    at_the_marks,
    check_not_negative,
    count_late_events,
    unit_of,
)
from dfmatch._analysis.matched.outcome_rows import SKIP_SETS, OutcomeRows
from dfmatch._columns.covariates import read_covariate
from dfmatch._columns.field import Data
from dfmatch._columns.merging import Span, span_of
from dfmatch._columns.missing import Gaps
from dfmatch._columns.numbers import read_numbers
from dfmatch._columns.status import Code, tally_counts
from dfmatch._columns.strata import add_key_gaps
from dfmatch._errors import MatchError
from dfmatch._statistics.follow_up import ROUNDING
from dfmatch._statistics.moments import Moments
from dfmatch._types import Floats, Mask


class EffectRows(OutcomeRows):
    def __init__(self, spec: EffectSpec, data: Data) -> None:
        super().__init__(spec.fields, spec.missing, data, _gap_remedy(spec))
        self.spec, is_matched = spec, self.frame.is_matched
        self.is_competing: Mask | None = None
        if spec.status:
            self.outcomes, self.is_competing = spec.status.read(
                data[spec.outcome], self.gaps, is_matched
            )
        elif spec.dropout and not spec.time:  # A gap is then NaN, and no reason to skip its row.
            values = read_numbers(spec.outcome, data[spec.outcome])
            self.outcomes = np.where(np.isfinite(values), values, np.nan)
        else:
            self.outcomes = self.read(spec.outcome)
        self.follow_up: Floats | None = None
        if time := spec.time:
            self.follow_up = at_the_marks(time, self.read(time) / unit_of(time), spec.marks)
        gaps = Gaps("indicate") if spec.missing == "indicate" else self.gaps
        self.covariates, self.dropout_covariates = (
            {
                field: read_covariate(field, data[field], gaps, is_matched, is_declared=declared)
                for field, declared in fields.items()
            }
            for fields in (spec.covariates, spec.dropout.covariates if spec.dropout else {})
        )
        if spec.cluster:
            add_key_gaps(self.gaps, [spec.cluster], data, is_matched)

    def has_leavers(self) -> bool:
        """Whether an analysed person's outcome is missing, or censored before it is known."""
        used = self.groups.rows
        if self.follow_up is None:
            return bool(np.isnan(self.outcomes[used]).any())
        times = self.follow_up[used]
        end = times.max(initial=0) if self.spec.horizon is None else self.spec.horizon
        has_left = (self.outcomes[used] == 0) & (times < end * (1 - ROUNDING))
        if self.is_competing is not None:
            has_left &= ~self.is_competing[used]
        return bool(has_left.any())


def _gap_remedy(spec: EffectSpec) -> str:
    indicate = "For a covariate, pass missing='indicate' to keep its rows. Otherwise: "
    return indicate + SKIP_SETS if spec.covariates or spec.dropout else SKIP_SETS


class OutcomeSums(NamedTuple):
    moments: Moments
    events: Floats  # Of people, and by the horizon if there is one.
    unseen: Floats  # With `dropout=`, the people who lack the outcome.
    statuses: dict[Code, int]  # With `event=`: the rows of each value.
    counts: Floats | None  # For a rate of counts: the rows of each.
    late_events: int
    spans: list[Span]  # Of `amounts`.


def amounts(rows: EffectRows) -> list[Floats]:
    """The outcome, and any time."""
    parts = [part[rows.groups.rows] for part in (rows.outcomes, rows.follow_up) if part is not None]
    return [part[~np.isnan(part)] for part in parts] if rows.spec.dropout else parts


def outcome_sums(rows: EffectRows) -> OutcomeSums:
    """It checks the outcome's values too."""
    spec, used, people = rows.spec, rows.groups.rows, rows.people
    moments = rows.groups.moments(rows.outcomes)
    if (spec.measure.needs or spec.time) and not moments.is_binary:
        check_counts(spec, amounts(rows)[0])
    (events, unseen), data = np.zeros((2, *people.totals.shape)), rows.frame.data
    if spec.dropout:
        unseen = people.total(np.isnan(rows.outcomes[people.rows]))
    if moments.is_binary or spec.time:
        counted = rows.outcomes[people.rows]
        if rows.follow_up is not None and spec.horizon is not None:
            counted = counted * (rows.follow_up[people.rows] <= spec.horizon * (1 + ROUNDING))
        events = people.total(np.nan_to_num(counted) if unseen.any() else counted)
    if spec.time and rows.follow_up is not None:
        check_not_negative(spec.time, rows.follow_up[used])
    is_event = (rows.outcomes > 0) & rows.frame.is_matched if spec.followed else np.empty(0, bool)
    return OutcomeSums(
        moments,
        events,
        unseen,
        spec.status.tally(data[spec.outcome].gather(used)) if spec.status else {},
        tally_counts(rows.outcomes[used]) if spec.measure.is_of_rates else None,
        count_late_events(spec.followed, data, is_event) if spec.followed else 0,
        list(map(span_of, amounts(rows))),
    )


def check_counts(spec: EffectSpec, values: Floats) -> None:
    if spec.measure.is_of_rates and spec.dropout and not spec.is_followed_up:
        raise MatchError(
            f"dropout= needs to know who was censored, so the outcome must be 0 or 1, but "
            f"{spec.outcome} has {values[(values != 0) & (values != 1)][0]:g}. Use the time to the "
            "first event, or drop dropout=."
        )
    if spec.measure.is_of_rates and not spec.is_followed_up:
        if len(others := values[(values < 0) | (values != np.floor(values))]):
            raise MatchError(
                f"measure={spec.measure_name!r} needs a count of events, but {spec.outcome} has "
                f"{others[0]:g}. Pass a column of whole numbers from 0."
            )
        return
    asked = "an analysis in time" if spec.time else f"measure={spec.measure_name!r}"
    other = (
        "pass the code of interest as event=, and the others will compete with it"
        if spec.time
        else "use measure='difference'"
    )
    raise MatchError(
        f"{asked} needs an outcome of 0 or 1, but {spec.outcome} has "
        f"{values[(values != 0) & (values != 1)][0]:g}. Pass a column that is true for an event, "
        f"or {other}."
    )
