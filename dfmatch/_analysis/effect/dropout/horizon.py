"""Each row's outcome at a horizon, whether or not they were followed that long."""

from functools import cached_property

import numpy as np

from dfmatch._analysis.effect.dropout.censored import Censored, FollowUps
from dfmatch._analysis.effect.dropout.cox_terms import cox_terms
from dfmatch._analysis.effect.dropout.doubts import capped_too_often
from dfmatch._engine.sorting import sort_rows
from dfmatch._progress import counted
from dfmatch._statistics.censoring.augmented import Augmented, Models, People
from dfmatch._statistics.censoring.augmented_influence import FitInfluence
from dfmatch._statistics.censoring.following import MOST_WEIGHT, CensoringFit
from dfmatch._statistics.censoring.hazard import event_hazard
from dfmatch._statistics.censoring.unreached import leave_on_a_date
from dfmatch._statistics.follow_up import ROUNDING
from dfmatch._types import Floats


class AtHorizon:
    """Arrays are for the model's rows, and each cell has a horizon of its own.

    The outcome is the event, or with `mean_time_to` the time without it up to that horizon.
    """

    def __init__(self, censored: Censored, mean_time_to: float | None = None) -> None:
        self._censored, self.rows, self._mean_time_to = censored, censored.rows, mean_time_to
        self._cells = {
            cell: _Cell(people, mean_time_to)
            for cell, people in counted("modelling drop-out", censored.cells.items())
        }

    def outcomes(self, horizons: Floats) -> Floats:
        gains = [
            cell.in_row_order(cell.augmented.outcomes(cell.stop(horizons[at])))
            for at, cell in self._cells.items()
        ]
        return np.concatenate(gains) + (self._mean_time_to or 0)

    def unreached(self, horizons: Floats, sizes: Floats) -> Floats:
        """By stratum and group: the share with no one to stand for them, where that does harm.

        `sizes` are the groups' effective ones.
        """
        parts = {at: cell.unreached(horizons[at]) for at, cell in self._cells.items()}
        lacking = np.concatenate(list(parts.values())) * ~self._censored.has_ended
        shares = capped_too_often(self.rows.total(self.rows.shares * lacking), sizes)
        return self._censored.harmful(shares, parts.__getitem__)

    def influence(self, horizons: Floats, coefficients: Floats | None = None) -> Floats:
        """Through the Cox fits, on each cell's sum of the outcomes times `coefficients`.

        By default, that sum is the analysed rows' weighted mean.
        """
        fits = self._of_means if coefficients is None else self._fit_influences(coefficients)
        return np.concatenate(
            [
                cell.in_row_order(fits[at].at(cell.stop(horizons[at])))
                for at, cell in self._cells.items()
            ]
        )

    @cached_property
    def _of_means(self) -> dict[int, FitInfluence]:
        return self._fit_influences(self.rows.shares)

    def _fit_influences(self, coefficients: Floats) -> dict[int, FitInfluence]:
        return {
            at: FitInfluence(cell.augmented, coefficients[self.rows.part(at)][cell.order])
            for at, cell in self._cells.items()
        }


class _Cell:
    """Its models see the rows in order of time."""

    def __init__(self, people: FollowUps, mean_time_to: float | None) -> None:
        self._times = times = people.times
        self.order = order = sort_rows(people.places.astype(np.float64)).rows.astype(np.int64)
        design = people.design
        x, ridge = cox_terms(
            design._replace(rows=order if design.rows is None else design.rows[order])
        )
        places, weights = people.places[order], people.weights[order]
        has_event, is_censored = people.has_event[order], people.is_censored[order]
        has_rival = ~(has_event | is_censored)
        models = Models(
            leaving=CensoringFit(x, times, places, is_censored, weights, ridge).hazard(),
            event=event_hazard(x, places, has_event, weights, ridge),
            rival=event_hazard(x, places, has_rival, weights, ridge) if has_rival.any() else None,
        )
        in_order = People(
            places,
            has_event,
            is_censored,
            leaving_risks=models.leaving.risks,
            event_risks=models.event.risks[0],
            rival_risks=models.rival.risks[0] if models.rival else np.zeros(len(places)),
        )
        gains = np.ones(len(times)) if mean_time_to is None else np.minimum(times - mean_time_to, 0)
        self.augmented = Augmented(in_order, models, gains)

    def stop(self, horizon: float) -> int:
        """The first place after the horizon."""
        return int(np.searchsorted(self._times, horizon * (1 + ROUNDING), "right"))

    def in_row_order(self, values: Floats) -> Floats:
        reordered = np.empty(len(values))
        reordered[self.order] = values
        return reordered

    def unreached(self, horizon: float) -> Floats:
        leaving = self.augmented.models.leaving
        step = leaving.steps_before[np.searchsorted(self._times, horizon * (1 - ROUNDING))]
        staying = np.exp(-leaving.cumulative[:, step] @ leaving.risks)
        parts = (1 - MOST_WEIGHT * staying).clip(0)
        times = self._times[np.diff(leaving.steps_before) > 0]
        is_closing = leave_on_a_date(times, leaving.cumulative, leaving.risks, parts)
        return self.in_row_order(parts * (not is_closing))
