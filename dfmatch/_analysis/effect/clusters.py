"""Adds up the rows' influence within sets, people and the user's clusters."""

from functools import partial
from itertools import combinations
from typing import Literal

import numpy as np
import polars as pl

from dfmatch._analysis.effect.rows import EffectRows
from dfmatch._analysis.effect.sample import EffectSample
from dfmatch._analysis.effect.spec import EffectSpec
from dfmatch._columns.strata import number_strata
from dfmatch._statistics.estimate import Estimate
from dfmatch._statistics.groups import WeightedGroups
from dfmatch._statistics.variance import (
    ClusterSquares,
    cluster_squares,
    effective_count,
    hc1,
    multiway,
)
from dfmatch._types import Floats, Indices, Ints

Clustering = Literal["id", "row", "cluster", "none"]  # The first two are match columns.


ClusterSums = dict[tuple[Clustering, ...], ClusterSquares]  # For each, and for each crossing.


def crossings(spec: EffectSpec) -> list[list[tuple[Clustering, ...]]]:
    """For each clustering in use: itself, and its crossings with the later ones."""
    is_used: dict[Clustering, object] = {
        "none": not spec.fields.kind.has_sets and not spec.cluster,
        "id": spec.fields.kind.has_sets,
        "row": spec.fields.kind.repeats_people,
        "cluster": spec.cluster,
    }
    names = [name for name, is_in_use in is_used.items() if is_in_use]
    return [
        [(name, *others) for n in range(len(names)) for others in combinations(names[at + 1 :], n)]
        for at, name in enumerate(names)
    ]


def cluster_sums(sample: EffectSample, influence: Floats) -> ClusterSums:
    spec, sums = sample.spec, ClusterSums()
    for crossed in crossings(spec):
        name = crossed[0][0]
        together = spec.cluster if name == "cluster" else spec.fields.match.get(name)
        sums |= sample.rows.add_up(partial(_crossed, crossed), influence, together=together)
    return sums


def sandwich(sample: EffectSample, estimate: Estimate) -> Floats:
    """Its variance in each stratum."""

    def variance(influence: Floats, parameters: Ints | None) -> Floats:
        rows, clusters = sample.sizes.counts.sum(axis=1), cluster_sums(sample, influence)
        return multiway({by: hc1(sums, rows, parameters) for by, sums in clusters.items()})

    total = variance(whole_influence(estimate), estimate.parameters)
    total += variance_from_unanalysed(sample, estimate)
    if estimate.sampling:  # The residuals do not depend on the covariates, so the variances add.
        total += variance(np.add(*estimate.sampling), np.ones(sample.count, np.int64)).clip(0)
    return total


def whole_influence(estimate: Estimate) -> Floats:
    """Of the analysed rows: their own, and that through any model of drop-out."""
    fits = estimate.through_fits
    return estimate.influence + fits.influence[fits.analysed] if fits else estimate.influence


def variance_from_unanalysed(sample: EffectSample, estimate: Estimate) -> Floats | float:
    """In each stratum, from the rows that only help to fit the models of drop-out."""
    if not (estimate.through_fits and sample.dropout):
        return 0.0
    rows = sample.dropout.rows
    influence = estimate.through_fits.influence.copy()
    influence[rows.analysed] += estimate.influence
    return rows.unanalysed_squares(influence, rows.cells // 2, sample.count)


def count_sets(sample: EffectSample) -> Ints:
    def count(rows: EffectRows) -> Ints:
        return _squares(rows.groups, cluster_codes(rows, ("id",)), rows.groups.weights).clusters

    return sample.rows.add_up(count, together=sample.spec.fields.match["id"])


def _crossed(
    crossings: list[tuple[Clustering, ...]], rows: EffectRows, influence: Floats
) -> ClusterSums:
    return {by: _squares(rows.groups, cluster_codes(rows, by), influence) for by in crossings}


def effective_clusters(sample: EffectSample) -> Floats:
    """In each group, by their shares of its weight."""

    def squares(rows: EffectRows) -> Floats:
        groups, clusters = rows.groups, cluster_codes(rows, ("cluster",))
        weights = (groups.weights * (groups.is_treated == group) for group in (0, 1))
        return np.column_stack([_squares(groups, clusters, part).squares for part in weights])

    return effective_count(
        sample.sizes.totals, sample.rows.add_up(squares, together=sample.spec.cluster)
    )


def effective_sets(sample: EffectSample) -> Floats:
    """By their shares of the variance, if the outcome were equally noisy in every row."""

    def squares(rows: EffectRows, variances: Floats) -> Floats:
        return _squares(rows.groups, cluster_codes(rows, ("id",)), variances).squares

    y, sizes, by_set = sample.outcomes, sample.sizes, sample.spec.fields.match["id"]
    variances = np.square(y.weights / y.of_group(sizes.totals))
    total = (sizes.squares / sizes.totals**2).sum(axis=1)
    return effective_count(total, sample.rows.add_up(squares, variances, together=by_set))


def cluster_codes(rows: EffectRows, crossed: tuple[Clustering, ...]) -> Indices:
    """No cluster spans two strata of the estimate."""
    codes = whole_clusters(rows, crossed)
    return _crossing([codes, rows.groups.strata]) if rows.spec.fields.subgroup else codes


def whole_clusters(rows: EffectRows, crossed: tuple[Clustering, ...]) -> Indices:
    """These may span subgroups."""
    return _crossing([_codes(rows, clustering) for clustering in crossed])


def _crossing(codes: list[Indices]) -> Indices:
    return number_strata(list(map(pl.Series, codes)), len(codes[0]))[0] if codes[1:] else codes[0]


def _codes(rows: EffectRows, clustering: Clustering) -> Indices:
    frame, groups, cluster = rows.frame, rows.groups, rows.spec.cluster
    if clustering == "none":
        return np.arange(len(groups.rows), dtype=np.int32)
    if cluster and clustering == "cluster":
        keys = [pl.Series(frame.strata[0][groups.rows]), frame.data[cluster].gather(groups.rows)]
        return number_strata(keys, len(groups.rows))[0]
    return (frame.sets if clustering == "id" else frame.units)[0][groups.rows]


def _squares(groups: WeightedGroups, clusters: Indices, influence: Floats) -> ClusterSquares:
    return cluster_squares(influence, clusters, groups.strata, groups.count)
