"""The regression that a search adds terms to, kept as the inverse of X'WX."""

from typing import NamedTuple

import numpy as np

from dfmatch._types import Floats, Mask

_EXPLAINED = 1e-7  # With less of its squares left than this, the model has a column already.
_MOST_LOGIT = 12


class ScoreTests(NamedTuple):
    """Of some candidates, given the model's columns."""

    coefficients: Floats  # Of each on those columns.
    scores: Floats  # c'Wr
    squares: Floats  # What is left of c'Wc. It is infinite if nothing is.


def independent(columns: Floats) -> Mask:
    """Those that the earlier ones do not explain, by Cholesky's method."""
    gram = columns @ columns.T
    factor, is_kept = np.zeros(gram.shape), np.zeros(len(gram), bool)
    for j in range(len(gram)):
        left = gram[j:, j] - factor[j:, :j] @ factor[j, :j]
        if left[0] > _EXPLAINED * gram[j, j]:
            factor[j:, j], is_kept[j] = left / np.sqrt(left[0]), True
    return is_kept


class GrowingFit:
    """Least squares. For a 0/1 outcome, each `fit` is a Newton step of logistic regression."""

    def __init__(self, columns: Floats, outcomes: Floats, is_binary: bool) -> None:
        self.columns, self._outcomes, self._is_binary = columns, outcomes, is_binary
        self.weights, self._working = np.ones(len(outcomes)), outcomes
        self._logits = (
            np.log((outcomes.mean() + 1e-9) / (1 - outcomes.mean() + 1e-9)) * self.weights
            if is_binary
            else outcomes
        )
        for _ in range(6 if is_binary else 1):
            self.fit()

    def fit(self) -> None:
        if self._is_binary:
            risks = 1 / (1 + np.exp(-self._logits))
            self.weights = risks * (1 - risks)
            self._working = self._logits + (self._outcomes - risks) / self.weights
        roots = np.sqrt(self.weights)
        weighted = self.columns * roots
        gram = weighted @ weighted.T
        sizes = np.sqrt(gram.diagonal())
        root = (
            np.linalg.inv(
                np.linalg.cholesky(gram / np.outer(sizes, sizes) + 1e-12 * np.eye(len(gram)))
            )
            / sizes
        )
        self.inverse = root.T @ root
        self.slopes = self.inverse @ (weighted @ (roots * self._working))
        self.residuals = self._working - self.slopes @ self.columns
        whitened = root.astype(np.float32) @ weighted.astype(np.float32)
        self.leverages = np.einsum("ij,ij->j", whitened, whitened).astype(np.float64)
        self._logits = (self._working - self.residuals).clip(-_MOST_LOGIT, _MOST_LOGIT)

    @property
    def variance(self) -> float:
        """Of a residual. It is never below what rounding leaves."""
        if self._is_binary:
            return 1.0
        squares = self.residuals @ self.residuals / (len(self.residuals) - len(self.columns))
        return max(float(squares), 1e-12)

    def tests(self, candidates: Floats) -> ScoreTests:
        weighted = candidates * self.weights if self._is_binary else candidates
        products = weighted @ self.columns.T
        coefficients, whole = products @ self.inverse, np.einsum("ij,ij->i", weighted, candidates)
        left = whole - np.einsum("ij,ij->i", coefficients, products)
        return ScoreTests(
            coefficients,
            weighted @ self.residuals,
            np.where(left > _EXPLAINED * whole, left, np.inf),
        )
