"""Adds up the rows' influence within sets, people and the user's clusters."""

from functools import partial
from itertools import combinations
from typing import Literal, NamedTuple

import numpy as np
import polars as pl

from dfmatch._columns.shards import Shards
from dfmatch._columns.strata import number_strata
from dfmatch._engine.sums import sum_by
from dfmatch._types import Floats, Indices, Ints
from dfmatch._verbs.reports.effect.study import EffectRows, EffectStudy
from dfmatch._verbs.reports.weighted import WeightedGroups

Clustering = Literal["id", "row", "cluster", "none"]  # The first two are match columns.


class Squares(NamedTuple):
    """For each stratum."""

    totals: Floats  # The sum of its clusters' squared totals.
    counts: Ints  # Of its clusters.


ClusterSums = dict[tuple[Clustering, ...], Squares]  # For each clustering, and each crossing.


def cluster_sums(study: EffectStudy, influence: Shards[Floats]) -> ClusterSums:
    question, match = study.question, study.question.fields.match
    is_used: dict[Clustering, object] = {
        "none": question.is_hc3,
        "id": not question.fields.has_classes,
        "row": "row" in match,
        "cluster": question.cluster,
    }
    names = [name for name, own in is_used.items() if own]
    sums: ClusterSums = {}
    for at, name in enumerate(names):
        later = names[at + 1 :]
        crossings = [(name, *own) for n in range(len(later) + 1) for own in combinations(later, n)]
        together = question.cluster if name == "cluster" else match.get(name)
        sums |= study.rows.add_up(partial(_crossed, crossings), influence, together=together)
    return sums


def count_sets(study: EffectStudy) -> Ints:
    def count(rows: EffectRows) -> Ints:
        return _squares(rows.groups, _codes(rows, "id"), rows.groups.weights).counts

    return study.rows.add_up(count, together=study.question.fields.match["id"])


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
    frame, groups, cluster = rows.frame, rows.groups, rows.question.cluster
    if clustering == "none":
        return np.arange(len(groups.rows), dtype=np.int32)
    if cluster and clustering == "cluster":
        keys = [pl.Series(groups.strata), frame.data[cluster].gather(groups.rows)]
        return number_strata(keys, len(groups.rows))[0]
    return (frame.sets if clustering == "id" else frame.units)[0][groups.rows]


def _squares(groups: WeightedGroups, clusters: Indices, influence: Floats) -> Squares:
    totals = np.bincount(clusters, influence)
    stratum_of = np.full(len(totals), groups.count, np.int64)  # Unused codes go to a spare stratum.
    stratum_of[clusters] = groups.strata
    sizes = np.bincount(stratum_of, minlength=groups.count)[: groups.count]
    return Squares(sum_by(stratum_of, totals**2, groups.count)[: groups.count], sizes)
