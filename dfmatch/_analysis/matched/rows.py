"""Reads a matched frame, which may have been through a file."""

from collections.abc import Hashable, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, cast

import numpy as np
import polars as pl
import pyarrow as pa

from dfmatch._analysis.matched.imputations import may_number_copies
from dfmatch._arguments import check_text
from dfmatch._backends.scope import Scope
from dfmatch._backends.shapes import Reading
from dfmatch._columns.arms import as_arms, read_group_codes
from dfmatch._columns.field import Data, Field
from dfmatch._columns.frame_kind import FrameKind, frame_kind
from dfmatch._columns.numbers import check_numeric, filled, read_numbers
from dfmatch._columns.shards import strata_in
from dfmatch._columns.strata import number_strata
from dfmatch._errors import MatchError, warn
from dfmatch._statistics.sums import one_of_each
from dfmatch._types import Arms, Floats, Indices, Ints, Mask, WeightEstimand

NOT_A_STAR = (
    "A set needs one row of one group and at least one of the other. Filter whole sets only, and "
    "if ids restart in each group, use the same group_by here."
)


@dataclass(frozen=True)
class MatchedFields:
    treatment: Field
    treated: object
    keys: tuple[Field, ...]
    kind: FrameKind
    match: Mapping[str, Field]  # By name without the prefix. A class counts as an id.
    sampling: Field | None = None
    imputations: Field | None = None  # It is the last of `keys`, and no key of the report.
    subgroup: Field | None = None  # It parts the strata of an estimate, but not the sets.
    bystanders: tuple[Field, ...] = ()  # Columns that the call does not name, but may show a slip.
    arms: Arms = ()  # Only a table has them. Every estimate is of two groups.
    has_set_times: bool = False  # As risk sets do, whichever column is the treatment.

    @property
    def report_keys(self) -> tuple[Field, ...]:
        return self.keys[:-1] if self.imputations else self.keys

    @property
    def estimate_keys(self) -> tuple[Field, ...]:
        return (*self.keys, self.subgroup) if self.subgroup else self.keys

    @property
    def fields(self) -> list[Field]:
        return [self.treatment, *self.keys, *self.match.values(), *filter(None, [self.sampling])]

    def check_estimand(self, estimand: WeightEstimand | None) -> None:
        if estimand == "ATO" and self.kind not in (FrameKind.WEIGHTS, FrameKind.UNMATCHED):
            raise MatchError(
                "estimand='ATO' is for a frame from weight, and this one is matched. Leave it out."
            )

    def reading(self, more: Sequence[Field], cluster: Field | None = None) -> Reading:
        """A shard has all of a person's rows, or else all of a set's."""
        together = filter(None, [self.match.get("row"), self.match.get("id"), cluster])
        fields = [*self.fields, *more, *self.bystanders]
        return Reading(fields, self.treated, self.report_keys, list(together))


@dataclass
class MatchedFrame:
    """The arguments that say where a matched frame has its groups and its match columns."""

    treatment: Hashable
    treated: object
    prefix: str
    sampling_weights: Hashable | None = None
    imputations: Hashable | None = None
    arms: Any = None

    def __post_init__(self) -> None:
        self.arms = as_arms(self.arms, self.treated) or None
        check_text("prefix", self.prefix)

    def _keys(self, scope: Scope) -> tuple[tuple[Field, ...], Field | None]:
        if self.imputations is None:
            return scope.keys(), None
        scope.backend.require_whole_table("imputations=")
        copies = scope.backend.field(self.imputations, "imputations")
        if copies.name in scope.key_names:
            raise MatchError(
                f"{copies} is in group_by too. To pool its copies, leave it out there."
            )
        return (*scope.keys(), copies), copies

    def fields_if_matched(self, scope: Scope) -> MatchedFields:
        """A frame before any match has no match columns. A wrong prefix is still an error."""
        names = set(map(str, scope.backend.names))
        prefixes = {name.removesuffix("weight") for name in names if name.endswith("weight")}
        marks = {
            prefix + end for prefix in (self.prefix, *prefixes) for end in ("distance", "class")
        }
        marks |= {self.prefix + "id", self.prefix + "weight"}
        if self.prefix != "match_" or marks & names - {"distance", "class"}:
            return self.fields(scope)
        treatment = scope.treatment(self.treatment, self.treated, self.arms)
        sampling = scope.sampling_weights(self.sampling_weights)
        keys, copies = self._keys(scope)
        kind, arms = FrameKind.UNMATCHED, self.arms or ()
        fields = MatchedFields(treatment, self.treated, keys, kind, {}, sampling, copies, arms=arms)
        return replace(fields, bystanders=self._bystanders(scope, fields))

    def fields(self, scope: Scope, *, distances: bool = False) -> MatchedFields:
        treatment = scope.treatment(self.treatment, self.treated, self.arms)
        return self.sets(scope, treatment, distances=distances)

    def sets(self, scope: Scope, treatment: Field, *, distances: bool = False) -> MatchedFields:
        """`treatment` may be any column that parts the rows in two."""
        kind = frame_kind(scope.backend.names, self.prefix, treatment.name)
        if self.arms and not kind.is_weighted:
            raise MatchError(
                "arms= needs a frame from weight(arms=...), or one with no match columns, and "
                f"this has no {self.prefix + 'target'!r}. Check prefix=, or drop the match "
                "columns."
            )
        names = [*kind.value, "distance"] if distances and kind.has_sets else kind.value
        match = {
            "id" if name == "class" else name: scope.backend.field(self.prefix + name, "match")
            for name in names
            if name != "case"
        }
        for field in match.values():
            if field.dtype != pl.String:
                check_numeric(field)
        sampling = scope.sampling_weights(self.sampling_weights)
        keys, copies = self._keys(scope)
        fields = MatchedFields(
            treatment, self.treated, keys, kind, match, sampling, copies, arms=self.arms or ()
        )
        fields = replace(fields, has_set_times=self.prefix + "case" in scope.backend.names)
        return replace(fields, bystanders=self._bystanders(scope, fields))

    def _bystanders(self, scope: Scope, fields: MatchedFields) -> tuple[Field, ...]:
        """Any may be forgotten sampling weights, or have the gaps of an unimputed copy."""
        may_lack_sampling = fields.kind.is_weighted and not fields.sampling
        are_all_suspect = fields.match and (fields.imputations or may_lack_sampling)
        if not (are_all_suspect or any(map(may_number_copies, scope.backend.names))):
            return ()
        named = {field.name for field in fields.fields}
        return tuple(
            field
            for field in scope.backend.number_fields()
            if field.name not in named and not str(field.name).startswith(self.prefix or "match_")
            if are_all_suspect or may_number_copies(field.name)
        )


class MatchedRows:
    def __init__(self, fields: MatchedFields, data: Data) -> None:
        self.fields, self.data = fields, data
        self.group_codes, self.unlabelled = read_group_codes(
            fields.treatment, data[fields.treatment], fields.treated, fields.arms
        )
        self.is_treated: Mask = self.group_codes.astype(bool, copy=False)
        self.height = len(self.is_treated)
        if fields.kind.is_weighted:  # Only a row that was skipped weighs 0.
            is_skipped = self._parse(fields.match["weight"]).to_numpy() == 0
            self.ids = pl.Series(pa.array(np.zeros(self.height, np.int64), mask=is_skipped))
        elif fields.match:
            self.ids = self._whole_numbers(fields.match["id"])
        else:
            self.ids = pl.Series(pa.nulls(self.height, pa.int64()))
        self.is_matched: Mask = self.ids.is_not_null().to_numpy()
        self.weights = self.amounts("weight") if fields.match else np.zeros(self.height)

    def amounts(self, name: str) -> Floats:
        field = self.fields.match[name]
        values = read_numbers(field, self._parse(field))
        is_valid = (values >= 0) & ((values < np.inf) | (name == "distance"))
        self.require(field, ~is_valid)
        return np.where(self.is_matched, values, 0.0)

    def require(self, field: Field, invalid: Mask | None) -> None:
        count = 0 if invalid is None else int((invalid & self.is_matched).sum())
        if count:
            raise MatchError(
                f"{field} is missing or invalid in {count} {self.fields.kind.participle} rows. "
                "Pass the frame as the verb returned it."
            )

    @property
    def is_control(self) -> Mask:
        return ~self.is_treated if self.unlabelled is None else ~(self.is_treated | self.unlabelled)

    @cached_property
    def strata(self) -> tuple[Indices, Ints]:
        keys = [self.data[key] for key in self.fields.keys]
        return strata_in(self.data, keys, np.arange(self.height, dtype=np.int64))

    @cached_property
    def sets(self) -> tuple[Indices, int]:
        """Ids made by an expression restart in each stratum, so a set is a stratum and an id."""
        return self._within_strata(self.ids)

    @cached_property
    def units(self) -> tuple[Indices, int]:
        """With replacement, several rows are one unit."""
        field = self.fields.match.get("row")
        if field is None:
            return np.arange(self.height, dtype=np.int32), self.height
        rows = self._whole_numbers(field)
        if rows.null_count():
            raise MatchError(f"{field} has missing values. Pass the frame as the match gave it.")
        units, count = self._within_strata(rows)
        self._warn_if_not_people(field, units, count)
        return units, count

    def _warn_if_not_people(self, field: Field, units: Indices, count: int) -> None:
        """A match numbers its people from 0, and gives each of them one row in a set."""
        groups = self.is_control, self.is_treated
        as_control, as_treated = (np.bincount(units[rows], minlength=count) for rows in groups)
        both_repeat = as_treated.max(initial=0) > 1 and as_control.max(initial=0) > 1
        if self.fields.kind.has_cases:
            is_stacked = bool((as_treated > 1).any())  # No one is a case twice.
        else:  # In risk sets, what a person is exposed to may change from set to set.
            is_stacked = not self.fields.has_set_times and bool((as_control * as_treated).any())
        if both_repeat and self._repeats_in_a_set(units):
            warn(
                "shared rows",
                f"{field} repeats within a set, as it does after a join to several rows for each "
                "person. Counts and adjusted estimates see only one of those rows.",
                "Keep one row for each person and set, or group_by the column that tells a "
                "person's rows apart.",
            )
        elif is_stacked:
            warn(
                "shared rows",
                f"{field} gives one number to different people, as it does when several matches "
                "are stacked. They count as one person, so counts and estimates may be wrong.",
                "Match once under group_by, or add an offset to each match's rows and ids.",
            )

    def _repeats_in_a_set(self, units: Indices) -> bool:
        columns = [pl.Series(codes[self.is_matched]) for codes in (units, self.sets[0])]
        return bool(np.bincount(number_strata(columns, len(columns[0]))[0]).max(initial=0) > 1)

    @cached_property
    def roles(self) -> tuple[Indices, int]:
        """In risk sets, a control can be a case later, and then counts in both groups."""
        units, count = self.units
        return 2 * units + self.is_treated, 2 * count

    def unit_weights(self) -> tuple[Ints, Floats]:
        """One row of each unit in each group, and its total weight there."""
        if not self.fields.kind.repeats_people:
            return np.arange(self.height, dtype=np.int64), self.weights
        return one_of_each(self.roles[0], self.weights, self.roles[1])

    def leaves(self) -> tuple[Ints, Ints]:
        """For each pair, the row that is in no other pair of its set, and the other row."""
        self.require(self.fields.treatment, self.unlabelled)
        rows = np.flatnonzero(self.is_matched)
        sets, count = self.sets[0][rows], self.sets[1]
        is_treated = self.is_treated[rows]
        treated = np.bincount(sets[is_treated], minlength=count)[sets]
        controls = np.bincount(sets[~is_treated], minlength=count)[sets]
        is_broken = np.minimum(treated, controls) != 1
        if is_broken.any():
            at = int(is_broken.argmax())
            raise MatchError(
                f"set {self.ids[int(rows[at])]} has {treated[at]} treated rows and "
                f"{controls[at]} controls. {NOT_A_STAR}"
            )
        is_leaf = is_treated == (treated > 1)
        centre = np.empty(count, np.int64)
        centre[sets[~is_leaf]] = rows[~is_leaf]
        return rows[is_leaf], centre[sets[is_leaf]]

    def _within_strata(self, values: pl.Series) -> tuple[Indices, int]:
        dense = filled(values, cast(int, values.min() or 0))  # Nulls are masked.
        return number_strata([pl.Series(self.strata[0]), pl.Series(dense)], self.height)

    def _parse(self, field: Field) -> pl.Series:
        # CSV readers take a column for text if its first rows are empty, as unmatched rows are.
        values = self.data[field]
        parsed = values.cast(pl.Float64, strict=False) if values.dtype == pl.String else values
        if parsed.null_count() > values.null_count():
            check_numeric(field.holding(values))
        return values if values.dtype.is_integer() else parsed.cast(pl.Float64)

    def _whole_numbers(self, field: Field) -> pl.Series:
        values = self._parse(field)
        if values.dtype.is_float():  # pandas reads integers with gaps as floats.
            numbers = values.to_numpy()
            if np.isinf(numbers).any() or (numbers > np.floor(numbers)).any():
                raise MatchError(
                    f"{field} must hold whole numbers. Renumber it with its dense rank, which "
                    "keeps the sets."
                )
            values = pl.Series(numbers, nan_to_null=True)
        return values.cast(pl.Int64)
