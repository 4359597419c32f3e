"""The matched rows of one shard that have an outcome, with their weights."""

from functools import cached_property

import numpy as np
import polars as pl

from dfmatch._analysis.matched.rows import MatchedFields, MatchedRows
from dfmatch._analysis.matched.set_sizes import SetSizes
from dfmatch._analysis.matched.slips import refuse_an_unimputed_copy
from dfmatch._columns.field import Data, Field, is_time
from dfmatch._columns.missing import Gaps
from dfmatch._columns.numbers import read_finite
from dfmatch._columns.sampling import read_sampling_weights
from dfmatch._columns.shards import strata_in
from dfmatch._columns.strata import add_key_gaps
from dfmatch._columns.times import microseconds
from dfmatch._engine.sorting import sort_rows
from dfmatch._statistics.groups import WeightedGroups
from dfmatch._statistics.sums import one_of_each
from dfmatch._types import Floats, Mask, MissingInEffect

SKIP_SETS = (
    "Pass missing='skip_sets' to leave those rows out and keep their sets even, or missing='skip' "
    "to leave out just those rows. Report how many they are."
)


class OutcomeRows:
    """Add each column's gaps to `gaps`, among `frame.is_matched`, before asking for `groups`."""

    def __init__(
        self, fields: MatchedFields, missing: MissingInEffect, data: Data, remedy: str = SKIP_SETS
    ) -> None:
        missing = "skip_sets" if missing == "indicate" else missing
        self.frame = frame = MatchedRows(fields, data)
        refuse_an_unimputed_copy(frame)
        self._missing, self._data = "skip" if fields.kind.is_weighted else missing, data
        self.gaps = Gaps(missing, remedy)
        self.gaps.add(fields.treatment, frame.unlabelled, frame.is_matched)
        add_key_gaps(self.gaps, fields.estimate_keys, data, frame.is_matched)
        sampling = fields.sampling
        self.sampling = (
            read_sampling_weights(sampling, data[sampling], self.gaps, frame.is_matched)
            if sampling
            else None
        )
        keyless = Gaps("skip")
        add_key_gaps(keyless, fields.estimate_keys, data)
        if keyless.usable is None and not fields.subgroup:
            self.strata, self.first_rows = frame.strata
            self._keyed_strata = self.strata
        else:
            keyed = np.flatnonzero(keyless.mask(frame.height))
            self.strata = np.zeros(frame.height, np.int32)
            keys = [data[key] for key in fields.estimate_keys]
            self._keyed_strata, self.first_rows = strata_in(data, keys, keyed)
            self.strata[keyed] = self._keyed_strata

    def read(self, field: Field) -> Floats:
        values = self._data[field]
        values = pl.Series(microseconds(values)[0]) if is_time(values.dtype) else values
        return read_finite(field, values, self.gaps, self.frame.is_matched)

    def lost_sets(self) -> tuple[int, int, dict[str, int]]:
        """Those that gaps leave with one group, all that had both, and each column's gaps."""
        if self.frame.fields.kind.is_weighted:  # Each row is its own set.
            rows = int(self.whole_sets.counts.sum())
            return rows - int(self.usable_sets.counts.sum()), rows, self.gaps.counts
        whole, usable = (
            int(np.count_nonzero(s.has_both)) for s in (self.whole_sets, self.usable_sets)
        )
        return whole - usable, whole, self.gaps.counts

    def has_strata(self) -> Mask:
        """Whether each has a row here, matched or not."""
        if not self.frame.fields.estimate_keys:
            return np.ones(1, bool)
        return np.bincount(self._keyed_strata, minlength=len(self.first_rows)) > 0

    @cached_property
    def whole_sets(self) -> SetSizes:
        """As they were before any row was skipped."""
        return SetSizes(
            self.frame,
            self.frame.is_matched,
            None if self.sampling is None else np.nan_to_num(self.sampling, posinf=0, neginf=0),
        )

    @cached_property
    def usable_sets(self) -> SetSizes:
        is_usable = self.gaps.usable
        return (
            self.whole_sets if is_usable is None else SetSizes(self.frame, is_usable, self.sampling)
        )

    @cached_property
    def groups(self) -> WeightedGroups:
        """In order of stratum."""
        frame = self.frame
        is_usable = self.gaps.usable
        rows = np.flatnonzero(
            frame.is_matched if is_usable is None else frame.is_matched & is_usable
        )
        weights = frame.weights[rows]
        if self._missing == "skip_sets":
            sizes = self.usable_sets
            sets, sides = frame.sets[0][rows], frame.is_treated[rows].astype(np.int32)
            left = sizes.sampled_totals[sets, sides]
            weights = weights * (
                self.whole_sets.sampled_totals[sets, sides] / np.where(left > 0, left, 1)
            )
            rows, weights = rows[sizes.has_both[sets]], weights[sizes.has_both[sets]]
        if self.sampling is not None:  # A row of no weight stands for no one.
            is_sampled = self.sampling[rows] > 0
            rows, weights = rows[is_sampled], (weights * self.sampling[rows])[is_sampled]
        if len(self.first_rows) > 1:
            order = sort_rows(np.zeros(len(rows)), self.strata[rows], len(self.first_rows)).rows
            rows, weights = rows[order], weights[order]
        return WeightedGroups(
            rows, self.strata[rows], len(self.first_rows), frame.is_treated[rows], weights
        )

    @cached_property
    def people(self) -> WeightedGroups:
        """The same, with a reused row counted once."""
        groups = self.groups
        if not self.frame.fields.kind.repeats_people:
            return groups
        units, count = self.frame.roles[0][groups.rows], self.frame.roles[1]
        picked, weights = one_of_each(units, groups.weights, count)
        rows, strata = groups.rows[picked], groups.strata[picked]
        return WeightedGroups(rows, strata, groups.count, groups.is_treated[picked], weights)
