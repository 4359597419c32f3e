"""Re-pairs an existing matching in sorted order (paper, section 1.2)."""

from dataclasses import dataclass, replace

import numpy as np
import polars as pl

from dfmatch._backends.scope import Scope
from dfmatch._backends.shapes import Needs
from dfmatch._columns.frame_kind import frame_kind, require_sets
from dfmatch._columns.inputs import Inputs
from dfmatch._columns.missing import missing_rows
from dfmatch._columns.strata import describe_stratum, number_strata
from dfmatch._design.matching.method import Method
from dfmatch._engine.limit import Limit
from dfmatch._engine.sample import Sample
from dfmatch._engine.sorted_pairing import pair_in_order
from dfmatch._errors import MatchError
from dfmatch._kernels.arrays import Sets
from dfmatch._types import Indices, Mask


@dataclass(kw_only=True)
class Rematch(Method):
    def needs(self) -> Needs:
        return super().needs()._replace(whole_table="rematch")

    def inputs(self, scope: Scope) -> Inputs:
        require_sets(scope.backend.names, self.prefix, "rematch")
        inputs = super().inputs(scope)
        return replace(inputs, unchecked=(scope.backend.field(self.prefix + "id", "match"),))

    def check_output_names(self, scope: Scope) -> None:
        if frame_kind(scope.backend.names, self.prefix).repeats_people:
            raise MatchError(
                f"column {self.prefix + 'row'!r} shows that the frame was matched with "
                "replace=True. Re-pairing could put one control twice in a set, so keep the match "
                "as it is."
            )

    def match(self, sample: Sample, limit: Limit) -> Sets:
        keys = sample.inputs.keys
        ids = sample.data[sample.inputs.unchecked[0]]
        unmatched = missing_rows(ids)
        in_a_set = np.ones(sample.height, bool) if unmatched is None else ~unmatched
        sets, count = number_strata([*(sample.data[key] for key in keys), ids], sample.height)
        _check_one_treated(sample, ids, sets, count, in_a_set)

        # Skipped rows are not in the sample, and a set whose treated row is skipped falls apart.
        x_rows, y_rows = sample.treated.rows, sample.controls.rows
        has_treated = np.zeros(count, bool)
        has_treated[sets[x_rows]] = in_a_set[x_rows]
        used = has_treated[sets[y_rows]]
        counts = np.bincount(sets[y_rows[used]], minlength=count)[sets[x_rows]]
        return sample.sets(pair_in_order(counts, used))


def _check_one_treated(
    sample: Sample, ids: pl.Series, sets: Indices, count: int, in_a_set: Mask
) -> None:
    treated = np.bincount(sets[sample.is_treated], minlength=count)
    is_bad = treated != 1
    if sample.usable is not None:  # A skipped row may be the set's treated one.
        skipped = sets[~sample.usable]
        is_bad[skipped] = treated[skipped] > 1
    bad_rows = np.flatnonzero(is_bad[sets] & in_a_set)
    if len(bad_rows):
        row = int(bad_rows[0])
        where = describe_stratum(sample.inputs.keys, sample.data, row)
        raise MatchError(
            f"rematch needs exactly one treated row in each set, but set {ids[row]!r}{where} has "
            f"{treated[sets[row]]}. Use the same group_by and treated= as the first match, and "
            "give unmatched rows a null id. A full matching cannot be rematched."
        )
