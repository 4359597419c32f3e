"""From an outcome's columns to the table of estimates."""

import numpy as np
import polars as pl

from dfmatch._backends.shapes import report_table
from dfmatch._columns.shards import Table
from dfmatch._errors import warn
from dfmatch._statistics.e_values import e_values
from dfmatch._statistics.estimate import Estimate
from dfmatch._statistics.means import weighted_means
from dfmatch._statistics.variance import hc1, hc3, multiway, wald
from dfmatch._types import Floats, Ints
from dfmatch._verbs.reports.effect.adjustment import adjusted_means
from dfmatch._verbs.reports.effect.clusters import ClusterSums, cluster_sums, count_sets
from dfmatch._verbs.reports.effect.sample import EffectSample
from dfmatch._verbs.reports.effect.spec import EffectSpec
from dfmatch._verbs.reports.effect.too_few import warn_if_too_few


def effect_table(spec: EffectSpec, table: Table) -> pl.DataFrame:
    sample = EffectSample(spec, table)
    if spec.estimand and not spec.covariates:
        sample.whole_sets.warn_if_contradicted(spec.estimand)
    with np.errstate(invalid="ignore", divide="ignore", over="ignore"):
        is_adjusted = spec.covariates and sample.sizes.counts.any()
        means = (
            adjusted_means(sample)
            if is_adjusted
            else weighted_means(sample.outcomes, sample.moments, with_leverage=spec.is_hc3)
        )
        estimate = spec.measure.estimator(sample.outcomes, means)
        estimate = hc3(estimate) if spec.is_hc3 else estimate
        clusters = cluster_sums(sample, estimate.influence)
        warn_if_too_few(sample, np.isnan(estimate.value), clusters)
        error = _standard_errors(sample, estimate, clusters)
        columns = _figures(sample, estimate.value, error, means.value)
    return report_table(spec.schema, columns, sample.first_rows if spec.fields.keys else None)


def _standard_errors(sample: EffectSample, estimate: Estimate, clusters: ClusterSums) -> Floats:
    rows = sample.sizes.counts.sum(axis=1)
    variance = multiway({by: hc1(sums, rows, estimate.parameters) for by, sums in clusters.items()})
    if (variance < 0).any():
        warn(
            f"the clustered variance{sample.where(variance < 0)} is negative, as it can be with "
            "few clusters, so the error is null. Cluster in one way less, or pool the strata."
        )
    return np.where(np.isnan(estimate.value), np.nan, np.sqrt(variance))


def _figures(
    sample: EffectSample, value: Floats, error: Floats, means: Floats
) -> list[Floats | Ints]:
    spec, as_risk_ratio = sample.spec, sample.spec.measure.as_risk_ratio
    *limits, p_value = wald(value, error, spec.level)
    shown, low, high = np.exp([value, *limits]) if as_risk_ratio else [value, *limits]
    figures = [shown, error, low, high, p_value]
    if len(spec.schema) > len(figures):
        figures += [*means.T[::-1], *sample.people.effective_sizes().T[::-1], count_sets(sample)]
        if as_risk_ratio:
            return [*figures, *e_values(as_risk_ratio, shown, low, high, means.mean(axis=1))]
        figures += [value * np.nan] * 2
    return figures
