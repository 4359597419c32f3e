"""Weights that change over the follow-up, for a hazard or a rate."""

from collections.abc import Iterator, Mapping
from typing import NamedTuple

import numpy as np

from dfmatch._engine.sorting import sort_rows
from dfmatch._statistics.censoring.following import MOST_WEIGHT, Following
from dfmatch._statistics.follow_up import ROUNDING, Timeline
from dfmatch._statistics.sums import sum_by
from dfmatch._types import Floats, Ints, Mask

MOST_INTERVALS = 16
_SAFE_FACTOR = 3  # Up to this, a row's factor is never capped.


class _Interval(NamedTuple):
    """Of one group. Rows are in order of group and time."""

    places: slice  # In the timeline's figures, when they are flat.
    rows: slice  # Those at risk at its start.
    ending: int  # How many of them end in it.
    factors: Floats


class TimeWeights:
    """At time s, a row's factor is the mean G(s) over G(s, x) (Robins and Finkelstein 2000).

    It is constant in each of a few intervals, in which equally many leave, and takes the H of the
    interval's middle. So it is exact where people leave at only a few times.

    A factor is at most 20. Two more limits keep one person from carrying a risk set, as the last
    entrants to a study that closes on one date would. Above 3, a factor is at most the square root
    of the number at risk (Ionides 2008), and at most twice what G at the interval's start gives.

    `groups` has each group's `Following` by its code, and `among` each row's place in that.
    """

    def __init__(
        self,
        line: Timeline,
        groups: Mapping[int, Following],
        among: Ints,
        weights: Floats,
        has_ended: Mask,
    ) -> None:
        self._line, size = line, len(line.times)
        self._order = order = sort_rows(line.cells.astype(np.float64)).rows
        self._places, self._intervals = line.cells[order], list[_Interval]()
        self.followed = np.ones((2, size))  # The mean G.
        # Each group's share of people for whom the cap leaves no one to stand, over its events.
        self.unreached = np.zeros(2 * (len(line.starts) - 1))
        for code, following in groups.items():
            low, high = (line.starts[code // 2 : code // 2 + 2] + code % 2 * size).tolist()
            start, stop = np.searchsorted(self._places, [low, high]).tolist()
            rows = order[start:stop]
            in_order = following._replace(risks=following.risks.take(among[rows], axis=1))
            shares, ended = weights[rows] / weights[rows].sum(), has_ended[rows]
            lost = events = 0.0
            for places, at_start, hazards in self._intervals_of(following, low, high):
                first, last = np.searchsorted(self._places, [places.start, places.stop]).tolist()
                chances = in_order.given(hazards)
                self.followed.ravel()[places] = mean = max(shares @ chances, 1e-100)
                floor, own = mean / MOST_WEIGHT, slice(first - start, last - start)
                factors = mean / np.maximum(chances[own.start :], floor)
                large = np.flatnonzero(factors > _SAFE_FACTOR)
                of_large = in_order._replace(risks=in_order.risks[:, own.start + large])
                caps = 2 * mean / np.maximum(of_large.given(at_start), floor)
                caps = np.minimum(caps, np.sqrt(len(factors))).clip(_SAFE_FACTOR)
                factors[large] = np.minimum(factors[large], caps)
                self._intervals.append(_Interval(places, slice(first, stop), last - first, factors))
                rare = np.flatnonzero(chances < floor)
                rare = rare[(rare >= own.start) | ~ended[rare]]
                count = shares[own] @ ended[own]
                lost += count * (shares[rare] @ (1 - chances[rare] / floor))
                events += count
            self.unreached[code] = lost / (events or 1)
        self.last = np.empty(len(order))  # Each row's factor at its end.
        for _, at_risk, ending, factors in self._intervals:
            self.last[order[at_risk][:ending]] = factors[:ending]

    def _intervals_of(
        self, following: Following, low: int, high: int
    ) -> Iterator[tuple[slice, Floats, Floats]]:
        """Each one's places, and each period's H at its start and at its middle."""
        gone = np.cumsum(np.append(0, following.leavers), dtype=np.float64)
        firsts: Ints = np.arange(len(gone), dtype=np.int64)  # The steps that are past at its start.
        if len(gone) > MOST_INTERVALS:
            marks = np.linspace(0, gone[-1], MOST_INTERVALS, endpoint=False)
            firsts = np.unique(np.searchsorted(gone, marks))
        times = self._line.times[low % len(self._line.times) :][: high - low]
        starts = np.searchsorted(times, following.times[firsts[1:] - 1] * (1 + ROUNDING), "right")
        edges, lasts = [low, *(low + starts).tolist(), high], [*(firsts[1:] - 1), len(gone) - 1]
        for start, stop, first, last in zip(edges, edges[1:], firsts, lasts, strict=False):
            if start < stop:
                middle = np.searchsorted(gone, (gone[first] + gone[last]) / 2)
                yield slice(start, stop), following.hazards[:, first], following.hazards[:, middle]

    def at_risk(self, weights: Floats) -> Floats:
        """The sum of weight times factor over the rows at risk, (2, T)."""
        totals, weights = np.zeros(self.followed.size), weights[self._order]
        for places, rows, ending, factors in self._intervals:
            own, offsets = weights[rows], self._places[rows][:ending] - places.start
            leaving = sum_by(offsets, own[:ending] * factors[:ending], places.stop - places.start)
            totals[places] = np.cumsum(leaving[::-1], dtype=np.float64)[::-1]
            totals[places] += own[ending:] @ factors[ending:]
        return totals.reshape(2, -1)

    def integral(self, figures: Floats) -> Floats:
        """For each row, the sum of figure times factor over its times at risk, (2, T) to (n,)."""
        sums, found = np.zeros((2, len(self._order)))
        for places, rows, ending, factors in self._intervals:
            running, own = np.cumsum(figures.ravel()[places], dtype=np.float64), sums[rows]
            own[:ending] += factors[:ending] * running[self._places[rows][:ending] - places.start]
            own[ending:] += factors[ending:] * running[-1]
        found[self._order] = sums
        return np.asarray(found)

    def exposures(self) -> Floats:
        """Each row's weighted time at risk."""
        line = self._line
        lengths, firsts = np.diff(line.times, prepend=0), line.starts[:-1][np.diff(line.starts) > 0]
        lengths[firsts] = line.times[firsts]
        return self.integral(np.tile(lengths, 2))
