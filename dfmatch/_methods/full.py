"""Optimal full matching."""

import numpy as np

from dfmatch._engine.limit import Limit
from dfmatch._engine.sample import Sample, Sets
from dfmatch._kernels.full import cover, name_sets
from dfmatch._types import Indices


def match(sample: Sample, limit: Limit) -> Sets:
    edges = _edges(sample)
    sets = sample.sets(sample.no_owners())
    name_sets(edges, np.zeros(len(sample.scores), np.int32), *sets)
    return sets


def _edges(sample: Sample) -> Indices:
    size, y_starts = len(sample.scores), sample.controls.starts
    x_starts = sample.treated.starts + y_starts[-1]
    scratch = np.empty(size + 2, np.int32), np.empty(size), np.empty((size, 2), np.int32)
    edges = np.empty((size, 2), np.int32)
    return edges[: cover(sample.scores, x_starts, y_starts, sample.unit(), *scratch, edges)]
