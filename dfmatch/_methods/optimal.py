"""The most pairs at the least total distance."""

import math
from functools import partial

import numpy as np

from dfmatch._engine.limit import Limit
from dfmatch._engine.sample import Sample, Sets
from dfmatch._engine.threads import run_together
from dfmatch._errors import MatchError, warn
from dfmatch._kernels.optimal import choose_chains, find_reach, follow_chains, share_among_ties
from dfmatch._methods.sorted_pairing import pair_in_order
from dfmatch._types import MAX_ROWS, Floats, Indices, Ints, Mask

# Each copy takes up to 33 bytes.
MOST_EXTRA_COPIES = 100_000_000


def match(sample: Sample, limit: Limit, ratio: int, penalty: float | None) -> Sets:
    limit.require_conditions()
    owner = optimal_owners(sample, limit, ratio, math.inf if penalty is None else penalty)
    refused = limit.refused(sample, owner)
    if refused.any():
        owner[refused] = -1
        warn(
            f"{refused.sum()} optimal pairs were left out: they lie on the caliper's edge where "
            "its slope is 1, and rounding puts them outside. Add 1e-12 to the width to keep them."
        )
    return sample.sets(owner)


def optimal_owners(sample: Sample, limit: Limit, ratio: int, penalty: float = math.inf) -> Indices:
    x, x_starts, y, y_starts = sample.arrays
    x_reach, y_reach = np.empty(len(x), np.int32), np.empty(len(y), np.int32)
    caliper = (min(limit.width, penalty), limit.address)  # A pair beyond the penalty is a loss.
    reaches = [
        partial(find_reach, x, x_starts, y, y_starts, *caliper, True, x_reach),
        partial(find_reach, y, y_starts, x, x_starts, *caliper, False, y_reach),
    ]
    run_together(reaches, 0 if limit.function else sample.height)
    if ratio == 1:
        x_used, y_used = _choose(sample, x, x_starts, x_reach, y_reach, penalty)
        counts = x_used.astype(np.int32)
    else:
        copies = _copies(x_reach, y_reach, ratio)
        first = np.concatenate([[0], np.cumsum(copies)])
        x_reach, y_reach = np.repeat(x_reach, copies), first[y_reach].astype(np.int32)
        x_used, y_used = _choose(
            sample, np.repeat(x, copies), first[x_starts], x_reach, y_reach, penalty
        )
        counts = np.diff(np.searchsorted(np.flatnonzero(x_used), first)).astype(np.int32)
    del x_reach, y_reach
    control_uses = y_used.astype(np.int32)
    share_among_ties(x, x_starts, counts)
    share_among_ties(y, y_starts, control_uses)
    return pair_in_order(counts, control_uses > 0)


def _copies(x_reach: Indices, y_reach: Indices, ratio: int) -> Ints:
    """A treated row stands in once for each control that it may take."""
    too_far_below = np.cumsum(np.bincount(y_reach, minlength=len(x_reach) + 1))[:-1]
    copies: Ints = np.clip(x_reach - too_far_below, 0, min(ratio, MAX_ROWS))
    total = int(copies.sum())
    if total > min(len(copies) + MOST_EXTRA_COPIES, MAX_ROWS):
        raise MatchError(
            f"ratio={ratio} needs {total:,} copies of the treated rows in memory, and the limit is "
            f"{MOST_EXTRA_COPIES:,} extra. Lower ratio or narrow the caliper, or use maximal or "
            "nearest, where ratio takes no memory."
        )
    return copies


def _choose(
    sample: Sample, x: Floats, x_starts: Ints, x_reach: Indices, y_reach: Indices, penalty: float
) -> tuple[Mask, Mask]:
    y, _, y_starts = sample.controls
    arrays, unit = (x, x_starts, y, y_starts), sample.unit()
    x_stack = np.empty((len(x), 3), np.int32), np.empty(len(x))
    y_stack = np.empty((len(y), 3), np.int32), np.empty(len(y))
    used = np.empty(len(x), bool), np.empty(len(y), bool)
    choose_chains(*arrays, x_reach, y_reach, unit, penalty * unit, *x_stack, *y_stack, *used)
    follow_chains(*arrays, *used)
    return used
