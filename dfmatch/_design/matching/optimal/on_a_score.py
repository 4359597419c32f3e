"""Optimal matching on a line, in linear time."""

import math
from functools import partial

import numpy as np

from dfmatch._engine.limit import Limit
from dfmatch._engine.parts import owners_in_parts
from dfmatch._engine.sample import Sample
from dfmatch._engine.sorted_pairing import pair_in_order
from dfmatch._engine.threads import run_together, thread_slices
from dfmatch._errors import MatchError, warn
from dfmatch._kernels.optimal.chains import Objective, Side, choose_chains, follow_chains
from dfmatch._kernels.optimal.partner_ends import find_partner_ends
from dfmatch._kernels.optimal.ties import share_among_ties
from dfmatch._types import MAX_ROWS, Floats, Indices, Ints, Mask

# Each copy takes up to 33 bytes.
MOST_EXTRA_COPIES = 100_000_000


def owners_on_a_score(sample: Sample, limit: Limit, ratio: int, penalty: float) -> Indices:
    limit.require_conditions()
    owners_of = partial(optimal_owners, ratio=ratio, penalty=penalty)
    # The limit on copies is one for the whole frame.
    owner = owners_of(sample, limit) if ratio > 1 else owners_in_parts(sample, limit, owners_of)
    refused = limit.refused(sample, owner)
    if refused.any():
        owner[refused] = -1
        warn(
            "caliper's edge",
            f"{refused.sum()} optimal pairs were left out: they lie on the caliper's edge where "
            "its slope is 1, and rounding puts them outside.",
            "Add 1e-12 to the width to keep them.",
        )
    return owner


def optimal_owners(sample: Sample, limit: Limit, ratio: int, penalty: float = math.inf) -> Indices:
    treated, controls = sample.treated, sample.controls
    x_ends, y_ends = (np.empty(len(group.rows), np.int32) for group in (treated, controls))
    width = limit.up_to(penalty)  # A pair beyond the penalty is a loss.
    searches = [
        partial(find_partner_ends, seekers, other, width, seekers is treated, partner_ends, *part)
        for seekers, other, partner_ends in (
            (controls, treated, y_ends),
            (treated, controls, x_ends),
        )
        for part in (
            [(0, len(partner_ends))] if limit.function else thread_slices(len(partner_ends))
        )
    ]
    run_together(searches, 0 if limit.function else sample.height)
    x, x_starts = treated.values, treated.starts
    if ratio > 1:
        copies = _copies(x_ends, y_ends, ratio)
        first = np.concatenate([np.zeros(1, np.int64), np.cumsum(copies, dtype=np.int64)])
        x, x_starts = np.repeat(x, copies), first[x_starts]
        x_ends, y_ends = np.repeat(x_ends, copies), first[y_ends].astype(np.int32)
    unit = sample.unit()
    x_used, y_used = _choose(
        _side(x, x_starts, x_ends),
        _side(controls.values, controls.starts, y_ends),
        Objective(unit, penalty * unit),
    )
    del x, x_ends, y_ends, searches
    if ratio > 1:
        counts = np.diff(np.searchsorted(np.flatnonzero(x_used), first)).astype(np.int32)
    else:
        counts = x_used.astype(np.int32)
    control_uses = y_used.astype(np.int32)
    shares = [
        partial(share_among_ties, controls, control_uses),
        partial(share_among_ties, treated, counts),
    ]
    run_together(shares, sample.height)
    return pair_in_order(counts, control_uses > 0)


def _copies(x_ends: Indices, y_ends: Indices, ratio: int) -> Ints:
    """A treated row stands in once for each control that it may take."""
    too_far_below = np.cumsum(np.bincount(y_ends, minlength=len(x_ends) + 1), dtype=np.int64)[:-1]
    copies: Ints = np.clip(x_ends - too_far_below, 0, min(ratio, MAX_ROWS))
    total = int(copies.sum())
    if total > min(len(copies) + MOST_EXTRA_COPIES, MAX_ROWS):
        raise MatchError(
            f"ratio={ratio} needs {total:,} copies of the treated rows in memory, and the limit is "
            f"{MOST_EXTRA_COPIES:,} extra. Lower ratio or narrow the caliper, or use maximal or "
            "nearest, where ratio takes no memory."
        )
    return copies


def _side(scores: Floats, starts: Ints, partner_ends: Indices) -> Side:
    size = len(scores)
    stack = np.empty((size, 3), np.int32)
    return Side(scores, starts, partner_ends, stack, np.empty(size), np.empty(size, bool))


def _choose(treated: Side, controls: Side, objective: Objective) -> tuple[Mask, Mask]:
    choose_chains(treated, controls, objective)
    follow_chains(treated, controls)
    return treated.takes, controls.takes
