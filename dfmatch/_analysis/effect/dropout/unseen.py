"""An outcome that is missing for some: a logistic model of being seen."""

import numpy as np

from dfmatch._analysis.effect.dropout.model_rows import Completed, ModelRows, likelihood_ratio_tests
from dfmatch._statistics.censoring.following import MOST_WEIGHT
from dfmatch._types import Floats


class Unseen:
    def __init__(self, rows: ModelRows) -> None:
        self.rows, self._values = rows, rows.shard.outcomes[rows.rows]
        self._is_seen = ~np.isnan(self._values)
        self._chances, terms = rows.fit(
            self._is_seen,
            rows.weights,
            lambda fit: (fit.means_and_slopes()[0], fit.rank.sizes),
            logistic=True,
        )
        self._terms = rows.by_cell(terms - 1)

    def p_values(self) -> Floats:
        rows, is_seen = self.rows, self._is_seen
        shares = rows.of_cell(
            rows.total(rows.weights * is_seen) / rows.total(rows.weights).clip(1e-300)
        )
        fitted, null = (np.where(is_seen, p, 1 - p).clip(1e-300) for p in (self._chances, shares))
        gains, seen = rows.total(rows.weights * np.log(fitted / null)), rows.total(is_seen)
        return likelihood_ratio_tests(gains, self._terms, np.minimum(seen, rows.sizes - seen))

    def completed(self) -> Completed:
        """With w = seen / P(seen)."""
        weights = self._is_seen / np.maximum(self._chances, 1 / MOST_WEIGHT)
        values = np.where(self._is_seen, self._values, 0)
        return self.rows.completed(values, weights, (1 - MOST_WEIGHT * self._chances).clip(0))
