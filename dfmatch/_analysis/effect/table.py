"""From an outcome's columns to the table of estimates."""

from typing import NamedTuple, cast

import numpy as np
import polars as pl

from dfmatch._analysis.effect.adjustment import Adjustment
from dfmatch._analysis.effect.clusters import count_sets, sandwich
from dfmatch._analysis.effect.curved_model import curved_model
from dfmatch._analysis.effect.jackknife import jackknife
from dfmatch._analysis.effect.outcome_model import plain_model
from dfmatch._analysis.effect.sample import EffectSample
from dfmatch._analysis.effect.spec import COLUMNS, EffectSpec
from dfmatch._analysis.effect.term_text import join_terms
from dfmatch._analysis.effect.too_few import LEAST_EFFECTIVE_SIZE, TooFew
from dfmatch._analysis.matched.imputations import find_copies
from dfmatch._backends.shapes import report_table
from dfmatch._columns.shards import Table
from dfmatch._statistics.e_values import e_values
from dfmatch._statistics.estimate import Estimate, ThroughFits
from dfmatch._statistics.incidence import Incidence
from dfmatch._statistics.means import weighted_means
from dfmatch._statistics.pooling import Copies
from dfmatch._statistics.rates import end_of_follow_up, rates
from dfmatch._statistics.variance import hc3, wald
from dfmatch._types import Floats, Ints, Mask


class Estimates(NamedTuple):
    """For each stratum. A ratio's value and variance are those of its logarithm."""

    first_rows: Ints
    values: Floats
    variances: Floats
    freedom: Floats | None
    means: Floats
    risks: Floats  # Of both groups, for an E-value. 0 for counts, whose ratio is taken as it is.
    sizes: Floats
    sets: Floats
    curves: list[list[str]]  # The terms that the data added to the outcome's model.


def effect_table(spec: EffectSpec, table: Table) -> pl.DataFrame:
    return table_of(EffectSample(spec, table))


def table_of(sample: EffectSample) -> pl.DataFrame:
    spec, (each, _) = sample.spec, estimates(sample)
    if spec.fields.imputations:
        keys = [sample.keys[key] for key in spec.fields.report_keys]
        each = pooled(each, *find_copies(spec.fields.imputations, keys, each.first_rows))
    columns = [*effect_columns(spec, each), *last_columns(spec, each)]
    first_rows = each.first_rows if spec.fields.report_keys else None
    return report_table({**spec.schema, **spec.last_columns}, columns, first_rows)


@np.errstate(invalid="ignore", divide="ignore", over="ignore")
def estimates(sample: EffectSample) -> tuple[Estimates, Estimate]:
    spec, y = sample.spec, sample.outcomes
    if spec.estimand and not spec.covariates:
        sample.whole_sets.warn_if_contradicted(spec.estimand)
    adjustment, curves = None, [list[str]()] * sample.count
    if spec.covariates and sample.sizes.counts.any():
        model = (curved_model if spec.curves else plain_model)(sample)
        adjustment, curves = Adjustment(sample, model), model.curves
    checks = TooFew(sample)
    if adjustment:
        means, is_lost = adjustment.means()
        checks.pass_over(is_lost)
    else:
        means = weighted_means(y, sample.means, sample.sizes.totals, with_leverage=spec.is_hc3)
    means = _with_influence_of_fits(sample, means)
    model_means, means = means.value, _within_bounds(sample, means)
    estimate = spec.measure.estimator(y, means)
    is_null = sample.left_null | (_is_unknown(sample) if sample.completed is not None else False)
    estimate = estimate._replace(value=np.where(is_null, np.nan, estimate.value))
    if spec.errors == "jackknife":
        variance, freedom = jackknife(sample, adjustment, means, estimate)
    else:
        variance, freedom = sandwich(sample, hc3(estimate) if spec.is_hc3 else estimate), None
    checks.run(estimate, variance, model_means)
    has_details = len(spec.schema) > len(COLUMNS)
    has_sets = has_details and not spec.fields.kind.is_weighted
    return Estimates(
        sample.first_rows,
        estimate.value,
        np.where(np.isnan(estimate.value) | (variance < 0), np.nan, variance),
        freedom,
        rates(y).value if has_details and spec.measure.is_of_rates else means.value,
        _risks(sample, means) if has_details else np.zeros(sample.count),
        sample.people.effective_sizes(),
        count_sets(sample).astype(float) if has_sets else np.full(sample.count, np.nan),
        curves,
    ), estimate


def _with_influence_of_fits(sample: EffectSample, means: Estimate) -> Estimate:
    if not (model := sample.at_horizon):
        return means
    rows = model.rows
    coefficients = np.zeros(len(rows.rows))
    coefficients[rows.analysed] = np.nan_to_num(cast(Floats, means.coefficients))
    influence = model.influence(sample.horizons, coefficients)
    return means._replace(through_fits=ThroughFits(influence, rows.cells, rows.analysed))


def _within_bounds(sample: EffectSample, means: Estimate) -> Estimate:
    """Pseudo-values can lie outside the outcome's range, and with few people so can their mean."""
    largest = sample.largest_mean
    return means if largest is None else means._replace(value=means.value.clip(0, largest))


def _risks(sample: EffectSample, means: Estimate) -> Floats:
    """The two groups' mean risk by the end of the follow-up, which says if the outcome is rare."""
    measure, y = sample.spec.measure, sample.observed
    if not sample.has_one_event_each:
        return np.zeros(sample.count)
    risks = means.value
    if measure.is_of_rates:  # It keeps no curve of the risk, and takes the hazard to be constant.
        risks = -np.expm1(-rates(y).value * end_of_follow_up(y)[:, None])
    elif measure.takes_time:
        risks = np.maximum(risks, Incidence(y).last_risks(LEAST_EFFECTIVE_SIZE))
    mean_risks: Floats = risks.mean(axis=1)
    return mean_risks


def _is_unknown(sample: EffectSample) -> Mask:
    """With drop-out, the unmatched would lend these strata an estimate."""
    counts = {"events": sample.events, "non-events": sample.non_events}
    needed = [sample.people.counts - sample.unseen, *map(counts.get, sample.spec.measure.needs)]
    return np.asarray(np.min(np.array(needed), axis=(0, 2)) == 0)


@np.errstate(invalid="ignore", divide="ignore")
def pooled(each: Estimates, copies: Copies, first_rows: Ints) -> Estimates:
    means, risks, sizes, sets = map(copies.mean, (each.means, each.risks, each.sizes, each.sets))
    figures = copies.pooled(each.values, each.variances, each.freedom)
    curves = [dict[str, None]() for _ in first_rows]
    for parent, names in zip(copies.parents.tolist(), each.curves, strict=True):
        curves[parent] |= dict.fromkeys(names)
    return Estimates(first_rows, *figures, means, risks, sizes, sets, list(map(list, curves)))


def last_columns(spec: EffectSpec, each: Estimates) -> list[list[str]]:
    return [list(map(join_terms, each.curves))] if spec.curves else []


@np.errstate(invalid="ignore", divide="ignore", over="ignore")
def effect_columns(spec: EffectSpec, each: Estimates) -> list[Floats]:
    as_risk_ratio, error = spec.measure.as_risk_ratio, np.sqrt(each.variances)
    *limits, p_value = wald(each.values, error, spec.level, each.freedom)
    shown, low, high = np.exp([each.values, *limits]) if as_risk_ratio else [each.values, *limits]
    figures = [shown, error, low, high, p_value]
    if len(spec.schema) > len(figures):
        figures += [*each.means.T[::-1], *each.sizes.T[::-1], each.sets.round()]
        if as_risk_ratio:
            return [*figures, *e_values(as_risk_ratio, shown, low, high, each.risks)]
        figures += [shown * np.nan] * 2
    return figures
