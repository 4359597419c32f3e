"""`adjust`: whose predictions are averaged, and the two groups' models."""

from functools import partial

import numpy as np

from dfmatch._columns.covariates import Labels, gaps_in
from dfmatch._columns.design import Design
from dfmatch._columns.model import observed_sums, stand_in_means, with_gaps_indicated
from dfmatch._columns.shards import Shards, by_row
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
from dfmatch._types import Estimand, Floats, Ints, Numbers
from dfmatch._verbs.reports.effect.model_warnings import warn_of_models
from dfmatch._verbs.reports.effect.sample import EffectRows, EffectSample


def adjusted_means(sample: EffectSample) -> Estimate:
    spec, rows, y = sample.spec, sample.rows, sample.outcomes
    targets = rows.array(partial(_targets, spec.estimand or sample.whole_sets.read_estimand()))
    totals = y.total(targets).sum(axis=1)
    shares = targets / by_row(np.where(totals > 0, totals, 1).take, y.strata)
    filled, designs = np.flatnonzero(sample.sizes.counts.any(axis=1)), _designs(sample)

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
    faults = [faults for _, faults in fits]
    is_known = has_both & ~in_all_strata(warn_of_models(sample, filled, has_both[filled], faults))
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


def _designs(sample: EffectSample) -> Shards[Design]:
    means: dict[int, Floats | None] = {}
    if sample.spec.missing == "indicate":
        observed = sample.rows.add_up(_observed_sums)
        means = {
            at: stand_in_means(*sums) if sums else None
            for at, (gaps, sums) in enumerate(observed)
            if gaps
        }
    return sample.rows.map(partial(_design, means))


def _observed_sums(rows: EffectRows) -> list[tuple[bool, tuple[Numbers, Numbers] | None]]:
    """For each covariate: whether it has a gap, and if it is a number, its sums."""
    groups, found = rows.groups, []
    for values in rows.covariates.values():
        gaps, sums = gaps_in(values), None
        if not isinstance(values, Labels):
            sums = observed_sums(values[groups.rows], groups.strata, groups.count, groups.weights)
        found.append((gaps is not None and bool(gaps[groups.rows].any()), sums))
    return found


def _design(means: dict[int, Floats | None], rows: EffectRows) -> Design:
    model = with_gaps_indicated(rows.covariates, rows.spec.formula, rows.strata, means)
    return model.design(rows.groups.rows).gathered()._replace(has_intercept=True)


def _regression(group: int, filled: Ints, rows: EffectRows, design: Design) -> Regression:
    groups = rows.groups
    starts = np.cumsum(np.append(0, groups.counts[filled].sum(axis=1)), dtype=np.int64)
    weights = groups.weights * (groups.is_treated == group)
    return Regression(design, starts, rows.outcomes[groups.rows], weights)
