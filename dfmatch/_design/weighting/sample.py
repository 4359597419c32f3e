"""The rows that get a weight: their groups, and the steps that change their weights."""

from functools import partial
from operator import attrgetter

import numpy as np

from dfmatch._columns.shards import Table, by_row
from dfmatch._design.fit_warnings import far_value, listed
from dfmatch._design.scoring.model_rows import ModelRows
from dfmatch._design.scoring.model_sample import ModelSample
from dfmatch._design.scoring.treatment_model import ModelFields
from dfmatch._errors import MatchError, warn
from dfmatch._kernels.statistics.moments import Members
from dfmatch._statistics.moments import Moments, weighted_moments
from dfmatch._statistics.regression.coding import Regression
from dfmatch._statistics.regression.entropy import entropy_tilt
from dfmatch._statistics.regression.strata import in_batches
from dfmatch._statistics.sums import sum_by
from dfmatch._statistics.weights import group_quantiles, target_weights
from dfmatch._types import GROUP_NAMES, Floats, Ints, Numbers, WeightEstimand

_MOST_SMD = 1e-5
_REWEIGHTED = {"ATT": [0], "ATC": [1], "ATE": [0, 1]}
_TARGETS = {"ATT": "the treated", "ATC": "the controls", "ATE": "all the rows"}


class WeightedSample(ModelSample):
    """Figures are by stratum and group."""

    def __init__(self, fields: ModelFields, table: Table) -> None:
        super().__init__(fields, table, is_for_weights=True)
        self.arms = fields.arms
        self.count, self._width = len(self.first_rows), fields.group_count
        self.groups = self.rows.array(partial(_groups, self._width))
        self.counts = self.total(np.ones_like(self.groups, dtype=np.float64))

    def total(self, values: Numbers) -> Floats:
        return sum_by(self.groups, values, self._width * self.count).reshape(-1, self._width)

    def of_group(self, figures: Floats) -> Floats:
        values: Floats = by_row(figures.take, self.groups)
        return values

    def stabilised(self, weights: Floats) -> Floats:
        """Times each group's share of the people (Robins, Hernan and Brumback 2000).

        The shares are those of all strata together. A stratum's own would bring its confounding
        back into any estimate that pools the strata.
        """
        in_strata = self.total(self.rows.array(partial(_sampling, self.mean_weights)))
        people = self.mean_weights @ in_strata
        return weights * self.of_group(np.tile(people / people.sum(), (self.count, 1)))

    def capped(self, weights: Floats, share: float) -> Floats:
        """At each group's own quantile."""
        caps = group_quantiles(weights, self.groups, self.counts.ravel(), share)
        return np.minimum(weights, self.of_group(caps))

    def truncated(self, weights: Floats, shares: tuple[float, float]) -> Floats:
        """At the quantiles of both groups together (Cole and Hernan 2008)."""
        strata, sizes = self.groups // self._width, self.counts.sum(axis=1)
        low, high = (group_quantiles(weights, strata, sizes, q).repeat(self._width) for q in shares)
        return np.minimum(np.maximum(weights, self.of_group(low)), self.of_group(high))

    def balanced(self, weights: Floats, estimand: WeightEstimand) -> Floats:
        is_treated = self.rows.array(attrgetter("is_treated"))
        sampling = self.rows.array(partial(_sampling, self.mean_weights))
        targets = sampling * target_weights(is_treated, estimand)
        sizes = self.total(targets).sum(axis=1, keepdims=True)
        weights = weights * self.of_group(sizes / self.total(weights * sampling))
        tilted, outliers = np.ones_like(weights), dict[str, float]()
        for group in _REWEIGHTED[estimand]:
            is_member = is_treated == bool(group)
            rows = self.rows.map(_regression, targets, weights * sampling * is_member)
            factors, faults, far = in_batches(rows, entropy_tilt)
            outliers.update(far)
            if any(faults):
                where = self.where(np.array(list(map(bool, faults))))
                raise MatchError(
                    f"no weights give the {GROUP_NAMES[group]}{where} the means of "
                    f"{_TARGETS[estimand]}, which lie beyond their reach in "
                    f"{listed(next(filter(None, faults)))}. Merge rare levels, filter out the rows "
                    "that have no like, or weight on a score with estimand='ATO'."
                )
            tilted = np.where(is_member, weights * factors, tilted)
        self._verify(tilted * sampling, outliers)
        for name, value in outliers.items():
            warn(*far_value(name, value, "its mean can be balanced while the groups still differ"))
        return tilted

    def _verify(self, weights: Floats, outliers: dict[str, float]) -> None:
        """In the columns' own numbers, since the fit sees them on the scale of their range."""
        for name, moments in self.rows.add_up(_moments, weights).items():
            spreads, gaps = np.sqrt(moments.variances), np.abs(np.diff(moments.means))[:, 0]
            spread = np.where(spreads > 0, spreads, np.inf).min(axis=1)
            is_off = gaps > _MOST_SMD * spread + 1e-13 * np.abs(moments.means).max(axis=1)
            if is_off.any() and name in outliers:
                far = far_value(name, outliers[name], "no weights could balance it")
                raise MatchError(f"{far.finding} {far.remedy}")
            if is_off.any():
                raise MatchError(
                    f"the weights leave an SMD of {(gaps / spread)[is_off].max():.2g} in {name!r}"
                    f"{self.where(is_off)}, whose values lie too far apart to balance. Make any "
                    "code for 'unknown' a missing value, or use the column's logarithm or rank."
                )


def _groups(width: int, rows: ModelRows) -> Ints:
    strata = np.arange(len(rows.starts) - 1, dtype=np.int64)
    return np.repeat(width * strata, np.diff(rows.starts)) + rows.groups


def _moments(rows: ModelRows, weights: Floats) -> dict[str, Moments]:
    design, everyone = rows.design(), np.arange(len(weights), dtype=np.int64)
    members = Members(everyone, _groups(2, rows).astype(np.int32), weights)
    return {
        term.name: weighted_moments(design.values(term), members, len(rows.starts) - 1)
        for term in design.terms
        if term.levels is None
    }


def _sampling(means: Floats, rows: ModelRows) -> Floats:
    if rows.weights is None:
        return np.ones(len(rows.is_treated))
    return rows.weights / np.repeat(means, np.diff(rows.starts))


def _regression(rows: ModelRows, targets: Floats, weights: Floats) -> Regression:
    return Regression(rows.design()._replace(has_intercept=True), rows.starts, targets, weights)
