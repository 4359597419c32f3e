"""The rows before and after matching, which `balance` and the score plot compare.

Positions run through the matched frame and on through `before=`, if that is given.
"""

from collections.abc import Callable, Hashable, Iterable, Mapping
from dataclasses import dataclass, replace
from typing import NamedTuple, TypeVar

import numpy as np
import polars as pl

from dfmatch._analysis.matched.rows import MatchedFields, MatchedRows
from dfmatch._analysis.matched.set_sizes import SetSizes
from dfmatch._analysis.matched.slips import refuse_an_unimputed_copy
from dfmatch._backends.base import Backend
from dfmatch._backends.choose import backend_for
from dfmatch._backends.scope import Scope
from dfmatch._backends.shapes import Reading
from dfmatch._columns.field import Field
from dfmatch._columns.missing import Gaps
from dfmatch._columns.sampling import read_sampling_weights
from dfmatch._columns.shards import Shards, strata_in
from dfmatch._columns.stacking import stack_keys
from dfmatch._columns.strata import add_key_gaps
from dfmatch._columns.treatment import read_treatment
from dfmatch._errors import MatchError
from dfmatch._statistics.groups import GroupSizes, WeightedGroups
from dfmatch._types import Floats, Ints, Mask, MissingCovariates

Values = TypeVar("Values")


@dataclass(frozen=True)
class Before:
    backend: Backend
    treatment: Field
    keys: tuple[Field, ...]
    compared: Mapping[Hashable, Field]
    sampling: Field | None

    @property
    def fields(self) -> list[Field]:
        return [self.treatment, *self.keys, *self.compared.values(), *filter(None, [self.sampling])]

    def added_to(self, reading: Reading, more: Iterable[Field] = ()) -> Reading:
        fields = [*self.fields, *more]
        keys = self.keys[: len(reading.keys)]
        return replace(reading, before=self.backend, before_fields=fields, before_keys=keys)


def before_frame(
    scope: Scope,
    fields: MatchedFields,
    before: object,
    compared: Callable[[Scope], Iterable[Field]],
) -> Before | None:
    """`compared` finds the columns to compare."""
    if before is None:
        return None
    if fields.arms:
        raise MatchError("before= cannot go with arms=. Drop it: a weighted frame has every row.")
    try:
        earlier = Scope(backend_for(before), tuple(key.name for key in fields.keys))
        if (library := earlier.backend.library) != scope.backend.library:
            raise MatchError(f"it is a {library} frame and the matched frame is not. Convert one.")
        if fields.kind.has_cases and (name := fields.treatment.name) not in earlier.backend.names:
            raise MatchError(
                f"only risk_set's result has {name!r}. Call it with keep='all', and pass no "
                "before=."
            )
        treatment = earlier.treatment(fields.treatment.name, fields.treated)
        sampling = earlier.sampling_weights(fields.sampling.name) if fields.sampling else None
        by_name = {field.name: field for field in compared(earlier)}
        return Before(earlier.backend, treatment, earlier.keys(), by_name, sampling)
    except MatchError as error:
        raise MatchError(f"in before=: {error}") from None


class Phases(NamedTuple):
    before: WeightedGroups  # The matched rows, unweighted, if there is no true "before".
    after: WeightedGroups
    has_before: bool
    first_rows: Ints  # Of each stratum.
    dropped: Floats  # By stratum and group.


class Comparison:
    """`read` each compared column first: its missing values decide the rows of `phases`."""

    def __init__(
        self,
        before: Before | None,
        missing: MissingCovariates,
        has_before: bool,
        frame: MatchedRows,
        remedy: str | None = None,
    ) -> None:
        self.frame, self._has_before, fields, data = frame, has_before, frame.fields, frame.data
        self._before, self._data = before, data
        refuse_an_unimputed_copy(frame)
        self._used: Mask = frame.is_matched | (has_before and before is None)
        self._gaps, self._before_gaps = Gaps(missing, remedy), Gaps(missing, remedy, " in before=")
        self._gaps.add(fields.treatment, frame.unlabelled, self._used)
        add_key_gaps(self._gaps, fields.keys, data, self._used)
        self._groups = frame.group_codes
        if before:
            is_treated, unlabelled = read_treatment(
                before.treatment, data[before.treatment], fields.treated
            )
            self._before_gaps.add(before.treatment, unlabelled)
            add_key_gaps(self._before_gaps, before.keys, data)
            self._groups = np.concatenate([frame.is_treated, is_treated])
        self.keys = stack_keys(fields.keys, before.keys if before else (), data)
        self._sampling = None
        if sampling := fields.sampling:
            parts = [read_sampling_weights(sampling, data[sampling], self._gaps, self._used)]
            if before and (other := before.sampling):
                parts.append(read_sampling_weights(other, data[other], self._before_gaps))
            self._sampling = np.concatenate(parts)

    def read(
        self, field: Field, reader: Callable[[Field, pl.Series, Gaps, Mask | None], Values]
    ) -> list[Values]:
        """The column in the matched frame, then in `before=` if that is given."""
        parts = [reader(field, self._data[field], self._gaps, self._used)]
        if self._before:
            other = self._before.compared[field.name]
            parts.append(reader(other, self._data[other], self._before_gaps, None))
        return parts

    def stratum_names(self, first_rows: Ints) -> list[str]:
        keys = zip(self.frame.fields.report_keys, self.keys, strict=False)
        parts = [
            [f"{key.name}={value}" for value in values.gather(first_rows)] for key, values in keys
        ]
        return [", ".join(named) for named in zip(*parts, strict=True)] or [""] * len(first_rows)

    def set_sizes(self) -> SetSizes:
        return SetSizes(self.frame, self._gaps.mask(self.frame.height), self._sampling)

    def phases(self) -> Phases:
        frame = self.frame
        units, weights = frame.unit_weights()
        is_used = (self._used & self._gaps.mask(frame.height))[units]
        units, weights = units[is_used], weights[is_used]
        earlier = frame.height + np.flatnonzero(
            self._before_gaps.mask(len(self._groups) - frame.height)
        )
        rows = np.concatenate([units, earlier])
        strata, first_rows = strata_in(self._data, self.keys, rows)

        def phase(picked: Ints, weights: Floats | None = None) -> WeightedGroups:
            weights = np.ones(len(picked)) if weights is None else weights
            if self._sampling is not None:
                weights = weights * self._sampling[rows[picked]]
            groups, width = self._groups[rows[picked]], len(frame.fields.arms) or 2
            return WeightedGroups(
                rows[picked], strata[picked], len(first_rows), groups, weights, width
            )

        matched = np.flatnonzero(frame.is_matched[units])
        after = phase(matched, weights[matched])
        if self._before:
            before = phase(np.arange(len(units), len(rows), dtype=np.int64))
            return Phases(before, after, True, first_rows, before.counts - after.counts)
        before = phase(np.flatnonzero(self._is_in_cohort(units)))
        dropped = before.total(~frame.is_matched[before.rows])
        return Phases(before, after, self._has_before, first_rows, dropped)

    def _is_in_cohort(self, rows: Ints) -> Mask:
        """In risk sets, a case who served as a control before counts once, as a case."""
        frame = self.frame
        if not (self._has_before and frame.fields.kind.repeats_people):
            return np.ones(len(rows), bool)
        people, count = frame.units
        is_case = np.bincount(people[frame.is_treated], minlength=count) > 0
        is_counted: Mask = frame.is_treated[rows] | ~is_case[people[rows]]
        return is_counted


def has_before(before: Before | None, frames: Shards[MatchedRows]) -> bool:
    """A frame with unmatched rows is its own "before", and so is a weighted one."""
    return before is not None or bool(
        frames.add_up(lambda frame: frame.fields.kind.is_weighted or not frame.is_matched.all())
    )


def check_before(before: GroupSizes, after: GroupSizes) -> None:
    if ((after.totals > 0) & (before.totals == 0)).any():
        raise MatchError(
            "before= lacks a stratum or a group that the matched frame has. Pass the whole "
            "frame that was matched, with the same dtypes in its keys."
        )
