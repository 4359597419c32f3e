"""Warns when an estimate does not exist, or rests on too little for its normal interval."""

from typing import cast

import numpy as np

from dfmatch._analysis.effect.clusters import count_sets, effective_clusters, effective_sets
from dfmatch._analysis.effect.sample import EffectSample
from dfmatch._errors import warn
from dfmatch._statistics.estimate import Estimate
from dfmatch._statistics.follow_up import ROUNDING
from dfmatch._types import GROUP_NAMES, Floats, Mask

# Each is about where the simulations in docs/coverage.md fall below 90%.
LEAST_EFFECTIVE_SIZE = 10
FEWEST_CLUSTERS, FEWEST_FOR_THE_JACKKNIFE = 10, 2
FEWEST_SETS, ENOUGH_SETS = 8, 20  # Between those, two more than the terms of a group's model.
ROWS_FOR_A_TERM, EVENTS_FOR_A_TERM = 3, 1.5
A_HANDFUL = 5


class TooFew:
    """Each check speaks only of the strata that no earlier one has."""

    def __init__(self, sample: EffectSample) -> None:
        self._sample, self._open = sample, (sample.first_rows >= 0) & ~sample.left_null

    def pass_over(self, strata: Mask) -> None:
        self._open &= ~strata

    def run(self, estimate: Estimate, variance: Floats, means: Floats) -> None:
        """`means` are the groups' as the models gave them, before any was held to its bounds."""
        sample, spec = self._sample, self._sample.spec
        counts = {"events": sample.events} if sample.has_events else {}
        if sample.has_events and not (spec.measure.takes_time or spec.measure.is_of_time):
            counts["non-events"] = sample.non_events
        self.check_both_groups()
        for kind, people in counts.items():
            if (spec.covariates and sample.is_binary) or kind in spec.measure.needs:
                self.check_any(people, kind)
        if spec.measure.takes_time and not spec.measure.is_of_rates:
            self.check_overlap_in_time(np.isnan(estimate.value))
        self.check_nulls(estimate.value, variance)
        self.check_sizes()
        for kind, people in counts.items():
            self.check_enough(people, kind)
        if spec.horizon is not None:
            self.check_followed(spec.horizon)
        if sample.largest_mean is not None:
            self.check_bounds(means, sample.largest_mean)
        if spec.covariates and estimate.parameters is not None:
            self.check_terms(estimate.parameters / 2, counts if sample.is_binary else {})
        sample.too_few |= ~self._open
        self.check_clusters()
        if spec.errors == "sandwich" and spec.fields.kind.has_sets:
            self.check_sets(0 if estimate.parameters is None else estimate.parameters / 2)

    def _first(self, is_short: Mask) -> tuple[int, str] | None:
        picked = self._open & is_short
        self._open &= ~picked
        return (int(picked.argmax()), self._sample.where(picked)) if picked.any() else None

    def check_both_groups(self) -> None:
        if first := self._first(~self._sample.people.has_both):
            warn(
                "no estimate",
                f"the {self._sample.spec.fields.kind.participle} rows{first[1]} do not include "
                "both groups, so the estimate is null.",
                "Widen the limits of the match, or pool the strata.",
            )
        seen = self._sample.people.counts - self._sample.unseen
        if first := self._first(seen.min(axis=1) == 0):
            warn(
                "no estimate",
                f"none of the {GROUP_NAMES[seen[first[0]].argmin()]}{first[1]} has a value in "
                f"{self._sample.spec.outcome}, so the estimate is null.",
                "Pool the strata, or choose an outcome that both groups have.",
            )

    def check_nulls(self, value: Floats, variance: Floats) -> None:
        if first := self._first(np.isnan(value)):
            warn(
                "no estimate",
                f"the means{first[1]} are not finite, or give no ratio, so the estimate is null.",
                f"Rescale {self._sample.spec.outcome}, or use measure='difference'.",
            )
        if first := self._first(variance < 0):
            warn(
                "no error",
                f"the clustered variance{first[1]} is negative, as it can be with few clusters, "
                "so the error is null.",
                "Cluster in one way less, or pool the strata.",
            )
        if first := self._first(np.isnan(variance)):
            warn(
                "no error",
                f"the estimate{first[1]} rests on "
                f"{self._sample.sizes.counts[first[0]].sum():,.0f} rows, in too few sets or "
                "clusters or with too many terms to show its noise, so the error is null.",
                "Pool the strata, or use fewer covariates or finer clusters.",
            )

    def check_any(self, counts: Floats, kind: str) -> None:
        if first := self._first(counts.min(axis=1) == 0):
            spec = self._sample.spec
            remedy = "use measure='difference'" + (" and drop adjust=" if spec.covariates else "")
            by_group, where = counts[first[0]], first[1]
            warn(
                "no events",
                f"the {GROUP_NAMES[by_group.argmin()]}{where} have no {kind}, against "
                f"{by_group.max():.0f} in the other group, so the estimate is null.",
                f"Report the counts, or {remedy}.",
            )

    def check_overlap_in_time(self, is_null: Mask) -> None:
        if first := self._first(is_null):
            warn(
                "no estimate",
                f"one group's events{first[1]} all come after the other's follow-up has ended, so "
                "the hazard ratio is null.",
                "Check that both count time from the same start.",
            )

    def check_sizes(self) -> None:
        sizes = self._sample.seen_sizes()
        if first := self._first(sizes.min(axis=1) < LEAST_EFFECTIVE_SIZE - 1e-9):
            by_group, where = sizes[first[0]], first[1]
            remedy = (
                "weight with estimand='ATO' or cap="
                if self._sample.spec.fields.kind.is_weighted
                else "match with a caliper or penalty, for the estimand that the smaller group "
                "stands for"
            )
            warn(
                "small groups",
                f"the estimate{where} rests on an effective sample size of {by_group.min():.1f} "
                f"{GROUP_NAMES[by_group.argmin()]}, so its interval and p-value cannot be trusted.",
                f"If a few rows carry most of the weight, {remedy}. If the strata are small, drop "
                "group_by here.",
            )

    def check_enough(self, counts: Floats, kind: str) -> None:
        if first := self._first(counts.min(axis=1) <= A_HANDFUL):
            (controls, treated), where = counts[first[0]], first[1]
            warn(
                "few events",
                f"the estimate{where} rests on {treated:.0f} {kind} in the treated and "
                f"{controls:.0f} in the controls, too few for its interval and p-value.",
                "Report the counts, and use an exact test. A larger ratio= adds controls.",
            )

    def check_followed(self, horizon: float) -> None:
        """Few may be left because the rest have had an event. Only censoring does harm."""
        y = self._sample.observed
        is_followed = cast(Floats, y.times) * (1 + ROUNDING) >= horizon
        is_censored = ~is_followed & (y.values == 0)
        if y.is_competing is not None:
            is_censored = is_censored & ~y.is_competing
        followed = y.total(is_followed)
        counts = np.where(y.total(is_censored) > followed, followed, np.inf)
        if first := self._first(counts.min(axis=1) < LEAST_EFFECTIVE_SIZE):
            at, where = first
            warn(
                "short follow-up",
                f"the estimate{where} rests on {counts[at].min():.0f} "
                f"{GROUP_NAMES[counts[at].argmin()]} who are still followed at the horizon, too "
                "few for its interval.",
                "Pass an earlier horizon=.",
            )

    def check_bounds(self, means: Floats, largest: float) -> None:
        beyond = np.abs(means - means.clip(0, largest))
        if first := self._first(beyond.max(axis=1) > 1e-9 * largest):
            at, where = first
            group = int(beyond[at].argmax())
            kind = "mean time" if self._sample.spec.measure.is_of_time else "risk"
            warn(
                "impossible mean",
                f"the model{where} puts the {kind} of the {GROUP_NAMES[group]} at "
                f"{means[at, group]:.4g}, outside 0 to {largest:g}. It is held at that bound, and "
                "the interval cannot be trusted.",
                "Name fewer covariates in adjust= and dropout=, or report the counts.",
            )

    def check_terms(self, terms: Floats, counts: dict[str, Floats]) -> None:
        """`terms` are those of one group's model."""
        spec, limits = self._sample.spec, dict.fromkeys(counts, EVENTS_FOR_A_TERM)
        is_corrected = spec.errors == "jackknife" or spec.is_hc3
        if not (counts or is_corrected):
            counts = {"rows": self._sample.people.effective_sizes()}
            limits = {"rows": ROWS_FOR_A_TERM}
        for kind, people in counts.items():
            if first := self._first(people.min(axis=1) < limits[kind] * terms):
                at, where = first
                warn(
                    "many terms",
                    f"the estimate{where} rests on {people[at].min():.0f} {kind} in the "
                    f"{GROUP_NAMES[people[at].argmin()]} for {terms[at]:.0f} terms, too few for "
                    "its interval.",
                    "Adjust for fewer covariates, or drop adjust=.",
                )

    def check_clusters(self) -> None:
        spec = self._sample.spec
        if not spec.cluster:
            return
        counts, is_sandwich = effective_clusters(self._sample), spec.errors == "sandwich"
        fewest = FEWEST_CLUSTERS if is_sandwich else FEWEST_FOR_THE_JACKKNIFE
        if first := self._first(counts.min(axis=1) < fewest - 1e-9):
            at, where = first
            finding = (
                f"the estimate{where} rests on {counts[at].min():.1f} effective clusters of "
                f"{spec.cluster} among the {GROUP_NAMES[counts[at].argmin()]}, too few for its "
                "interval and p-value."
            )
            if is_sandwich and counts[at].min() >= FEWEST_FOR_THE_JACKKNIFE:
                warn(
                    "few clusters",
                    finding,
                    "Pass errors='jackknife', which holds with few clusters.",
                )
            else:
                warn(
                    "confounded clusters",
                    f"{finding} No error can tell the treatment from those clusters.",
                    "If they have both groups, match within them and drop cluster=.",
                )

    def check_sets(self, terms: Floats | float) -> None:
        sample = self._sample
        if (sample.sizes.effective_sizes() > 0.99 * sample.sizes.counts).all():
            return  # Equal weights give each set the same part.
        counts, sets = effective_sets(sample), count_sets(sample)
        fewest = np.clip(terms + 2, FEWEST_SETS, ENOUGH_SETS)
        if first := self._first(counts < np.minimum(fewest, sets / 3)):
            warn(
                "heavy sets",
                f"the estimate{first[1]} rests on a few heavy sets: its {sets[first[0]]:,} count "
                f"as {counts[first[0]]:.1f}, so its interval is too narrow.",
                "Pass errors='jackknife', or trim the scores.",
            )
