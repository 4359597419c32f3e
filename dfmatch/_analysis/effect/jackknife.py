"""`errors="jackknife"`: which clusters are left out, and each estimate without them."""

import numpy as np

from dfmatch._analysis.effect.adjustment import Adjustment
from dfmatch._analysis.effect.clusters import Clustering, cluster_codes, variance_from_unanalysed
from dfmatch._analysis.effect.sample import EffectSample
from dfmatch._progress import counted
from dfmatch._statistics.estimate import Estimate
from dfmatch._statistics.jackknife import jackknife_variance, mean_shifts
from dfmatch._statistics.sums import sum_by
from dfmatch._statistics.variance import multiway
from dfmatch._types import Floats, Indices, Ints

# A logistic or Cox model is refitted for up to this many clusters in a stratum. With more, one
# Newton step from the whole fit is close enough.
MOST_REFITS = 50


def jackknife(
    sample: EffectSample, adjustment: Adjustment | None, means: Estimate, estimate: Estimate
) -> tuple[Floats, Floats]:
    """The variance, and its degrees of freedom."""
    variances, counts = {}, []
    for crossed in _clusterings(sample):
        used, codes = np.unique(cluster_codes(sample.rows.whole, crossed), return_inverse=True)
        clusters, strata = codes.astype(np.int32), np.empty(len(used), np.int64)
        strata[clusters] = sample.outcomes.strata
        replicates = _replicates(sample, adjustment, means, estimate, clusters, strata)
        variances[crossed] = jackknife_variance(replicates, strata, sample.count)
        counts.append(np.bincount(strata, minlength=sample.count))
    variance = multiway(variances) + variance_from_unanalysed(sample, estimate)
    return variance, np.min(counts, axis=0) - 1.0


def _clusterings(sample: EffectSample) -> list[tuple[Clustering, ...]]:
    fields = sample.spec.fields
    if sample.spec.cluster:
        return [("cluster",)]
    if not fields.kind.has_sets:
        return [("none",)]
    return [("id",), ("row",), ("id", "row")] if fields.kind.repeats_people else [("id",)]


def _replicates(
    sample: EffectSample,
    adjustment: Adjustment | None,
    means: Estimate,
    estimate: Estimate,
    clusters: Indices,
    strata: Ints,
) -> Floats:
    y, measure, count = sample.outcomes, sample.spec.measure, len(strata)

    def from_means(values: Floats) -> Floats:
        return measure.estimator(y.without_rows(), Estimate(values, np.empty(0))).value

    if measure.takes_time:
        replicates = estimate.value[strata] - sum_by(clusters, estimate.influence, count)
    else:
        shifts = (
            adjustment.shifts(clusters, count)
            if adjustment
            else mean_shifts(y, means, clusters, count)
        )
        replicates = from_means(means.value[strata] + shifts)
    if measure.takes_time or (adjustment and sample.is_binary):
        turns = _turns(strata)
        for turn in counted("leaving out clusters", range(turns.max(initial=-1) + 1)):
            is_kept = turns[clusters] != turn
            if adjustment:
                values = from_means(adjustment.means_of(is_kept))
            else:
                values = measure.estimator(y._replace(weights=y.weights * is_kept), means).value
            replicates[turns == turn] = values[strata[turns == turn]]
    if fits := estimate.through_fits:  # The models of drop-out take one Newton step.
        replicates -= sum_by(clusters, fits.influence[fits.analysed], count)
    return replicates


def _turns(strata: Ints) -> Ints:
    """One fit leaves a cluster out of every stratum: each one's turn, or -1 if they are many."""
    sizes = np.bincount(strata)
    order = np.argsort(strata, kind="stable")
    turns = np.empty_like(strata)
    firsts = np.cumsum(sizes, dtype=np.int64) - sizes
    turns[order] = np.arange(len(strata), dtype=np.int64) - firsts[strata[order]]
    return np.where(sizes[strata] <= MOST_REFITS, turns, -1)
