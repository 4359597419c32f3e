"""Mean outcomes by g-computation.

outcome ~ treatment * covariates is one model for each group. Each is fitted on its own group's
rows, and predicts for everyone.
"""

from functools import partial
from operator import itemgetter
from typing import NamedTuple, cast

import numpy as np

from dfmatch._columns.design import Design
from dfmatch._columns.model import Model
from dfmatch._columns.shards import Shards, end_to_end
from dfmatch._engine.regression.batch import Batch
from dfmatch._engine.regression.coding import Regression
from dfmatch._engine.regression.fit import Fit
from dfmatch._engine.regression.strata import fit_strata
from dfmatch._engine.sums import reduce_runs, sum_by
from dfmatch._errors import warn
from dfmatch._types import Estimand, Floats, Ints, Mask
from dfmatch._verbs.reports.effect.little_data import GROUP_NAMES
from dfmatch._verbs.reports.effect.means import Means
from dfmatch._verbs.reports.effect.study import EffectRows, EffectStudy
from dfmatch._verbs.reports.weighted import both_groups

_CERTAIN = 15  # In a fit that separates, a logit beyond this is on its way to infinity.
MOST_CERTAIN_SHARE = 0.1


class _Side(NamedTuple):
    """Of one group's model, in some strata."""

    means: Floats
    ranks: Ints
    unknown: Ints  # Terms that only the other group's rows could show.
    certain: Ints  # Rows that it predicts perfectly.
    influence: Shards[Floats]


def adjusted_means(study: EffectStudy) -> Means:
    question, rows, logistic = study.question, study.rows, study.is_binary
    targets = rows.map(partial(_targets, question.estimand or study.whole_sets.read_estimand()))
    totals, events = rows.add_up(_totals, targets)
    divisors = np.where(totals > 0, totals, 1)
    shares = rows.map(lambda own, values: values / divisors[own.groups.strata], targets)
    filled, designs = np.flatnonzero(study.sizes.counts.any(axis=1)), rows.map(_design)
    means, influences = np.full((study.count, 2), np.nan), []
    ranks, unknown, certain = np.zeros((3, study.count, 2), np.int64)

    def use(fit: Fit, own: slice) -> _Side:
        return _side(
            fit, targets.map(itemgetter(own)), shares.map(itemgetter(own)), question.is_hc3
        )

    for side in (0, 1):
        regression = rows.map(partial(_regression, side, filled), designs)
        *figures, parts = zip(*fit_strata(regression, len(filled), logistic, use), strict=True)
        for whole, batches in zip((means, ranks, unknown, certain), figures, strict=True):
            whole[filled, side] = np.concatenate(batches)
        influences.append(end_to_end(rows, parts))
    has_both = study.sizes.has_both
    if logistic:  # A group with one outcome only gets a warning of its own.
        has_both &= both_groups((events > 0) & (events < study.sizes.counts))
    _warn_of_unknown_terms(study, unknown * has_both[:, None])
    is_lost = _warn_of_separation(study, certain * has_both[:, None])
    means[is_lost | ~has_both] = np.nan
    influence = influences[0].map(np.add, influences[1])
    return Means(means, influence, None if question.is_hc3 else ranks.sum(axis=1))


def _targets(estimand: Estimand, rows: EffectRows) -> Floats:
    """The weights of the rows whose predictions are averaged."""
    groups = rows.groups
    targets = np.where(groups.is_treated, float(estimand != "ATC"), float(estimand != "ATT"))
    if "row" in rows.frame.fields.match:  # A reused person counts once.
        units = rows.frame.roles[0][groups.rows]
        targets /= np.bincount(units)[units]
    return targets if rows.sampling is None else targets * rows.sampling[groups.rows]


def _totals(rows: EffectRows, targets: Floats) -> tuple[Floats, Floats]:
    groups = rows.groups
    return sum_by(groups.strata, targets, groups.count), groups.total(rows.outcomes[groups.rows])


def _design(rows: EffectRows) -> Design:
    model = Model(rows.covariates, rows.question.formula, {})
    return model.design(rows.groups.rows).gathered()._replace(has_intercept=True)


def _regression(side: int, filled: Ints, rows: EffectRows, design: Design) -> Regression:
    groups = rows.groups
    starts = np.cumsum(np.append(0, groups.counts[filled].sum(axis=1)), dtype=np.int64)
    priors = groups.weights * (groups.is_treated == side)
    return Regression(design, starts, rows.outcomes[groups.rows], priors)


class _Predictions:
    def __init__(self, logistic: bool, batch: Batch, linear: Floats) -> None:
        from scipy.special import expit

        self._linear, self._starts = linear, batch.starts
        self._outcomes, self.priors = batch.rows.outcomes, cast(Floats, batch.rows.priors)
        self._values = expit(linear) if logistic else linear
        self.slopes = self._values * expit(-linear) if logistic else np.ones(len(linear))

    def sums(self, shares: Floats) -> tuple[Floats, Floats]:
        is_certain = (np.abs(self._linear) > _CERTAIN) & (self.priors > 0)
        return reduce_runs(shares * self._values, self._starts), reduce_runs(
            is_certain, self._starts
        )

    def influence(self, reach: Floats, leverages: Floats | None = None) -> Floats:
        influence: Floats = reach * self.priors * (self._outcomes - self._values)
        if leverages is not None:  # A row that is fitted exactly has no residual to scale.
            influence /= np.where(1 - leverages > 1e-9, 1 - leverages, np.inf)
        return influence


def _side(fit: Fit, targets: Shards[Floats], shares: Shards[Floats], hc3: bool) -> _Side:
    predictions = fit.batches.map(partial(_Predictions, fit.logistic), fit.linear())
    means, certain = predictions.add_up(_Predictions.sums, shares)
    weights = predictions.map(lambda own: own.priors * own.slopes)
    reach = fit.project(weights, predictions.map(lambda own, part: part * own.slopes, shares))
    leverages = [fit.leverages(weights)] if hc3 else []
    ranks = with_targets = fit.rank()
    if not (fit.live.all() and (fit.level_totals > 0).all()):
        with_targets = fit.rank_with(predictions.map(lambda own, more: own.priors + more, targets))
    return _Side(
        means,
        ranks,
        with_targets - ranks,
        certain.astype(np.int64) * fit.is_separated,
        predictions.map(_Predictions.influence, reach, *leverages),
    )


def _warn_of_unknown_terms(study: EffectStudy, unknown: Ints) -> None:
    if (is_short := unknown.max(axis=1) > 0).any():
        first = unknown[is_short.argmax()]
        warn(
            f"the {GROUP_NAMES[first.argmax()]}{study.where(is_short)} cannot show the effect of "
            f"{first.max()} terms of adjust=, such as a level that only the other group has, so "
            "those are taken as 0. Merge rare levels, or match within them with group_by."
        )


def _warn_of_separation(study: EffectStudy, certain: Ints) -> Mask:
    """Returns the strata with too many certain rows for the error to mean anything."""
    is_lost: Mask = ~both_groups(certain <= MOST_CERTAIN_SHARE * study.sizes.counts)
    for picked, outcome in (
        (is_lost, "the estimate is null"),
        ((certain.max(axis=1) > 0) & ~is_lost, "the standard error leaves out their noise"),
    ):
        if picked.any():
            warn(
                f"the outcome model{study.where(picked)} predicts {certain[picked.argmax()].sum()} "
                f"rows perfectly (separation), so {outcome}. Adjust for fewer or coarser "
                "covariates, and for none that follows from the outcome, or drop adjust=."
            )
    return is_lost
