"""The most pairs under any caliper."""

from dataclasses import dataclass
from functools import partial

import numpy as np

from dfmatch._arguments import check_flag
from dfmatch._calipers import Column, Piecewise
from dfmatch._design.matching.losses import warn_of_empty_rows
from dfmatch._design.matching.method import PartnerMethod
from dfmatch._engine.limit import Limit
from dfmatch._engine.parts import owners_in_parts
from dfmatch._engine.sample import Sample
from dfmatch._engine.sorted_pairing import control_counts, if_allowed, pair_in_order
from dfmatch._engine.sorting import sort_rows
from dfmatch._kernels.arrays import Sets
from dfmatch._kernels.maximal.intervals import Intervals, find_intervals, match_intervals
from dfmatch._kernels.maximal.pieces import Pieces, walk_pieces
from dfmatch._kernels.maximal.spread import spread_controls
from dfmatch._kernels.maximal.walk import walk
from dfmatch._types import MAX_ROWS, Indices


@dataclass(kw_only=True)
class Maximal(PartnerMethod):
    spread: bool

    def __post_init__(self) -> None:
        super().__post_init__()
        check_flag("spread", self.spread)

    def match(self, sample: Sample, limit: Limit) -> Sets:
        limit.require_conditions()
        owner = owners_in_parts(
            sample, limit, partial(_most_pairs, ratio=min(self.ratio, MAX_ROWS))
        )
        if self.spread and self.ratio > 1:
            owner = _spread(sample, limit, owner)
        elif self.ratio > 1:
            remedy = "Pass spread=True, which matches them too, at no cost in pairs."
            warn_of_empty_rows(sample, owner, partial(_most_pairs, sample, limit, 1), remedy)
        return sample.sets(owner)


def _most_pairs(sample: Sample, limit: Limit, ratio: int) -> Indices:
    treated, controls, owner = sample.treated, sample.controls, sample.no_owners()
    if limit.widths is not None:
        intervals = Intervals(*np.empty((2, len(limit.widths)), np.int32))
        find_intervals(treated, controls, limit.widths, intervals)
        match_intervals(sort_rows(intervals.opens.astype(float)).rows, intervals, ratio, owner)
    elif isinstance(limit.caliper, Piecewise):
        x_breaks = np.array(limit.caliper.treated_breaks, float)
        y_breaks = np.array(limit.caliper.control_breaks, float)
        if sample.inputs.swapped:
            x_breaks, y_breaks = y_breaks, x_breaks
        tables = np.empty((2, 3, max(len(x_breaks), len(y_breaks)) + 1), np.int64)
        pieces = Pieces(x_breaks, y_breaks, *tables)
        walk_pieces(treated, controls, pieces, limit.up_to(), ratio, owner)
    else:
        walk(treated, controls, limit.up_to(), ratio, owner)
    return owner


def _spread(sample: Sample, limit: Limit, owner: Indices) -> Indices:
    one_to_one = _most_pairs(sample, limit, 1)
    used = np.flatnonzero(one_to_one >= 0)
    partner = np.full(len(sample.treated.rows), -1, np.int32)
    partner[one_to_one[used]] = used
    counts = control_counts(sample, owner)
    spread_controls(partner, counts, owner)
    if isinstance(limit.caliper, Column | Piecewise):  # Sorted order keeps only a Lipschitz one.
        return owner
    return if_allowed(sample, limit, pair_in_order(counts, owner >= 0), owner)
