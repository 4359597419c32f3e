"""Unpenalised logistic regression that does not mind the scale or rank of its columns."""

import threading
import warnings

import numpy as np
from scipy.linalg import qr, solve_triangular
from scipy.special import expit
from sklearn.linear_model import LogisticRegression

from dfmatch._types import Floats, Mask

_COLLINEAR = 1e-7  # R's tolerance.
# scikit-learn 1.10 replaces C with its inverse.
_NO_PENALTY = {"alpha": 0.0} if "alpha" in LogisticRegression().get_params() else {"C": np.inf}
_WARNING_FILTERS = threading.Lock()  # They are global, and Polars may fit on several threads.


def fit_logistic(design: Floats, is_treated: Mask, intercept: bool) -> tuple[Floats, bool]:
    """The fitted probabilities, and whether they are a finite maximum of the likelihood."""
    columns, to_basis = _independent_columns(design, intercept)
    if not columns.shape[1]:
        return np.full(len(design), is_treated.mean() if intercept else 0.5, np.float64), True
    basis = columns @ to_basis
    model = LogisticRegression(
        **_NO_PENALTY, solver="newton-cholesky", tol=1e-11, max_iter=100, fit_intercept=intercept
    )
    with _WARNING_FILTERS, warnings.catch_warnings():
        warnings.simplefilter("ignore")  # Convergence is judged below, in the user's terms.
        model.fit(basis, is_treated)
    # A column at a time: BLAS may round two equal rows differently, and so break their tie.
    logits = np.full(len(design), float(model.intercept_[0]), np.float64)
    for column, coefficient in zip(columns.T, to_basis @ model.coef_[0], strict=True):
        logits += column * coefficient
    scores = expit(logits)
    if intercept:
        basis = np.column_stack([basis, np.ones(len(basis))])
    return scores, _has_converged(basis, is_treated, logits)


def _independent_columns(design: Floats, centre: bool) -> tuple[Floats, Floats]:
    """Scaled columns with the design's span, and the matrix that makes them orthogonal."""
    varies = np.ptp(design, axis=0) > 0 if centre else design.any(axis=0)
    columns = np.asfortranarray(design[:, varies])
    if not varies.any():
        return columns, np.empty((0, 0))
    if centre:
        columns -= columns.mean(axis=0)
    columns /= np.abs(columns).max(axis=0)
    columns /= np.linalg.norm(columns, axis=0)
    _, triangle, order = qr(columns, mode="raw", pivoting=True)
    rank = int((np.abs(np.diag(triangle)) > _COLLINEAR).sum())
    to_basis = solve_triangular(triangle[:rank, :rank], np.eye(rank) * np.sqrt(len(design)))
    return np.asfortranarray(columns[:, order[:rank]]), to_basis


def _has_converged(basis: Floats, is_treated: Mask, logits: Floats) -> bool:
    """At a maximum, one more Newton step goes nowhere. Under separation it moves logits by 1."""
    up, down = expit(logits), expit(-logits)
    hessian = basis.T @ (basis * (up * down)[:, None])
    step = np.linalg.lstsq(hessian, basis.T @ np.where(is_treated, down, -up), rcond=None)[0]
    return bool(np.abs(basis @ step).max() < 1e-3 and up.max() < 1 and down.max() < 1)
