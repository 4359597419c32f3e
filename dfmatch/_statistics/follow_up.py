"""Follow-up as a table with a column for each distinct time, which curves and Cox models read."""

from functools import partial
from typing import NamedTuple

import numpy as np

from dfmatch._columns.shards import by_row
from dfmatch._engine.sorting import sort_rows
from dfmatch._kernels.statistics.running import running_sums
from dfmatch._statistics.sums import sum_by
from dfmatch._types import Floats, Indices, Ints, Mask, Numbers

ROUNDING = np.finfo(np.float64).eps ** 0.5


class Timeline(NamedTuple):
    """The T distinct times of n rows, by stratum and then time.

    Figures are (2, T): the controls' and then the treated's.
    """

    times: Floats
    strata: Indices
    starts: Ints  # Of the strata.
    cells: Ints  # (n,): each row's place in such figures.

    def total(self, values: Numbers) -> Floats:
        """From (n,) to the sum over the rows that end at each time."""
        return sum_by(self.cells, values, 2 * len(self.times)).reshape(2, -1)

    def of_row(self, figures: Floats) -> Floats:
        """Each row's figure, at the end of its follow-up."""
        values: Floats = by_row(figures.ravel().take, self.cells)
        return values

    def running(self, figures: Floats, *, backwards: bool = False) -> Floats:
        """Cumulative sums over the times, which start afresh in each stratum."""
        sums = np.empty(figures.shape)
        for values, found in zip(np.atleast_2d(figures), np.atleast_2d(sums), strict=True):
            running_sums(np.ascontiguousarray(values), self.starts, backwards, found)
        return sums

    def later(self, figures: Floats) -> Floats:
        """Sums over the stratum's later times."""
        sums = np.roll(self.running(figures, backwards=True), -1, axis=-1)
        sums[..., self.starts[1:][np.diff(self.starts) > 0] - 1] = 0
        return sums

    def by_stratum(self, figures: Floats) -> Floats:
        """Their totals, (S, 2)."""
        return np.column_stack([sum_by(self.strata, row, len(self.starts) - 1) for row in figures])

    def ends(self, weights: Floats) -> Floats:
        """Of each group's follow-up, (S, 2), from the weight that ends at each time."""
        ends = np.full((2, len(self.starts) - 1), np.nan)
        for found, is_seen in zip(ends, weights > 0, strict=True):
            found[self.strata[is_seen]] = self.times[is_seen]  # The last one stays.
        return ends.T


def timeline(times: Floats, is_treated: Mask, strata: Indices, count: int) -> Timeline:
    """Times that differ only by rounding, as differences of ages do, count as one.

    The rule is that of R's survival package: a gap of up to 1.5e-8, or that share of the mean of
    the distinct times.
    """
    ordered = sort_rows(times, strata, count)
    is_new = ordered.tie_starts()
    is_new[is_new] = _are_apart(ordered.values[is_new], ordered.codes()[is_new], count)
    values, cells = ordered.values[is_new], np.empty(len(times), np.int64)
    cells[ordered.rows] = np.cumsum(is_new, dtype=np.int64) - 1
    starts = np.searchsorted(np.flatnonzero(is_new), ordered.starts)
    of_time = np.repeat(np.arange(count, dtype=np.int32), np.diff(starts))
    return Timeline(values, of_time, starts, cells + len(values) * is_treated.astype(np.int64))


def nelson_aalen(times: Floats, events: Floats, strata: Indices, count: int) -> Floats:
    """At each row's time, the sum over times up to it of the events over the number at risk."""
    line = timeline(times, np.zeros(len(times), bool), strata, count)
    at_risk = line.running(line.total(np.ones(len(times))), backwards=True)
    return line.of_row(line.running(line.total(events) / np.maximum(at_risk, 1)))


def median_follow_up(
    times: Floats, is_censored: Mask, is_treated: Mask, strata: Indices, count: int
) -> Floats:
    """When the Kaplan-Meier curve of censoring first falls to a half, (S, 2), or NaN if never.

    That is the reverse Kaplan-Meier method of Schemper and Smith (1996).
    """
    line, medians = timeline(times, is_treated, strata, count), np.full((2, count), np.nan)
    at_risk = line.running(line.total(np.ones(len(times))), backwards=True)
    logs = np.log(np.maximum(1 - line.total(is_censored) / np.maximum(at_risk, 1), 1e-30))
    for found, is_past in zip(medians, line.running(logs) <= np.log(0.5) + 1e-12, strict=True):
        np.fmin.at(found, line.strata[is_past], line.times[is_past])
    return medians.T


def moments_in_time(times: Floats, strata: Indices) -> Numbers:
    """A number for each row that sorts by stratum and then time."""
    return strata + 1j * times


def timeline_from(
    distinct: Numbers, times: Floats, is_treated: Mask, strata: Indices, count: int
) -> Timeline:
    """For rows in shards. `distinct` has their sorted `moments_in_time`."""
    no_one = np.zeros(len(distinct), bool)
    line = timeline(distinct.imag.copy(), no_one, distinct.real.astype(np.int32), count)
    return line._replace(cells=by_row(partial(_cells, distinct, line), times, is_treated, strata))


def _cells(
    distinct: Numbers, line: Timeline, times: Floats, is_treated: Mask, strata: Indices
) -> Ints:
    places = np.searchsorted(distinct, moments_in_time(times, strata))
    return line.cells[places] + len(line.times) * is_treated.astype(np.int64)


def _are_apart(times: Floats, strata: Indices, count: int) -> Mask:
    """Whether each distinct time is more than rounding above the one before it."""
    means = sum_by(strata, np.abs(times), count) / np.bincount(strata, minlength=count).clip(1)
    # In a tiny unit, R's absolute limit would tie them all.
    limits = ROUNDING * np.where(means > 1e-3, np.maximum(means, 1), means)
    is_apart: Mask = np.diff(times, prepend=-np.inf) > limits[strata]
    is_apart[1:] |= strata[1:] != strata[:-1]
    return is_apart
