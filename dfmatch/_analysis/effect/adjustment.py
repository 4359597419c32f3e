"""`adjust`: whose predictions are averaged, and the two groups' models."""

from collections.abc import Callable
from functools import partial

import numpy as np

from dfmatch._analysis.effect.model_warnings import warn_of_models
from dfmatch._analysis.effect.outcome_model import OutcomeModel
from dfmatch._analysis.effect.rows import EffectRows
from dfmatch._analysis.effect.sample import EffectSample
from dfmatch._columns.design import Design
from dfmatch._columns.shards import Result
from dfmatch._errors import MatchError
from dfmatch._statistics.estimate import Estimate, Outcomes
from dfmatch._statistics.g_computation import (
    ModelFaults,
    mean_prediction,
    model_faults,
    of_both_groups,
)
from dfmatch._statistics.groups import both_groups
from dfmatch._statistics.jackknife import prediction_shifts
from dfmatch._statistics.regression.coding import Regression
from dfmatch._statistics.regression.fit import Fit
from dfmatch._statistics.regression.strata import fit_strata
from dfmatch._statistics.sums import run_starts, sum_by
from dfmatch._statistics.variance import hc2
from dfmatch._statistics.weights import target_weights
from dfmatch._types import Floats, Indices, Ints, Mask, Numbers, WeightEstimand


class Adjustment:
    def __init__(self, sample: EffectSample, model: OutcomeModel) -> None:
        self._sample, y = sample, sample.outcomes
        estimand = sample.spec.estimand or sample.whole_sets.read_estimand()
        if estimand == "ATO" and sample.whole_sets.estimands != ["ATO"]:
            raise MatchError("estimand='ATO' needs overlap weights. Pass it to weight too.")
        is_marked = estimand == "ATO" or (
            estimand == "ATE" and sample.whole_sets.stands_for_other_arms
        )
        self._targets = sample.rows.array(partial(_targets, None if is_marked else estimand))
        self._shares = _shares(y, self._targets)
        self._filled, self._designs = np.flatnonzero(sample.sizes.counts.any(axis=1)), model.designs
        self._has_curves = np.array(list(map(bool, model.curves)))

    def means(self) -> tuple[Estimate, Mask]:
        """Also the strata that separation has left with none, of which it has warned."""
        sample, spec = self._sample, self._sample.spec
        is_chosen = spec.errors == "sandwich" and bool(self._has_curves.any())
        wanted = {"with_leverage": spec.is_hc3 or is_chosen, "with_sampling": spec.population}

        def use(
            fit: Fit, shares: Floats, targets: Floats, *limits: Floats
        ) -> tuple[Estimate, ModelFaults]:
            return mean_prediction(fit, shares, *limits, **wanted), model_faults(fit, targets)

        arrays = [self._shares, self._targets, *self._limits()]
        (controls, treated), faults = zip(*self._fit(use, *arrays), strict=True)
        means, has_both = (
            of_both_groups(controls, treated),
            sample.sizes.has_both & ~sample.left_null,
        )
        if is_chosen and not spec.is_hc3:  # A chosen term may rest on a few rows.
            means = hc2(means, self._has_curves[sample.outcomes.strata])
        if sample.is_binary:  # A group with one outcome only gets a warning of its own.
            has_both &= both_groups((sample.events > 0) & (sample.non_events > 0))
        is_lost = self._in_all_strata(
            warn_of_models(sample, self._filled, has_both[self._filled], faults)
        )
        return means._replace(
            value=np.where(
                (has_both & ~is_lost)[:, None], self._in_all_strata(means.value), np.nan
            ),
            parameters=self._in_all_strata(np.asarray(means.parameters)),
        ), is_lost

    def _limits(self) -> list[Floats]:
        """Of predictions, since a product of bends can run wild on an outlier."""
        if self._sample.is_binary or not self._has_curves.any():
            return []
        y = self._sample.outcomes
        starts = np.searchsorted(y.strata, self._filled)
        low, high = (
            self._in_all_strata(f.reduceat(y.values, starts)) for f in (np.minimum, np.maximum)
        )
        margin = np.where(self._has_curves, (high - low) / 2, np.inf)
        return [(low - margin)[y.strata], (high + margin)[y.strata]]

    def shifts(self, clusters: Indices, count: int) -> Floats:
        """How far each group's mean moves without each cluster, with no refit."""
        parts = self._fit(prediction_shifts, self._shares, clusters)
        left = 1 - sum_by(clusters, self._shares, count)
        shifts = np.column_stack([sum_by(clusters, part, count) for part in parts])
        return shifts / np.where(left > 1e-10, left, np.nan)[:, None]

    def means_of(self, is_kept: Mask) -> Floats:
        """By a fit on just those rows."""

        def use(fit: Fit, shares: Floats) -> Floats:
            return fit.matrix.total(shares * fit.means_and_slopes()[0])

        y = self._sample.outcomes
        means = self._fit(use, _shares(y, self._targets * is_kept), is_kept=is_kept)
        return np.where(y.total(is_kept) > 0, self._in_all_strata(np.column_stack(means)), np.nan)

    def _fit(
        self, use: Callable[..., Result], *arrays: Numbers, is_kept: Mask | bool = True
    ) -> list[Result]:
        """For the controls' model, and the treated's."""
        rows, regression = self._sample.rows, partial(_regression, self._filled, is_kept)
        values = self._sample.outcomes.values
        models = (rows.map(partial(regression, group), self._designs, values) for group in (0, 1))
        return [fit_strata(model, self._sample.is_binary, use, *arrays) for model in models]

    def _in_all_strata(self, figures: Numbers) -> Numbers:
        spread = np.zeros((self._sample.count, *figures.shape[1:]), figures.dtype)
        spread[self._filled] = figures
        return spread


def _shares(y: Outcomes, targets: Floats) -> Floats:
    totals = y.total(targets).sum(axis=1)
    return targets / y.of_stratum(np.where(totals > 0, totals, 1))


def _targets(estimand: WeightEstimand | None, rows: EffectRows) -> Floats:
    """The weights of the rows whose predictions are averaged. None takes the frame's own."""
    groups = rows.groups
    if estimand is None:
        targets = rows.frame.amounts("target")[groups.rows]
    else:
        targets = target_weights(groups.is_treated, estimand)
    if rows.frame.fields.kind.repeats_people:  # A reused person counts once.
        units = rows.frame.roles[0][groups.rows]
        targets /= np.bincount(units)[units]
    return targets if rows.sampling is None else targets * rows.sampling[groups.rows]


def _regression(
    filled: Ints, is_kept: Mask | bool, group: int, rows: EffectRows, design: Design, values: Floats
) -> Regression:
    groups = rows.groups
    starts = run_starts(groups.counts[filled].sum(axis=1))
    weights = groups.weights * ((groups.is_treated == group) & is_kept)
    return Regression(design, starts, values, weights)
