"""A covariate's SMD in its own numbers, as `balance` has it: on the rows that have a value."""

from typing import NamedTuple

import numpy as np

from dfmatch._columns.covariates import Labels
from dfmatch._statistics.balance import SMD_SHARES, smd_scale
from dfmatch._types import Estimand, Floats, Ints, Numbers


class Promise(NamedTuple):
    name: str
    values: Numbers | Labels
    scales: Floats  # Of the SMD: one, or one for each level.
    tolerance: float
    weights: Floats | None

    def is_kept(self, treated: Ints, controls: Ints) -> bool:
        first, second = (
            known_means(self.values, rows, self.weights) for rows in (treated, controls)
        )
        limits = (self.tolerance * (1 - 1e-10) + 1e-12) * self.scales + 1e-14 * np.abs(first)
        return not (np.abs(first - second) > limits).any()


def is_binary(values: Numbers) -> bool:
    parts = values[:100], values
    return all(((part == 0) | (part == 1) | ~np.isfinite(part)).all() for part in parts)


def _known(values: Numbers, rows: Numbers, weights: Floats | None) -> tuple[Numbers, Floats]:
    picked, sizes = values[rows], np.ones(len(rows)) if weights is None else weights[rows]
    is_known = np.isfinite(picked)
    return (picked, sizes) if is_known.all() else (picked[is_known], sizes[is_known])


def known_means(values: Numbers | Labels, rows: Numbers, weights: Floats | None = None) -> Floats:
    """One, or the share of each level."""
    if isinstance(values, Labels):
        codes, sizes = _known(values.codes, rows, weights)
        totals = np.bincount(codes + 1, sizes, len(values.levels) + 1)[1:]
        return np.array(totals / (totals.sum() or np.nan))
    numbers, sizes = _known(values, rows, weights)
    return np.array([(sizes * numbers).sum() / (sizes.sum() or np.nan)])


def smd_scales(
    values: Numbers | Labels, groups: list[Ints], weights: Floats | None, estimand: Estimand
) -> Floats:
    """Zero where it is undefined."""
    is_share = isinstance(values, Labels) or all(is_binary(values[rows]) for rows in groups)
    numbers = np.where(values.codes < 0, np.nan, 0) if isinstance(values, Labels) else values
    variances, freedom = [], []
    for rows in groups:
        known, sizes = _known(numbers, rows, weights)
        if is_share:
            shares = known_means(values, rows, weights)
            freedom.append(sizes.sum())
            variances.append(shares * (1 - shares))
        else:
            freedom.append(sizes.sum() - (sizes * sizes).sum() / (sizes.sum() or 1))
            variance = _squares(known, sizes) / freedom[-1] if freedom[-1] > 0 else np.nan
            variances.append(np.array([variance]))
    scales = smd_scale(np.column_stack(variances), SMD_SHARES[estimand], np.array(freedom))
    return np.nan_to_num(scales)


def _squares(values: Numbers, sizes: Floats) -> float:
    """About the mean. Measured from its first value, a constant has none at all."""
    offsets = np.subtract(values, values[0], dtype=np.float64)
    offsets -= (sizes * offsets).sum() / sizes.sum()
    squares = float((sizes * offsets * offsets).sum())
    return np.inf if np.isnan(squares) else squares  # It has overflowed.
