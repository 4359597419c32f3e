"""`adjust`: whose predictions are averaged, the two groups' models, and what may be wrong."""

from functools import partial

import numpy as np

from dfmatch._columns.design import Design
from dfmatch._columns.model import Model
from dfmatch._columns.shards import by_row
from dfmatch._errors import warn
from dfmatch._statistics.estimate import Estimate
from dfmatch._statistics.g_computation import (
    ModelFaults,
    mean_prediction,
    model_faults,
    of_both_groups,
)
from dfmatch._statistics.groups import both_groups
from dfmatch._statistics.regression.coding import Regression
from dfmatch._statistics.regression.fit import Fit
from dfmatch._statistics.regression.strata import fit_strata
from dfmatch._types import Estimand, Floats, Ints, Mask, Numbers
from dfmatch._verbs.reports.effect.sample import EffectRows, EffectSample
from dfmatch._verbs.reports.effect.too_few import GROUP_NAMES

MOST_CERTAIN_SHARE = 0.1


def adjusted_means(sample: EffectSample) -> Estimate:
    spec, rows, y = sample.spec, sample.rows, sample.outcomes
    targets = rows.array(partial(_targets, spec.estimand or sample.whole_sets.read_estimand()))
    totals = y.total(targets).sum(axis=1)
    shares = targets / by_row(np.where(totals > 0, totals, 1).take, y.strata)
    filled, designs = np.flatnonzero(sample.sizes.counts.any(axis=1)), rows.map(_design)

    def in_all_strata(figures: Numbers) -> Numbers:
        spread = np.zeros((sample.count, *figures.shape[1:]), figures.dtype)
        spread[filled] = figures
        return spread

    def use(fit: Fit, shares: Floats, targets: Floats) -> tuple[Estimate, ModelFaults]:
        return mean_prediction(fit, shares, with_leverage=spec.is_hc3), model_faults(fit, targets)

    models = (rows.map(partial(_regression, group, filled), designs) for group in (0, 1))
    fits = [fit_strata(model, sample.is_binary, use, shares, targets) for model in models]
    means = of_both_groups(*(mean for mean, _ in fits))
    has_both = sample.sizes.has_both
    if sample.is_binary:  # A group with one outcome only gets a warning of its own.
        has_both &= both_groups((sample.events > 0) & (sample.non_events > 0))
    unknown, certain = (
        in_all_strata(np.column_stack(counts)).astype(np.int64) * has_both[:, None]
        for counts in zip(*(faults for _, faults in fits), strict=True)
    )
    _warn_of_unknown_terms(sample, unknown)
    is_known = has_both & ~_warn_of_separation(sample, certain)
    return means._replace(
        value=np.where(is_known[:, None], in_all_strata(means.value), np.nan),
        parameters=in_all_strata(np.asarray(means.parameters)),
    )


def _targets(estimand: Estimand, rows: EffectRows) -> Floats:
    """The weights of the rows whose predictions are averaged."""
    groups = rows.groups
    targets = np.where(groups.is_treated, float(estimand != "ATC"), float(estimand != "ATT"))
    if "row" in rows.frame.fields.match:  # A reused person counts once.
        units = rows.frame.roles[0][groups.rows]
        targets /= np.bincount(units)[units]
    return targets if rows.sampling is None else targets * rows.sampling[groups.rows]


def _design(rows: EffectRows) -> Design:
    model = Model(rows.covariates, rows.spec.formula, {})
    return model.design(rows.groups.rows).gathered()._replace(has_intercept=True)


def _regression(group: int, filled: Ints, rows: EffectRows, design: Design) -> Regression:
    groups = rows.groups
    starts = np.cumsum(np.append(0, groups.counts[filled].sum(axis=1)), dtype=np.int64)
    weights = groups.weights * (groups.is_treated == group)
    return Regression(design, starts, rows.outcomes[groups.rows], weights)


def _warn_of_unknown_terms(sample: EffectSample, unknown: Ints) -> None:
    if (is_short := unknown.max(axis=1) > 0).any():
        first = unknown[is_short.argmax()]
        warn(
            f"the {GROUP_NAMES[first.argmax()]}{sample.where(is_short)} cannot show the effect of "
            f"{first.max()} terms of adjust=, such as a level that only the other group has, so "
            "those are taken as 0. Merge rare levels, or match within them with group_by."
        )


def _warn_of_separation(sample: EffectSample, certain: Ints) -> Mask:
    """Returns the strata with too many certain rows for the error to mean anything."""
    is_lost: Mask = ~both_groups(certain <= MOST_CERTAIN_SHARE * sample.sizes.counts)
    for picked, outcome in (
        (is_lost, "the estimate is null"),
        ((certain.max(axis=1) > 0) & ~is_lost, "the standard error leaves out their noise"),
    ):
        if picked.any():
            rows = certain[picked.argmax()].sum()
            warn(
                f"the outcome model{sample.where(picked)} predicts {rows} "
                f"rows perfectly (separation), so {outcome}. Adjust for fewer or coarser "
                "covariates, and for none that follows from the outcome, or drop adjust=."
            )
    return is_lost
