"""An outcome in time: a Cox model of being censored."""

from functools import cached_property
from typing import cast

import numpy as np

from dfmatch._analysis.effect.dropout.model_rows import Completed, ModelRows, likelihood_ratio_tests
from dfmatch._analysis.effect.rows import check_counts
from dfmatch._analysis.matched.follow_up import check_not_negative
from dfmatch._columns.design import Design, check_size
from dfmatch._columns.field import Field
from dfmatch._progress import counted
from dfmatch._statistics.censoring.following import MOST_WEIGHT, CensoringFit, Following
from dfmatch._statistics.censoring.time_weights import TimeWeights
from dfmatch._statistics.dense import standardised
from dfmatch._statistics.estimate import Outcomes
from dfmatch._statistics.follow_up import ROUNDING, Timeline, timeline
from dfmatch._types import Floats

# Late in a study with staggered entry, everyone's G is small. Then the cap is this over their mean.
_LATE_CAP = 4


class Censored:
    def __init__(self, rows: ModelRows) -> None:
        shard, self.rows = rows.shard, rows
        times, self._events = cast(Floats, shard.follow_up)[rows.rows], shard.outcomes[rows.rows]
        check_not_negative(cast(Field, shard.spec.time), times, "rows, unmatched ones included")
        if ((self._events != 0) & (self._events != 1)).any():
            check_counts(shard.spec, self._events)
        self._has_ended = self._events > 0
        if shard.is_competing is not None:
            self._has_ended |= shard.is_competing[rows.rows]
        line = timeline(times, np.zeros(len(times), bool), rows.cells, rows.count)
        self._times, self._fits = line.times[line.cells], dict[int, CensoringFit]()
        for cell in counted("modelling drop-out", rows.filled.tolist()):
            part, (low, high) = rows.part(cell), line.starts[cell : cell + 2]
            self._fits[cell] = CensoringFit(
                _matrix(rows.design.part(part.start, part.stop)),
                line.times[low:high],
                line.cells[part] - low,
                ~self._has_ended[part],
                rows.weights[part],
            )

    @cached_property
    def following(self) -> dict[int, Following]:
        return {cell: fit.following() for cell, fit in self._fits.items()}

    @cached_property
    def _at_own_ends(self) -> Floats:
        return np.concatenate([own.at_own_ends() for own in self.following.values()])

    def p_values(self) -> Floats:
        figures = np.array([(f.fit.gain, f.fit.rank, f.leavers) for f in self._fits.values()])
        gains, terms, leavers = map(self.rows.by_cell, figures.T)
        return likelihood_ratio_tests(gains, terms, leavers)

    def completed(self, horizons: Floats, *, of_time: bool = False) -> Completed:
        """With w = known / G(min(time, horizon), x), for each cell's own horizon."""
        rows, times = self.rows, self._times
        at_horizon = np.concatenate([own.at(horizons[at]) for at, own in self.following.items()])
        horizon = rows.of_cell(horizons)
        is_by_then = times <= horizon * (1 + ROUNDING)
        has_ended, has_event = self._has_ended & is_by_then, (self._events > 0) & is_by_then
        means = rows.total(rows.shares * at_horizon)
        floor = rows.of_cell(np.clip(means / _LATE_CAP, 1e-100, 1 / MOST_WEIGHT))
        chances = np.maximum(np.where(has_ended, self._at_own_ends, at_horizon), floor)
        weights = (has_ended | (times >= horizon * (1 - ROUNDING))) / chances
        values = np.where(has_event, times, horizon) if of_time else has_event.astype(np.float64)
        return rows.completed(values, weights, ~has_ended * (1 - at_horizon / floor).clip(0))

    def time_weights(self, y: Outcomes) -> TimeWeights:
        rows, line = self.rows, cast(Timeline, y.timeline)
        is_analysed = y.total(y.weights).ravel() > 0
        groups = {cell: own for cell, own in self.following.items() if is_analysed[cell]}
        among = rows.analysed - rows.starts[y.groups]
        return TimeWeights(line, groups, among, y.weights, self._has_ended[rows.analysed])


def _matrix(design: Design) -> Floats:
    columns = []
    for term in design.terms:
        values = design.values(term)
        levels = [None] if term.levels is None else np.flatnonzero(np.bincount(values))[1:]
        columns += [(values, level) for level in levels]
    check_size(len(columns), len(columns) * len(values))
    x = np.empty((len(columns), len(values)))
    for row, (values, level) in zip(x, columns, strict=True):
        row[:] = standardised(values if level is None else values == level)
    return x
