"""Adds up the rows' influence within sets, people and the user's clusters."""

from functools import partial
from itertools import combinations
from typing import Literal

import numpy as np
import polars as pl

from dfmatch._columns.strata import number_strata
from dfmatch._statistics.groups import WeightedGroups
from dfmatch._statistics.variance import ClusterSquares, cluster_squares
from dfmatch._types import Floats, Indices, Ints
from dfmatch._verbs.reports.effect.sample import EffectRows, EffectSample

Clustering = Literal["id", "row", "cluster", "none"]  # The first two are match columns.


ClusterSums = dict[tuple[Clustering, ...], ClusterSquares]  # For each, and for each crossing.


def cluster_sums(sample: EffectSample, influence: Floats) -> ClusterSums:
    spec, match = sample.spec, sample.spec.fields.match
    is_used: dict[Clustering, object] = {
        "none": spec.is_hc3,
        "id": not spec.fields.has_classes,
        "row": "row" in match,
        "cluster": spec.cluster,
    }
    names = [name for name, is_in_use in is_used.items() if is_in_use]
    sums: ClusterSums = {}
    for at, name in enumerate(names):
        later = names[at + 1 :]
        crossings = [
            (name, *others) for n in range(len(later) + 1) for others in combinations(later, n)
        ]
        together = spec.cluster if name == "cluster" else match.get(name)
        sums |= sample.rows.add_up(partial(_crossed, crossings), influence, together=together)
    return sums


def count_sets(sample: EffectSample) -> Ints:
    def count(rows: EffectRows) -> Ints:
        return _squares(rows.groups, _codes(rows, "id"), rows.groups.weights).clusters

    return sample.rows.add_up(count, together=sample.spec.fields.match["id"])


def _crossed(
    crossings: list[tuple[Clustering, ...]], rows: EffectRows, influence: Floats
) -> ClusterSums:
    codes, sums = {name: _codes(rows, name) for name in crossings[-1]}, {}
    for chosen in crossings:
        crossed = codes[chosen[0]]
        if len(chosen) > 1:
            crossed = number_strata([pl.Series(codes[name]) for name in chosen], len(crossed))[0]
        sums[chosen] = _squares(rows.groups, crossed, influence)
    return sums


def _codes(rows: EffectRows, clustering: Clustering) -> Indices:
    frame, groups, cluster = rows.frame, rows.groups, rows.spec.cluster
    if clustering == "none":
        return np.arange(len(groups.rows), dtype=np.int32)
    if cluster and clustering == "cluster":
        keys = [pl.Series(groups.strata), frame.data[cluster].gather(groups.rows)]
        return number_strata(keys, len(groups.rows))[0]
    return (frame.sets if clustering == "id" else frame.units)[0][groups.rows]


def _squares(groups: WeightedGroups, clusters: Indices, influence: Floats) -> ClusterSquares:
    return cluster_squares(influence, clusters, groups.strata, groups.count)
