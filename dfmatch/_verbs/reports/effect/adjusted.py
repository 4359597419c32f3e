"""Mean outcomes by g-computation.

outcome ~ treatment * covariates is one model for each group. Each is fitted on its own group's
rows, and predicts for everyone.
"""

from functools import partial

import numpy as np

from dfmatch._columns.design import Design
from dfmatch._engine.regression.fit import Fit
from dfmatch._engine.regression.strata import Regression, fit_strata
from dfmatch._engine.sums import sum_by
from dfmatch._errors import warn
from dfmatch._types import Floats, Ints, Mask, Numbers
from dfmatch._verbs.reports.effect.little_data import GROUP_NAMES
from dfmatch._verbs.reports.effect.means import Means
from dfmatch._verbs.reports.outcome_rows import OutcomeRows
from dfmatch._verbs.reports.weighted import both_groups

_CERTAIN = 15  # In a fit that separates, a logit beyond this is on its way to infinity.
MOST_CERTAIN_SHARE = 0.1


def adjusted_means(
    study: OutcomeRows, design: Design, outcomes: Floats, targets: Floats, logistic: bool, hc3: bool
) -> Means:
    """`targets` are the weights of the rows whose predictions are averaged."""
    from scipy.special import expit

    groups = study.groups
    sizes = np.bincount(groups.strata, minlength=groups.count)
    filled = np.flatnonzero(sizes)
    starts = np.cumsum(np.append(0, sizes[filled]), dtype=np.int64)
    own = outcomes[groups.rows]
    totals = sum_by(groups.strata, targets, groups.count)
    shares = targets / np.where(totals > 0, totals, 1)[groups.strata]
    means, influence = np.full((groups.count, 2), np.nan), np.zeros((2, len(own)))
    ranks, unknown, certain = np.zeros((3, groups.count, 2), np.int64)

    def use(side: int, priors: Floats, fit: Fit, strata: slice, rows: slice) -> None:
        def total(values: Numbers) -> Floats:
            return np.add.reduceat(values, fit.batch.starts[:-1], dtype=np.float64)

        linear, weights, at = fit.linear(), priors[rows], (filled[strata], side)
        predicted, slopes = linear, np.ones(len(linear))
        if logistic:
            predicted = expit(linear)
            slopes = predicted * expit(-linear)
            certain[at] = total((np.abs(linear) > _CERTAIN) & (weights > 0)) * fit.is_separated
        means[at], ranks[at] = total(shares[rows] * predicted), fit.rank()
        reach = fit.project(weights * slopes, shares[rows] * slopes)
        influence[side, rows] = reach * weights * (own[rows] - predicted)
        if hc3:  # A row that is fitted exactly has no residual to scale.
            free = 1 - fit.leverages(weights * slopes)
            influence[side, rows] /= np.where(free > 1e-9, free, np.inf)
        is_full = fit.live.all() and (fit.level_totals > 0).all()
        unknown[at] = 0 if is_full else fit.rank_with(weights + targets[rows]) - fit.rank()

    for side in (0, 1):
        priors = groups.weights * (groups.is_treated == side)
        fit_strata(Regression(design, starts, own, priors, logistic), partial(use, side, priors))
    has_both = groups.has_both
    if logistic:  # A group with one outcome only gets a warning of its own.
        has_both = has_both & both_groups(groups.total(own) * groups.total(1 - own) > 0)
    _warn_of_unknown_terms(study, unknown * has_both[:, None])
    is_lost = _warn_of_separation(study, certain * has_both[:, None])
    means[is_lost | ~has_both] = np.nan
    return Means(means, influence.sum(axis=0), None if hc3 else ranks.sum(axis=1))


def _warn_of_unknown_terms(study: OutcomeRows, unknown: Ints) -> None:
    if (is_short := unknown.max(axis=1) > 0).any():
        first = unknown[is_short.argmax()]
        warn(
            f"the {GROUP_NAMES[first.argmax()]}{study.where(is_short)} cannot show the effect of "
            f"{first.max()} terms of adjust=, such as a level that only the other group has, so "
            "those are taken as 0. Merge rare levels, or match within them with group_by."
        )


def _warn_of_separation(study: OutcomeRows, certain: Ints) -> Mask:
    """Returns the strata with too many certain rows for the error to mean anything."""
    rows = study.groups.total(np.ones(len(study.groups.rows)))
    is_lost: Mask = ~both_groups(certain <= MOST_CERTAIN_SHARE * rows)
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
