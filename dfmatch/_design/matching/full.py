"""Optimal full matching."""

from dataclasses import dataclass

import numpy as np

from dfmatch._design.matching.method import Method
from dfmatch._engine.limit import Limit
from dfmatch._engine.sample import Sample
from dfmatch._kernels.arrays import Sets
from dfmatch._kernels.full.edge_cover import CoverScratch, ScoreLine, cover
from dfmatch._kernels.full.stars import name_sets
from dfmatch._types import Indices


@dataclass(kw_only=True)
class Full(Method):
    @property
    def uses_every_row(self) -> bool:
        return True

    def match(self, sample: Sample, limit: Limit) -> Sets:
        edges = _edges(sample)
        sets = sample.sets(sample.no_owners())
        name_sets(edges, np.zeros(len(sample.scores), np.int32), sets)
        return sets


def _edges(sample: Sample) -> Indices:
    size, y_starts = len(sample.scores), sample.controls.starts
    line = ScoreLine(sample.scores, sample.treated.starts + y_starts[-1], y_starts, sample.unit())
    scratch = CoverScratch(
        np.empty(size + 2, np.int32), np.empty(size), np.empty((size, 2), np.int32)
    )
    edges = np.empty((size, 2), np.int32)
    return edges[: cover(line, scratch, edges)]
