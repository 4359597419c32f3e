"""From an outcome's columns to the table of estimates."""

import numpy as np
import polars as pl

from dfmatch._backends.shapes import report_table
from dfmatch._columns.shards import Table
from dfmatch._statistics.e_values import e_values
from dfmatch._statistics.estimate import Estimate
from dfmatch._statistics.means import weighted_means
from dfmatch._statistics.variance import hc1, hc3, multiway, wald
from dfmatch._types import Floats, Ints
from dfmatch._verbs.reports.effect.adjustment import Adjustment
from dfmatch._verbs.reports.effect.clusters import cluster_sums, count_sets
from dfmatch._verbs.reports.effect.jackknife import jackknife
from dfmatch._verbs.reports.effect.sample import EffectSample
from dfmatch._verbs.reports.effect.spec import EffectSpec
from dfmatch._verbs.reports.effect.too_few import TooFew


def effect_table(spec: EffectSpec, table: Table) -> pl.DataFrame:
    sample = EffectSample(spec, table)
    if spec.estimand and not spec.covariates:
        sample.whole_sets.warn_if_contradicted(spec.estimand)
    with np.errstate(invalid="ignore", divide="ignore", over="ignore"):
        adjustment = Adjustment(sample) if spec.covariates and sample.sizes.counts.any() else None
        checks = TooFew(sample)
        if adjustment:
            means, is_lost = adjustment.means()
            checks.pass_over(is_lost)
        else:
            means = weighted_means(sample.outcomes, sample.moments, with_leverage=spec.is_hc3)
        estimate = spec.measure.estimator(sample.outcomes, means)
        if spec.errors == "jackknife":
            variance, freedom = jackknife(sample, adjustment, means, estimate)
        else:
            variance, freedom = _sandwich(sample, hc3(estimate) if spec.is_hc3 else estimate), None
        checks.run(estimate, variance)
        error = np.where(np.isnan(estimate.value), np.nan, np.sqrt(variance))
        columns = _figures(sample, estimate.value, error, freedom, means.value)
    return report_table(spec.schema, columns, sample.first_rows if spec.fields.keys else None)


def _sandwich(sample: EffectSample, estimate: Estimate) -> Floats:
    def variance(influence: Floats, parameters: Ints | None) -> Floats:
        rows, clusters = sample.sizes.counts.sum(axis=1), cluster_sums(sample, influence)
        return multiway({by: hc1(sums, rows, parameters) for by, sums in clusters.items()})

    found = variance(estimate.influence, estimate.parameters)
    if estimate.sampling:  # The residuals do not depend on the covariates, so the variances add.
        found += variance(np.add(*estimate.sampling), np.ones(sample.count, np.int64)).clip(0)
    return found


def _figures(
    sample: EffectSample, value: Floats, error: Floats, freedom: Floats | None, means: Floats
) -> list[Floats | Ints]:
    spec, as_risk_ratio = sample.spec, sample.spec.measure.as_risk_ratio
    *limits, p_value = wald(value, error, spec.level, freedom)
    shown, low, high = np.exp([value, *limits]) if as_risk_ratio else [value, *limits]
    figures = [shown, error, low, high, p_value]
    if len(spec.schema) > len(figures):
        figures += [*means.T[::-1], *sample.people.effective_sizes().T[::-1], count_sets(sample)]
        if as_risk_ratio:
            return [*figures, *e_values(as_risk_ratio, shown, low, high, means.mean(axis=1))]
        figures += [value * np.nan] * 2
    return figures
