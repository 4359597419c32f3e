"""Pairing in sorted order: the least distance for given rows (Theorem 2)."""

import numpy as np

from dfmatch._engine.limit import Limit
from dfmatch._engine.sample import Sample
from dfmatch._kernels.optimal.in_order import deal_controls
from dfmatch._types import Indices, Ints, Mask


def control_counts(sample: Sample, owner: Indices) -> Ints:
    return np.bincount(owner[owner >= 0], minlength=len(sample.treated.rows))


def pair_in_order(counts: Ints | Indices, used: Mask) -> Indices:
    """Gives treated row i the next `counts[i]` used controls. Each stratum's totals must agree."""
    owner, queue = np.empty(len(used), np.int32), np.empty(len(used) + 1, np.int32)
    deal_controls(counts.astype(np.int32, copy=False), used, queue, owner)
    return owner


def if_allowed(sample: Sample, limit: Limit, repaired: Indices, original: Indices) -> Indices:
    """The re-paired owners, but for any stratum in which rounding would break the caliper."""
    refused = limit.refused(sample, repaired)
    if not refused.any():
        return repaired
    stratum = sample.controls.codes()
    return np.where(np.isin(stratum, stratum[refused]), original, repaired)
