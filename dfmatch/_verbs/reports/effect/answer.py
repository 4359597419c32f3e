"""From an outcome's columns to the table of estimates."""

import numpy as np
import polars as pl

from dfmatch._backends.shapes import report_table
from dfmatch._columns.shards import Table
from dfmatch._types import Floats, Ints
from dfmatch._verbs.reports.effect.adjusted import adjusted_means
from dfmatch._verbs.reports.effect.clusters import ClusterSums, cluster_sums, count_sets
from dfmatch._verbs.reports.effect.e_values import e_values
from dfmatch._verbs.reports.effect.estimate import Estimate, standard_errors
from dfmatch._verbs.reports.effect.hazards import log_hazard_ratio
from dfmatch._verbs.reports.effect.little_data import Evidence
from dfmatch._verbs.reports.effect.means import contrast, weighted_means
from dfmatch._verbs.reports.effect.question import Question
from dfmatch._verbs.reports.effect.study import EffectStudy

# What each group must have some of, for a measure to be finite.
_NEEDS = {
    "difference": (),
    "risk_ratio": ("events",),
    "odds_ratio": ("events", "non-events"),
    "hazard_ratio": ("events",),
}


def answer(question: Question, table: Table) -> pl.DataFrame:
    study = EffectStudy(question, table)
    if question.estimand and not question.covariates:
        study.whole_sets.warn_if_contradicted(question.estimand)
    with np.errstate(invalid="ignore", divide="ignore", over="ignore"):
        estimate = _estimate(study)
        clusters = cluster_sums(study, estimate.influence)
        _weigh_evidence(study, estimate, clusters)
        columns = _figures(study, estimate, standard_errors(study, estimate, clusters))
    return report_table(
        question.schema, columns, study.first_rows if question.fields.keys else None
    )


def _estimate(study: EffectStudy) -> Estimate:
    if study.question.time:
        return log_hazard_ratio(study)
    is_adjusted = study.question.covariates and study.sizes.counts.any()
    return contrast(study, adjusted_means(study) if is_adjusted else weighted_means(study))


def _weigh_evidence(study: EffectStudy, estimate: Estimate, clusters: ClusterSums) -> None:
    question, evidence, counts = study.question, Evidence(study), {}
    if study.is_binary:
        counts["events"] = study.events
        if not question.time:
            counts["non-events"] = study.non_events
    for kind, own in counts.items():
        if question.covariates or kind in _NEEDS[question.measure]:
            evidence.check_any(own, kind)
    if question.time:
        evidence.check_overlap_in_time(np.isnan(estimate.value))
    evidence.check_sizes(np.isnan(estimate.value))
    for kind, own in counts.items():
        evidence.check_enough(own, kind)
    if question.cluster:
        evidence.check_clusters(clusters["cluster",].counts)


def _figures(study: EffectStudy, estimate: Estimate, error: Floats) -> list[Floats | Ints]:
    from scipy.special import ndtr, ndtri

    question, value = study.question, estimate.value
    margin = ndtri((1 + question.level) / 2) * error
    shown, low, high = (
        own if question.measure == "difference" else np.exp(own)
        for own in (value, value - margin, value + margin)
    )
    figures: list[Floats | Ints] = [shown, error, low, high, 2 * ndtr(-np.abs(value / error))]
    if len(question.schema) > len(figures):
        sizes = study.people.effective_sizes()
        figures += [*estimate.means.T[::-1], *sizes.T[::-1], count_sets(study)]
        figures += e_values(question.measure, shown, low, high, estimate.means.mean(axis=1))
    return figures
