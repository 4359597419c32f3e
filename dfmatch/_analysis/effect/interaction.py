"""Whether an effect differs between subgroups, whose rows may share sets and clusters."""

from typing import Any

import numpy as np

from dfmatch._analysis.effect.clusters import crossings, whole_clusters, whole_influence
from dfmatch._analysis.effect.sample import EffectSample
from dfmatch._analysis.effect.table import Estimates
from dfmatch._statistics.estimate import Estimate
from dfmatch._statistics.pooling import Copies, equality_test
from dfmatch._statistics.variance import cluster_products, hc3, multiway
from dfmatch._types import Floats, Indices


@np.errstate(invalid="ignore", divide="ignore")
def interaction_tests(
    sample: EffectSample, estimate: Estimate, each: Estimates, copies: Copies, strata: Indices
) -> Floats:
    """A p-value for each of the report's strata, over its levels that have an estimate.

    `strata` has that of each pooled level. The clusters give the levels' correlations, and their
    errors are those reported.
    """
    products, errors = _products(sample, estimate), np.sqrt(each.variances)
    factors = errors / np.sqrt(products.diagonal())
    is_known = np.isfinite(copies.mean(factors))
    copy_of = sample.rows.whole.frame.strata[0][each.first_rows]
    # A row for each pooled level, with its copies in one order.
    members = np.lexsort((copy_of, copies.parents)).reshape(len(strata), -1 if len(strata) else 1)
    p_values = np.full(strata.max(initial=-1) + 1, np.nan)
    for stratum in np.unique(strata[is_known]):
        levels = members[(strata == stratum) & is_known].T
        blocks = [
            products[at][:, at].toarray() * np.outer(factors[at], factors[at]) for at in levels
        ]
        freedom = np.inf if each.freedom is None else each.freedom[levels].min()
        p_values[stratum] = equality_test(each.values[levels], np.mean(blocks, axis=0), freedom)
    return p_values


def _products(sample: EffectSample, estimate: Estimate) -> Any:
    parts = [whole_influence(hc3(estimate) if sample.spec.is_hc3 else estimate)]
    parts += [np.add(*estimate.sampling)] if estimate.sampling else []
    products = {}
    for crossed in (crossed for group in crossings(sample.spec) for crossed in group):
        clusters, strata = whole_clusters(sample.rows.whole, crossed), sample.outcomes.strata
        products[crossed] = sum(cluster_products(p, clusters, strata, sample.count) for p in parts)
    return multiway(products)
