"""An outcome that is missing for some: a logistic model of being seen."""

from typing import NamedTuple

import numpy as np

from dfmatch._analysis.effect.dropout.model_rows import ModelRows, likelihood_ratio_tests
from dfmatch._statistics.censoring.following import MOST_WEIGHT
from dfmatch._types import Floats


class Completed(NamedTuple):
    outcomes: Floats  # For the model's rows. The other figures are by cell.
    known: Floats  # The rows that have the outcome, or infinity if that is all of them.
    terms: Floats
    unreached: Floats  # The analysed share that capped weights leave no one to stand for.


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
        """m + w (y - m), for w = seen / P(seen) and a linear fit m with those weights.

        Its mean is that of y if either P or m is right (Robins, Rotnitzky and Zhao 1994).
        """
        rows = self.rows
        weights = self._is_seen / np.maximum(self._chances, 1 / MOST_WEIGHT)
        values = np.where(self._is_seen, self._values, 0)
        fitted, terms = rows.fit(
            values,
            weights * rows.weights,
            lambda fit: (fit.linear_predictor, fit.rank.sizes),
            logistic=False,
        )
        known = rows.total(self._is_seen)
        is_whole = known == rows.sizes
        outcomes = np.where(rows.of_cell(is_whole), values, fitted + weights * (values - fitted))
        unreached = rows.total(rows.shares * (1 - MOST_WEIGHT * self._chances).clip(0))
        unreached *= known > 0  # Or there is no estimate.
        return Completed(
            outcomes, np.where(is_whole, np.inf, known), rows.by_cell(terms), unreached
        )
