"""The rows that get a weight: their groups, their balancing, and the warning of heavy rows."""

from functools import partial
from operator import attrgetter

import numpy as np

from dfmatch._columns.field import Field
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
from dfmatch._statistics.variance import effective_count
from dfmatch._statistics.weights import group_quantiles, target_weights
from dfmatch._types import GROUP_NAMES, Floats, Ints, Numbers, WeightEstimand

# A group is carried by a few rows if its effective size is under the first share of its rows, and
# about the second share of its weight is in one row.
HEAVY_SHARES = (0.1, 0.1), (0.25, 1 / 3)
_MOST_SMD = 1e-5
_REWEIGHTED = {"ATT": [0], "ATC": [1], "ATE": [0, 1]}
_TARGETS = {"ATT": "the treated", "ATC": "the controls", "ATE": "all the rows"}


class WeightedSample(ModelSample):
    """Figures are by stratum and group."""

    def __init__(self, fields: ModelFields, table: Table) -> None:
        super().__init__(fields, table, is_for_weights=True)
        self.count, self._width = len(self.first_rows), fields.group_count
        self.groups = self.rows.array(partial(_groups, self._width))
        self.counts = self._total(np.ones_like(self.groups, dtype=np.float64))

    def _total(self, values: Numbers) -> Floats:
        return sum_by(self.groups, values, self._width * self.count).reshape(-1, self._width)

    def of_group(self, figures: Floats) -> Floats:
        values: Floats = by_row(figures.take, self.groups)
        return values

    def stabilised(self, weights: Floats) -> Floats:
        """Times each group's share of its stratum's people (Robins, Hernan and Brumback 2000)."""
        people = self._total(self.rows.array(partial(_sampling, self.mean_weights)))
        return weights * self.of_group(people / people.sum(axis=1, keepdims=True))

    def truncated(self, weights: Floats, shares: tuple[float, float]) -> Floats:
        """At the quantiles of both groups together (Cole and Hernan 2008)."""
        strata, sizes = self.groups // self._width, self.counts.sum(axis=1)
        low, high = (group_quantiles(weights, strata, sizes, q).repeat(self._width) for q in shares)
        return np.minimum(np.maximum(weights, self.of_group(low)), self.of_group(high))

    def balanced(self, weights: Floats, estimand: WeightEstimand) -> Floats:
        is_treated = self.rows.array(attrgetter("is_treated"))
        sampling = self.rows.array(partial(_sampling, self.mean_weights))
        targets = sampling * target_weights(is_treated, estimand)
        sizes = self._total(targets).sum(axis=1, keepdims=True)
        weights = weights * self.of_group(sizes / self._total(weights * sampling))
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

    def warn_of_a_reversed_score(self, score: Field) -> None:
        """The treated's scores are the higher, unless they are the controls' probabilities.

        It takes 3 standard errors to say so, unless the scores add up to the number of controls,
        as those of a logistic regression for the controls do.
        """
        scores = self.rows.array(attrgetter("scores"))
        sums, sizes = self._total(scores), self.counts.sum(axis=1)
        means, shares = sums / self.counts, self.counts.prod(axis=1) / sizes
        variances = (
            self._total(scores * scores).sum(axis=1) / sizes - (sums.sum(axis=1) / sizes) ** 2
        )
        lead, error = shares @ (means[:, 0] - means[:, 1]), np.sqrt(abs(shares @ variances))
        is_for_controls = np.isclose(sums.sum(), self.counts[:, 0].sum(), 1e-7) and sizes.sum() > 20
        if lead > 1e-9 * shares.sum() and (lead > 3 * error or is_for_controls):
            controls, treated = sums.sum(axis=0) / self.counts.sum(axis=0)
            warn(
                "reversed score",
                f"{score} is lower in the treated than in the controls, {treated:.3g} against "
                f"{controls:.3g} on average, so it seems to be the probability of the other "
                "group, and the weights make the imbalance worse.",
                "Fit it with the same treated=, or pass 1 less it.",
            )

    def warn_of_heavy_rows(self, weights: Floats, estimand: WeightEstimand) -> None:
        """Sampling weights are the study's design, and have no part in it."""
        squares = weights * weights
        totals, seconds, fourths = map(self._total, (weights, squares, squares * squares))
        sizes = effective_count(totals, seconds)
        largest = fourths**0.25  # That is just above the largest weight.
        is_heavy = np.any(
            [(sizes < a * self.counts) & (largest > b * totals) for a, b in HEAVY_SHARES], axis=0
        )
        if is_heavy.any() and estimand != "ATO":
            at, group = np.argwhere(is_heavy)[0]
            where = self.where(is_heavy.any(axis=1))
            arms = self._fields.arms
            name = f"arm {arms[group]!r}" if arms else GROUP_NAMES[group]
            warn(
                "heavy rows",
                f"a few rows carry the {name}{where}: their "
                f"{self.counts[at, group]:,.0f} rows count as {sizes[at, group]:,.1f}, so the "
                "estimate is noisy and its interval may be too narrow.",
                "Weight on a score with estimand='ATO', or with cap=0.99.",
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
