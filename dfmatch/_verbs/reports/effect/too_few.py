"""Warns when an estimate does not exist, or rests on too little for its normal interval."""

from dfmatch._errors import warn
from dfmatch._types import Floats, Ints, Mask
from dfmatch._verbs.reports.effect.clusters import ClusterSums
from dfmatch._verbs.reports.effect.sample import EffectSample

LEAST_EFFECTIVE_SIZE = 10
FEWEST_CLUSTERS = 10
A_HANDFUL = 5
GROUP_NAMES = ("controls", "treated")


def warn_if_too_few(sample: EffectSample, is_null: Mask, clusters: ClusterSums) -> None:
    spec, checks = sample.spec, _Checks(sample)
    counts = {"events": sample.events} if sample.is_binary else {}
    if sample.is_binary and not spec.time:
        counts["non-events"] = sample.non_events
    for kind, people in counts.items():
        if spec.covariates or kind in spec.measure.needs:
            checks.check_any(people, kind)
    if spec.time:
        checks.check_overlap_in_time(is_null)
    checks.check_sizes(is_null)
    for kind, people in counts.items():
        checks.check_enough(people, kind)
    if spec.cluster:
        checks.check_clusters(clusters["cluster",].clusters)


class _Checks:
    """Each check speaks only of the strata that no earlier one has."""

    def __init__(self, sample: EffectSample) -> None:
        self._sample = sample
        self._open = sample.people.has_both

    def _first(self, is_short: Mask) -> tuple[int, str] | None:
        picked = self._open & is_short
        self._open &= ~picked
        return (int(picked.argmax()), self._sample.where(picked)) if picked.any() else None

    def check_any(self, counts: Floats, kind: str) -> None:
        if found := self._first(counts.min(axis=1) == 0):
            spec = self._sample.spec
            remedy = "use measure='difference'" + f" and {spec.without_adjustment}" * bool(
                spec.covariates
            )
            by_group, where = counts[found[0]], found[1]
            warn(
                f"the {GROUP_NAMES[by_group.argmin()]}{where} have no {kind}, against "
                f"{by_group.max():.0f} in the other group, so the estimate is null. Report the "
                f"counts, or {remedy}."
            )

    def check_overlap_in_time(self, is_null: Mask) -> None:
        if found := self._first(is_null):
            warn(
                f"one group's events{found[1]} all come after the other's follow-up has ended, so "
                "the hazard ratio is null. Check that both count time from the same start."
            )

    def check_sizes(self, is_null: Mask) -> None:
        self._open &= ~is_null
        sizes = self._sample.people.effective_sizes()
        if found := self._first(sizes.min(axis=1) < LEAST_EFFECTIVE_SIZE - 1e-9):
            by_group, where = sizes[found[0]], found[1]
            warn(
                f"the estimate{where} rests on an effective sample size of {by_group.min():.1f} "
                f"{GROUP_NAMES[by_group.argmin()]}, so its interval and p-value cannot be "
                "trusted. If a few rows carry most of the weight, match with a caliper or penalty, "
                "for the estimand that the smaller group stands for. If the strata are small, drop "
                "group_by here."
            )

    def check_enough(self, counts: Floats, kind: str) -> None:
        if found := self._first(counts.min(axis=1) <= A_HANDFUL):
            (controls, treated), where = counts[found[0]], found[1]
            warn(
                f"the estimate{where} rests on {treated:.0f} {kind} in the treated and "
                f"{controls:.0f} in the controls, too few for its interval and p-value. Report the "
                "counts, and use an exact test. A larger ratio= adds controls."
            )

    def check_clusters(self, counts: Ints) -> None:
        if found := self._first(counts < FEWEST_CLUSTERS):
            warn(
                f"the estimate{found[1]} rests on {counts[found[0]]} clusters, too few for its "
                "interval and p-value. Drop cluster=, and make that column a covariate, or "
                "match within it."
            )
