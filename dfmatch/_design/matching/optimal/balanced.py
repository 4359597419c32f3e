"""`optimal(balance=...)`: from the best pairs to the best whose SMDs are within the tolerances."""

import math

import numpy as np

from dfmatch._columns.missing import Gaps
from dfmatch._columns.sampling import read_sampling_weights
from dfmatch._design.balancing.constraints import Constraints, Sampling
from dfmatch._design.balancing.selection import balanced, rows_before
from dfmatch._design.balancing.tolerances import Tolerances
from dfmatch._engine.sample import Sample
from dfmatch._engine.sorted_pairing import control_counts, pair_in_order
from dfmatch._engine.sorting import sort_rows
from dfmatch._kernels.balance.rows import Merged
from dfmatch._types import Floats, Indices

LARGEST_DEFAULT = 0.1


def default_tolerance(weights: Floats) -> float:
    """Half of the standard error that an SMD has in a randomised trial with these treated."""
    size = weights.sum() ** 2 / (weights @ weights or 1)
    return min(LARGEST_DEFAULT, 1 / math.sqrt(2 * size or 1))


def balanced_owners(
    sample: Sample, owner: Indices, tolerances: Tolerances, penalty: float
) -> Indices:
    """`owner` has the pairs without tolerances."""
    if not (owner >= 0).any():
        return owner
    inputs, treated, controls = sample.inputs, sample.treated, sample.controls
    columns = {
        field.holding(sample.data[field]): values for field, values in sample.coordinates.items()
    }
    before = rows_before(columns, sample.data[inputs.treatment], inputs.missing)
    strata = np.concatenate([controls.codes(), treated.codes()])
    scores, order, starts = sort_rows(sample.scores, strata, len(treated.starts) - 1)
    rows = np.concatenate([controls.rows, treated.rows])[order]
    free = np.concatenate([owner >= 0, control_counts(sample, owner) > 0])[order]
    sampling, sizes = None, np.ones(len(treated.rows))
    for field in inputs.unchecked:
        gaps = Gaps(inputs.missing)
        weights = read_sampling_weights(field, sample.data[field], gaps)
        before &= gaps.mask(sample.height)
        sampling = Sampling(np.where(before, weights, 0.0), rows[free])
        sizes = sampling.weights[treated.rows]
    # For the ATC, the sample's groups have changed places already.
    default = default_tolerance(sizes)
    constraints = Constraints(
        tolerances, columns, sample.is_treated, before, "ATT", default, sampling
    )
    best = balanced(Merged(scores, order >= len(owner), rows, starts), constraints, penalty, free)
    best.warn_of_lost_pairs()
    selected = np.empty(len(order), bool)
    selected[order] = best.selected
    return pair_in_order(selected[len(owner) :].astype(np.int32), selected[: len(owner)])
