"""The most pairs under any caliper."""

import numpy as np

from dfmatch._calipers import Column, Piecewise
from dfmatch._engine.limit import Limit
from dfmatch._engine.sample import Sample, Sets
from dfmatch._engine.sorting import sort_rows
from dfmatch._kernels.intervals import find_intervals, match_intervals
from dfmatch._kernels.piecewise import walk_pieces
from dfmatch._kernels.spread import spread_controls
from dfmatch._kernels.walk import walk
from dfmatch._methods.sorted_pairing import control_counts, if_allowed, pair_in_order
from dfmatch._types import MAX_ROWS, Indices


def match(sample: Sample, limit: Limit, ratio: int, spread: bool) -> Sets:
    limit.require_conditions()
    owner = _most_pairs(sample, limit, min(ratio, MAX_ROWS))
    return sample.sets(_spread(sample, limit, owner) if spread and ratio > 1 else owner)


def _most_pairs(sample: Sample, limit: Limit, ratio: int) -> Indices:
    owner = sample.no_owners()
    if limit.widths is not None:
        opens, ends = np.empty((2, len(limit.widths)), np.int32)
        find_intervals(*sample.arrays, limit.widths, opens, ends)
        match_intervals(sort_rows(opens.astype(float)).rows, opens, ends, ratio, owner)
    elif isinstance(limit.caliper, Piecewise):
        x_breaks = np.array(limit.caliper.treated_breaks, float)
        y_breaks = np.array(limit.caliper.control_breaks, float)
        xs, ys = np.empty((2, 3, max(len(x_breaks), len(y_breaks)) + 1), np.int64)
        walk_pieces(*sample.arrays, x_breaks, y_breaks, limit.address, ratio, xs, ys, owner)
    else:
        walk(*sample.arrays, limit.width, limit.address, ratio, owner)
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
