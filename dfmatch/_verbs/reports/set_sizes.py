"""Whether the sets that a report sees are whole, and whom their weights stand for."""

from functools import cached_property

import numpy as np

from dfmatch._engine.sums import sum_by
from dfmatch._errors import warn
from dfmatch._types import Estimand, Floats, Mask, Numbers
from dfmatch._verbs.reports.matched_rows import MatchedRows

_ROUNDING = 0.01  # Weights may have been saved to a few decimals.


def _near(first: Floats, second: Floats | float) -> Mask:
    return np.abs(first - second) <= _ROUNDING * np.maximum(first, second)


class SetSizes:
    """Of the matched rows among `kept`. Arrays have a row for each set, and (controls, treated)."""

    def __init__(self, frame: MatchedRows, kept: Mask, sampling: Floats | None = None) -> None:
        self._frame = frame
        rows = np.flatnonzero(frame.is_matched & kept)
        self._skipped = int(np.count_nonzero(frame.is_matched)) - len(rows)
        sets, count = frame.sets
        sides = 2 * sets[rows].astype(np.int64) + frame.is_treated[rows]
        self.counts = np.bincount(sides, minlength=2 * count).reshape(-1, 2)
        self.totals = np.bincount(sides, frame.weights[rows], 2 * count).reshape(-1, 2)
        self._sides, self._rows = sides, rows
        # Classes may have been weighted by these totals.
        self.sampled_totals: Numbers = self.totals
        if sampling is not None and frame.fields.has_classes:
            self.sampled_totals = sum_by(
                sides, frame.weights[rows] * sampling[rows], 2 * count
            ).reshape(-1, 2)
        self.has_both: Mask = (self.counts[:, 0] > 0) & (self.counts[:, 1] > 0)

    @cached_property
    def has_matching_weights(self) -> bool:
        """False if the user has multiplied in other weights, whose sides need not be even."""
        if self._frame.fields.has_classes:  # Each side of a class has one weight.
            means = self.totals.ravel()[self._sides] / self.counts.ravel()[self._sides]
            return bool(_near(self._frame.weights[self._rows], means).all())
        controls, treated = (self.totals[self.has_both] / self.counts[self.has_both]).T
        low, high = np.minimum(controls, treated), np.maximum(controls, treated)
        with np.errstate(divide="ignore", invalid="ignore"):
            size = np.round(high / low)
            is_scaled = _near(low, 1) | _near(high, 1) | _near(high, size + 1)  # Last: the ATE's.
            return bool((_near(high, size * low) & is_scaled).all())

    def warn_if_broken(self, skip_remedy: str = "", *, knows_sampling: bool = True) -> None:
        controls, treated = self.counts.T
        is_uneven = self.has_both & ~_near(*self.totals.T) & ~_near(*self.sampled_totals.T)
        has_classes = self._frame.fields.has_classes
        is_uneven &= knows_sampling or not has_classes
        broken = np.count_nonzero((controls > 0) != (treated > 0))
        broken += (
            np.count_nonzero(is_uneven) if is_uneven.any() and self.has_matching_weights else 0
        )
        of_all = (
            f"of {np.count_nonzero(controls + treated):,} {'classes' if has_classes else 'sets'}"
        )
        if self._skipped:
            warn(
                f"missing='skip' left out {self._skipped:,} matched rows, and {broken:,} {of_all} "
                "that remain have lost members. The groups are no longer those matched. "
                + skip_remedy
            )
        elif broken:
            cause = "group_by has split them, or " * bool(self._frame.fields.keys)
            warn(
                f"{broken:,} {of_all} lack some of their rows, so the groups are no longer those "
                f"matched: {cause}a filter has dropped rows. Filter whole sets only. For a "
                "subgroup, match within it, with the same group_by as the report."
                + " If the classes had sampling_weights=, pass those here too."
                * has_classes
            )
        elif not has_classes and (merged := np.count_nonzero((controls > 1) & (treated > 1))):
            warn(
                f"{merged:,} {of_all} have several rows of both groups, which no verb gives. If "
                "ids restart in each group, as an expression's do, use the same group_by here."
            )

    def estimands(self) -> list[Estimand]:
        """Those that the weights allow, most likely first. Plain pairs allow all three."""
        frame = self._frame
        weights, is_matched, is_treated = frame.weights, frame.is_matched, frame.is_treated
        if "row" in frame.fields.match:
            people, weights = frame.unit_weights()
            is_matched, is_treated = is_matched[people], is_treated[people]
        is_uneven = is_matched & ((weights < 1 - 1e-6) | (weights > 1 + 1e-6))
        sides: dict[Estimand, Mask] = {"ATT": is_treated, "ATC": ~is_treated}
        found = [name for name, own in sides.items() if not (is_uneven & own).any()]
        return found if len(found) == 1 else [*found, "ATE"]

    def read_estimand(self) -> Estimand:
        estimand = self.estimands()[0]
        if estimand == "ATE" and not self.has_matching_weights:
            warn(
                f"{self._frame.fields.match['weight']} is not as a match gives it, so it does not "
                "show the estimand, and the ATE is taken. Pass estimand=."
            )
        return estimand

    def warn_if_contradicted(self, estimand: Estimand) -> None:
        allowed = self.estimands()
        if estimand not in allowed and self.has_matching_weights:
            warn(
                f"estimand={estimand!r} contradicts the weights, which are for the {allowed[0]}. "
                f"Pass estimand={allowed[0]!r}, or match again for the {estimand}."
            )
