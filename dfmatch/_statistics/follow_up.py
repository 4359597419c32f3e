"""Follow-up as a table with a row for each distinct time, which curves and Cox models read."""

import numpy as np

from dfmatch._engine.sorting import sort_rows
from dfmatch._kernels.statistics.running import running_sums
from dfmatch._statistics.sums import sum_by
from dfmatch._types import Floats, Indices, Mask, Numbers

_ROUNDING = np.finfo(np.float64).eps ** 0.5


class DistinctTimes:
    """The T distinct times of n rows, by stratum and then time.

    Times that differ only by rounding, as differences of ages do, count as one. The rule is that of
    R's survival package: a gap of up to 1.5e-8, or that share of the mean of the distinct times.
    """

    def __init__(self, times: Floats, strata: Indices | None = None, count: int = 1) -> None:
        ordered = sort_rows(times, strata, count)
        is_new = ordered.tie_starts()
        is_new[is_new] = _are_apart(ordered.values[is_new], ordered.codes()[is_new], count)
        self.values, self.of_row = ordered.values[is_new], np.empty(len(times), np.int64)
        self.of_row[ordered.rows] = np.cumsum(is_new, dtype=np.int64) - 1
        self._starts = np.searchsorted(np.flatnonzero(is_new), ordered.starts)
        self.strata = np.repeat(np.arange(count, dtype=np.int32), np.diff(self._starts))

    def total(self, values: Numbers) -> Floats:
        """From (n,) to the sum over the rows that end at each time, (T,)."""
        return sum_by(self.of_row, values, len(self.values))

    def at_risk(self, weights: Floats) -> Floats:
        """From (n,) to the sum over the rows that end at each time or later, (T,)."""
        return self.running(self.total(weights), backwards=True)

    def running(self, values: Floats, *, backwards: bool = False) -> Floats:
        """Cumulative sums of (T,), which start afresh in each stratum."""
        sums = np.empty(len(values))
        running_sums(values, self._starts, backwards, sums)
        return sums


def _are_apart(times: Floats, strata: Indices, count: int) -> Mask:
    """Whether each distinct time is more than rounding above the one before it."""
    means = sum_by(strata, np.abs(times), count) / np.bincount(strata, minlength=count).clip(1)
    # In a tiny unit, R's absolute limit would tie them all.
    limits = _ROUNDING * np.where(means > 1e-3, np.maximum(means, 1), means)
    is_apart: Mask = np.diff(times, prepend=-np.inf) > limits[strata]
    is_apart[1:] |= strata[1:] != strata[:-1]
    return is_apart


def kaplan_meier(times: Floats, events: Floats, weights: Floats) -> tuple[Floats, Floats]:
    """S(t) = the product, over times up to t, of 1 - failing / at risk (Kaplan and Meier 1958).

    From (n,) arrays to the curve's corners: time 0, each event's time, and the end of follow-up.
    """
    times, events, weights = times[weights > 0], events[weights > 0], weights[weights > 0]
    if not len(times):
        return times, times
    table = DistinctTimes(times)
    failing = table.total(weights * events)
    survival = np.cumprod(np.maximum(1 - failing / table.at_risk(weights), 0))
    is_corner = np.append(failing[:-1] > 0, True)
    return np.append(0, table.values[is_corner]), np.append(1, survival[is_corner])
