"""Whether the effect in everyone whom the estimand names differs from that in those matched."""

from functools import partial
from typing import NamedTuple

import numpy as np

from dfmatch._analysis.comparison.covariate_sums import CovariateRows
from dfmatch._analysis.diagnostics.curves import indicated_design
from dfmatch._analysis.effect.clusters import sandwich
from dfmatch._analysis.effect.sample import EffectSample
from dfmatch._columns.shards import Held
from dfmatch._statistics.estimate import Estimate
from dfmatch._statistics.g_computation import mean_prediction
from dfmatch._statistics.means import weighted_means
from dfmatch._statistics.pooling import Copies
from dfmatch._statistics.regression.coding import Regression
from dfmatch._statistics.regression.strata import fit_strata
from dfmatch._statistics.sums import run_starts
from dfmatch._statistics.variance import hc3


class Drift(NamedTuple):
    """On the scale of the estimate's error, which for a ratio is that of its logarithm."""

    shift: float
    error: float


@np.errstate(all="ignore")
def find_drift(
    sample: EffectSample, covariates: CovariateRows, formula: str | None, group: int
) -> Drift | None:
    """The sum over both groups of b'(the mean x of all of `group` - that of its analysed people).

    b is from a linear fit in the analysed rows alone, of each one's influence on the unadjusted
    estimate over its share of the weight. For a difference, that is just the outcome.
    """
    spec, y, shard, before = (
        sample.spec,
        sample.outcomes,
        sample.rows.whole,
        covariates.phases.before,
    )
    everyone = np.flatnonzero(before.is_treated == group)
    if (sample.count > 1 and not spec.fields.imputations) or not sample.sizes.has_both.all():
        return None
    means = weighted_means(y, sample.means, sample.sizes.totals, with_leverage=False)
    shares, size = y.weights / y.of_group(sample.sizes.totals), len(y.weights)
    values = np.where(shares > 0, spec.measure.estimator(y, means).influence / shares, 0)
    if not np.isfinite(values).all():
        return None
    rows, weights = before.rows[everyone], before.weights[everyone]
    strata = shard.strata[rows] if sample.count > 1 else np.zeros(len(rows), np.int32)
    targets = np.append(
        -shares * (y.is_treated == group), weights / np.bincount(strata, weights)[strata]
    )
    strata, nothing = np.append(y.strata, strata), np.zeros(len(rows))
    order = np.argsort(strata, kind="stable")
    design = indicated_design(covariates, formula, np.append(shard.groups.rows, rows)[order], None)
    design, outcomes = design.gathered(), np.append(values, nothing)[order]
    starts = run_starts(np.bincount(strata))
    predict = partial(mean_prediction, with_leverage=True, with_sampling=False)
    shifts, influence = np.zeros(sample.count), np.zeros(len(order))
    for own in (0, 1):
        fitted = np.append(y.weights * (y.is_treated == own), nothing)[order]
        regression = Regression(design, starts, outcomes, fitted)
        found = hc3(fit_strata(Held(regression), False, predict, targets[order]))
        shifts += found.value
        influence[order] += found.influence
    variances = sandwich(sample, Estimate(shifts, influence[:size]))
    if spec.fields.imputations:
        copies = Copies(np.zeros(sample.count, np.int32), np.array([float(sample.count)]))
        shifts, variances, _ = copies.pooled(shifts, variances, None)
    return Drift(float(shifts[0]), float(np.sqrt(variances[0]))) if variances[0] > 0 else None
