"""An outcome in time: each group's follow-up, and the Cox model of being censored."""

from collections.abc import Callable, Iterator
from functools import cached_property
from typing import NamedTuple, cast

import numpy as np

from dfmatch._analysis.effect.dropout.cox_terms import cox_terms
from dfmatch._analysis.effect.dropout.model_rows import ModelRows, likelihood_ratio_tests
from dfmatch._analysis.effect.rows import check_counts
from dfmatch._analysis.matched.follow_up import check_not_negative
from dfmatch._columns.design import Design
from dfmatch._columns.field import Field
from dfmatch._progress import counted
from dfmatch._statistics.censoring.following import CensoringFit, Following
from dfmatch._statistics.censoring.time_weights import TimeWeights
from dfmatch._statistics.censoring.unreached import differ_in_hazard
from dfmatch._statistics.estimate import Outcomes
from dfmatch._statistics.follow_up import Timeline, timeline
from dfmatch._types import Floats, Ints, Mask


class FollowUps(NamedTuple):
    """Of the rows of one cell."""

    design: Design
    times: Floats  # The distinct ones, ascending.
    places: Ints  # Where each row ends among those.
    has_event: Mask
    is_censored: Mask
    weights: Floats


class Censored:
    def __init__(self, rows: ModelRows) -> None:
        shard, self.rows = rows.shard, rows
        times, events = cast(Floats, shard.follow_up)[rows.rows], shard.outcomes[rows.rows]
        check_not_negative(cast(Field, shard.spec.time), times, "rows, unmatched ones included")
        if ((events != 0) & (events != 1)).any():
            check_counts(shard.spec, events)
        has_event = events > 0
        self.has_ended = has_event.copy()
        if shard.is_competing is not None:
            self.has_ended |= shard.is_competing[rows.rows]
        line = timeline(times, np.zeros(len(times), bool), rows.cells, rows.count)
        self.cells: dict[int, FollowUps] = {}
        for cell in rows.filled.tolist():
            part, (low, high) = rows.part(cell), line.starts[cell : cell + 2]
            self.cells[cell] = FollowUps(
                rows.design.part(part.start, part.stop),
                line.times[low:high],
                line.cells[part] - low,
                has_event[part],
                ~self.has_ended[part],
                rows.weights[part],
            )

    def _fits(self) -> Iterator[tuple[int, CensoringFit]]:
        for cell, people in counted("modelling drop-out", self.cells.items()):
            x = cox_terms(people.design).x
            yield (
                cell,
                CensoringFit(x, people.times, people.places, people.is_censored, people.weights),
            )

    def p_values(self) -> Floats:
        figures = np.array([(fit.fit.gain, fit.fit.rank, fit.leavers) for _, fit in self._fits()])
        gains, terms, leavers = map(self.rows.by_cell, figures.T)
        return likelihood_ratio_tests(gains, terms, leavers)

    @cached_property
    def following(self) -> dict[int, Following]:
        return {cell: fit.following() for cell, fit in self._fits()}

    def time_weights(self, y: Outcomes) -> TimeWeights:
        rows, line = self.rows, cast(Timeline, y.timeline)
        is_analysed = y.total(y.weights).ravel() > 0
        groups = {cell: model for cell, model in self.following.items() if is_analysed[cell]}
        among = rows.analysed - rows.starts[y.groups]
        return TimeWeights(line, groups, among, y.weights, self.has_ended[rows.analysed])

    def harmful(self, shares: Floats, unreached: Callable[[int], Floats]) -> Floats:
        """Each cell's share of people whom almost no one stands for, or 0 if that does no harm.

        It does none if their hazard is like the others'. `unreached` gives each of a cell's rows
        its part in them.
        """
        shares = shares.copy()
        for cell in np.flatnonzero(shares).tolist():
            people = self.cells[cell]
            if not differ_in_hazard(
                people.places, people.has_event, people.weights, unreached(cell)
            ):
                shares.flat[cell] = 0
        return shares
