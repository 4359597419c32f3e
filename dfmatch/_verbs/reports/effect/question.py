"""From an outcome's columns to the table of estimates."""

from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np
import polars as pl

from dfmatch._backends.shapes import report_table
from dfmatch._columns.covariates import Covariates, read_covariate
from dfmatch._columns.field import Data, Field
from dfmatch._columns.model import Model
from dfmatch._columns.strata import add_key_gaps, number_strata
from dfmatch._errors import MatchError
from dfmatch._types import Estimand, Floats, Indices, Ints, Measure, MissingOutcomes
from dfmatch._verbs.reports.effect.adjusted import adjusted_means
from dfmatch._verbs.reports.effect.e_values import e_values
from dfmatch._verbs.reports.effect.estimate import Estimate, cluster_squares, standard_errors
from dfmatch._verbs.reports.effect.hazards import log_hazard_ratio
from dfmatch._verbs.reports.effect.little_data import Evidence
from dfmatch._verbs.reports.effect.means import Means, contrast, weighted_means
from dfmatch._verbs.reports.matched_rows import MatchedFields
from dfmatch._verbs.reports.outcome_rows import OutcomeRows

COLUMNS: Mapping[str, pl.DataType] = dict.fromkeys(
    ("estimate", "std_error", "conf_low", "conf_high", "p_value"), pl.Float64()
)
DETAILS: Mapping[str, pl.DataType] = {
    **dict.fromkeys(("mean_treated", "mean_control", "treated_ess", "control_ess"), pl.Float64()),
    "sets": pl.Int64(),
    **dict.fromkeys(("e_value", "e_value_limit"), pl.Float64()),
}
# What each group must have some of, for a measure to be finite.
_NEEDS = {
    "difference": (),
    "risk_ratio": ("events",),
    "odds_ratio": ("events", "non-events"),
    "hazard_ratio": ("events",),
}


@dataclass(frozen=True, kw_only=True)
class Question:
    fields: MatchedFields
    outcome: Field
    covariates: dict[Field, bool]
    formula: str | None
    time: Field | None
    cluster: Field | None
    measure: Measure
    estimand: Estimand | None
    level: float
    missing: MissingOutcomes
    schema: Mapping[str, pl.DataType]

    @property
    def columns(self) -> list[Field]:
        optional = filter(None, (self.time, self.cluster))
        return [*self.fields.fields, self.outcome, *self.covariates, *optional]

    def answer(self, data: Data) -> pl.DataFrame:
        study = OutcomeRows(self.fields, self.missing, data)
        outcomes, is_matched = study.read(self.outcome), study.frame.is_matched
        follow_up = study.read(self.time) if self.time else None
        covariates = {
            field: read_covariate(field, data[field], study.gaps, is_matched, is_declared=declared)
            for field, declared in self.covariates.items()
        }
        if self.cluster:
            add_key_gaps(study.gaps, [self.cluster], data, is_matched)
        is_binary = self.check_values(study.groups.rows, outcomes, follow_up)
        if self.estimand and not covariates:
            study.whole_sets.warn_if_contradicted(self.estimand)
        with np.errstate(invalid="ignore", divide="ignore", over="ignore"):
            if follow_up is not None:
                estimate = log_hazard_ratio(study, outcomes, follow_up)
            else:
                estimate = contrast(
                    self._means(study, outcomes, covariates, is_binary), study.groups, self.measure
                )
            clusterings = self._clusterings(study, data)
            self._weigh_evidence(study, outcomes if is_binary else None, estimate, clusterings[-1])
            columns = self._figures(study, estimate, clusterings)
        return report_table(self.schema, columns, study.first_rows if self.fields.keys else None)

    def check_values(self, rows: Ints, outcomes: Floats, follow_up: Floats | None) -> bool:
        """Returns whether the outcome is 0/1."""
        own = outcomes[rows]
        is_other = (own != 0) & (own != 1)
        if self.measure != "difference" and is_other.any():
            raise MatchError(
                f"measure={self.measure!r} needs an outcome of 0 or 1, but {self.outcome} has "
                f"{float(own[is_other][0]):g}. Pass a column that is true for an event, or use "
                "measure='difference'."
            )
        if follow_up is not None and (negative := np.count_nonzero(follow_up[rows] < 0)):
            raise MatchError(
                f"{self.time} has a negative follow-up in {negative} matched rows. Mend their "
                "dates, or leave those people out before matching."
            )
        return not is_other.any()

    def _means(
        self, study: OutcomeRows, outcomes: Floats, covariates: Covariates, is_binary: bool
    ) -> Means:
        groups, hc3 = study.groups, self.fields.has_classes and not self.cluster
        if not (covariates and len(groups.rows)):
            return weighted_means(groups, outcomes, hc3)
        estimand = self.estimand or study.whole_sets.read_estimand()
        targets = np.where(groups.is_treated, float(estimand != "ATC"), float(estimand != "ATT"))
        if "row" in self.fields.match:  # A reused person counts once.
            units = study.frame.roles[0][groups.rows]
            targets /= np.bincount(units)[units]
        if study.sampling is not None:
            targets *= study.sampling[groups.rows]
        design = Model(covariates, self.formula, {}).design(groups.rows).gathered()
        return adjusted_means(
            study, design._replace(has_intercept=True), outcomes, targets, is_binary, hc3
        )

    def _clusterings(self, study: OutcomeRows, data: Data) -> list[Indices]:
        frame, groups = study.frame, study.groups
        clusterings = [frame.sets[0][groups.rows]]
        if self.fields.has_classes:  # They are too few to cluster by.
            clusterings = [] if self.cluster else [np.arange(len(groups.rows), dtype=np.int32)]
        if "row" in self.fields.match:
            clusterings.append(frame.units[0][groups.rows])
        if self.cluster:
            keys = [pl.Series(groups.strata), data[self.cluster].gather(groups.rows)]
            clusterings.append(number_strata(keys, len(groups.rows))[0])
        return clusterings

    def _weigh_evidence(
        self, study: OutcomeRows, events: Floats | None, estimate: Estimate, clusters: Indices
    ) -> None:
        evidence, people, counts = Evidence(study), study.people, {}
        if events is not None:
            counts["events"] = people.total(events[people.rows] == 1)
            if not self.time:
                counts["non-events"] = people.total(events[people.rows] == 0)
        for kind, own in counts.items():
            if self.covariates or kind in _NEEDS[self.measure]:
                evidence.check_any(own, kind)
        if self.time:
            evidence.check_overlap_in_time(np.isnan(estimate.value))
        evidence.check_sizes(np.isnan(estimate.value))
        for kind, own in counts.items():
            evidence.check_enough(own, kind)
        if self.cluster:
            evidence.check_clusters(cluster_squares(estimate.influence, clusters, study.groups)[1])

    def _figures(
        self, study: OutcomeRows, estimate: Estimate, clusterings: list[Indices]
    ) -> list[Floats | Ints]:
        from scipy.special import ndtr, ndtri

        value, error = estimate.value, standard_errors(estimate, study, clusterings)
        margin = ndtri((1 + self.level) / 2) * error
        shown, low, high = (
            own if self.measure == "difference" else np.exp(own)
            for own in (value, value - margin, value + margin)
        )
        figures: list[Floats | Ints] = [shown, error, low, high, 2 * ndtr(-np.abs(value / error))]
        if len(self.schema) > len(figures):
            sets = cluster_squares(
                estimate.influence, study.frame.sets[0][study.groups.rows], study.groups
            )[1]
            figures += [*estimate.means.T[::-1], *study.people.effective_sizes().T[::-1], sets]
            figures += e_values(self.measure, shown, low, high, estimate.means.mean(axis=1))
        return figures
