"""Warns when an estimate does not exist, or rests on too little for its normal interval."""

from dfmatch._errors import warn
from dfmatch._types import Floats, Ints, Mask
from dfmatch._verbs.reports.outcome_study import OutcomeStudy

LEAST_EFFECTIVE_SIZE = 10
FEWEST_CLUSTERS = 10
A_HANDFUL = 5
GROUP_NAMES = ("controls", "treated")


class Evidence:
    """Each check speaks only of the strata that no earlier one has."""

    def __init__(self, study: OutcomeStudy) -> None:
        self._study = study
        self._open = study.people.has_both

    def _first(self, is_short: Mask) -> tuple[int, str] | None:
        picked = self._open & is_short
        self._open &= ~picked
        return (int(picked.argmax()), self._study.where(picked)) if picked.any() else None

    def check_any(self, counts: Floats, kind: str) -> None:
        if found := self._first(counts.min(axis=1) == 0):
            own, where = counts[found[0]], found[1]
            warn(
                f"the {GROUP_NAMES[own.argmin()]}{where} have no {kind}, against {own.max():.0f} "
                "in the other group, so the estimate is null. Report the counts, or use "
                "measure='difference' with no adjust=."
            )

    def check_overlap_in_time(self, is_null: Mask) -> None:
        if found := self._first(is_null):
            warn(
                f"one group's events{found[1]} all come after the other's follow-up has ended, so "
                "the hazard ratio is null. Check that both count time from the same start."
            )

    def check_sizes(self, is_null: Mask) -> None:
        self._open &= ~is_null
        sizes = self._study.people.effective_sizes()
        if found := self._first(sizes.min(axis=1) < LEAST_EFFECTIVE_SIZE - 1e-9):
            own, where = sizes[found[0]], found[1]
            warn(
                f"the estimate{where} rests on an effective sample size of {own.min():.1f} "
                f"{GROUP_NAMES[own.argmin()]}, so its interval and p-value cannot be trusted. If a "
                "few rows carry most of the weight, match with a caliper or penalty, for the "
                "estimand that the smaller group stands for. If the strata are small, drop "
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
                "interval and p-value. Drop cluster=, and put that column in adjust= or match "
                "within it."
            )
