"""The rows that get a weight: their groups, their balancing, and the warning of heavy rows."""

from functools import partial
from operator import attrgetter

import numpy as np

from dfmatch._columns.shards import Table, by_row
from dfmatch._errors import MatchError, warn
from dfmatch._statistics.regression.coding import Regression
from dfmatch._statistics.regression.entropy import entropy_tilt
from dfmatch._statistics.regression.strata import in_batches
from dfmatch._statistics.sums import sum_by
from dfmatch._statistics.variance import effective_count
from dfmatch._statistics.weights import target_weights
from dfmatch._types import Floats, Ints, Numbers, WeightEstimand
from dfmatch._verbs.fit_warnings import listed
from dfmatch._verbs.reports.effect.spec import GROUP_NAMES
from dfmatch._verbs.scoring.model_rows import ModelRows
from dfmatch._verbs.scoring.model_sample import ModelSample
from dfmatch._verbs.scoring.treatment_model import ModelFields

# A group is carried by a few rows if its effective size is under this share of its rows,
LEAST_EFFECTIVE_SHARE = 0.25
MOST_FOR_A_ROW = 0.15  # and about this much of its weight is in one row.
_REWEIGHTED = {"ATT": [0], "ATC": [1], "ATE": [0, 1]}
_TARGETS = {"ATT": "the treated", "ATC": "the controls", "ATE": "all the rows"}


class WeightedSample(ModelSample):
    """Figures are by stratum and group."""

    def __init__(self, fields: ModelFields, table: Table) -> None:
        super().__init__(fields, table, is_for_weights=True)
        self.count, self.groups = len(self.first_rows), self.rows.array(_groups)
        self.counts = self._total(np.ones_like(self.groups, dtype=np.float64))

    def _total(self, values: Numbers) -> Floats:
        return sum_by(self.groups, values, 2 * self.count).reshape(-1, 2)

    def of_group(self, figures: Floats) -> Floats:
        values: Floats = by_row(figures.take, self.groups)
        return values

    def balanced(self, weights: Floats, estimand: WeightEstimand) -> Floats:
        is_treated = self.rows.array(attrgetter("is_treated"))
        sampling = self.rows.array(partial(_sampling, self.mean_weights))
        targets = sampling * target_weights(is_treated, estimand)
        sizes = self._total(targets).sum(axis=1, keepdims=True)
        weights = weights * self.of_group(sizes / self._total(weights * sampling))
        found = np.ones_like(weights)
        for group in _REWEIGHTED[estimand]:
            is_member = is_treated == bool(group)
            rows = self.rows.map(_regression, targets, weights * sampling * is_member)
            factors, faults = in_batches(rows, entropy_tilt)
            if any(faults):
                where = self.where(np.array(list(map(bool, faults))))
                raise MatchError(
                    f"no weights give the {GROUP_NAMES[group]}{where} the means of "
                    f"{_TARGETS[estimand]}, which lie beyond their reach in "
                    f"{listed(next(filter(None, faults)))}. Merge rare levels, filter out the rows "
                    "that have no like, or weight on a score with estimand='ATO'."
                )
            found = np.where(is_member, weights * factors, found)
        return found

    def warn_of_heavy_rows(self, weights: Floats, estimand: WeightEstimand) -> None:
        """Sampling weights are the study's design, and have no part in it."""
        squares = weights * weights
        totals, seconds, fourths = map(self._total, (weights, squares, squares * squares))
        sizes = effective_count(totals, seconds)
        is_heavy = sizes < LEAST_EFFECTIVE_SHARE * self.counts
        is_heavy &= (
            fourths**0.25 > MOST_FOR_A_ROW * totals
        )  # That is just above the largest weight.
        if is_heavy.any() and estimand != "ATO":
            at, group = np.argwhere(is_heavy)[0]
            where = self.where(is_heavy[:, 0] | is_heavy[:, 1])
            warn(
                f"a few rows carry the {GROUP_NAMES[group]}{where}: "
                f"their {self.counts[at, group]:,.0f} rows count as {sizes[at, group]:,.1f}, so "
                "the estimate is noisy and its interval may be too narrow. Weight on a score with "
                "estimand='ATO', or with cap=0.99."
            )


def _groups(rows: ModelRows) -> Ints:
    strata = np.arange(len(rows.starts) - 1, dtype=np.int64)
    return np.repeat(2 * strata, np.diff(rows.starts)) + rows.is_treated


def _sampling(means: Floats, rows: ModelRows) -> Floats:
    if rows.weights is None:
        return np.ones(len(rows.is_treated))
    return rows.weights / np.repeat(means, np.diff(rows.starts))


def _regression(rows: ModelRows, targets: Floats, weights: Floats) -> Regression:
    return Regression(rows.design()._replace(has_intercept=True), rows.starts, targets, weights)
