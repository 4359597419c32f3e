"""Draws from the posterior of a linear regression, with or without many levels' effects."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from numpy.random import Generator

from dfmatch._statistics.dense import inverse_root
from dfmatch._statistics.sums import sum_by
from dfmatch._types import Floats, Indices, Ints

_FEWEST_WITHIN = 5  # Degrees of freedom, to tell the levels' spread from the noise.
_LARGEST_RATIO = 1e6


class Draw(NamedTuple):
    fitted: Floats
    drawn: Floats
    noise: float  # The drawn SD of the errors.


def coefficients(gram: Floats, products: Floats, squares: float, rows: int, rng: Generator) -> Draw:
    """Least squares' b, from X'X, X'y and y'y, and a draw b + s (X'X)^-1/2 z from its posterior.

    z is standard normal, and s^2 is the residuals' sum of squares over a chi-squared draw (Rubin
    1987, p. 167).
    """
    root, rank = inverse_root(gram)
    explained = root @ products
    left = max(squares - float(explained @ explained), 0) / rng.chisquare(max(rows - rank, 1))
    fitted, noise = root @ explained, float(np.sqrt(left))
    return Draw(fitted, fitted + noise * root @ rng.standard_normal(len(gram)), noise)


class Rows(NamedTuple):
    """Donors or recipients."""

    x: Floats
    keys: Sequence[Indices]  # Their level in each category that has too many for X.

    def of(self, rows: Ints) -> "Rows":
        return Rows(self.x[rows], [key[rows] for key in self.keys])


def predictions(
    donors: Rows, values: Floats, recipients: Rows, gram: Floats, rng: Generator
) -> tuple[Floats, Floats]:
    """Of the donors' `values` and the recipients', for matching. `gram` is the donors' X'X.

    With several keys, each is fitted to what the earlier ones have left.
    """
    if not donors.keys:
        draw = coefficients(gram, values @ donors.x, float(values @ values), len(values), rng)
        return donors.x @ draw.fitted, recipients.x @ draw.drawn
    of_donors, of_recipients = np.zeros(len(donors.x)), np.zeros(len(recipients.x))
    for at in range(len(donors.keys)):
        slopes, effects = _with_levels(donors, values - of_donors, recipients, at, gram, rng)
        of_donors += effects[donors.keys[at]]
        of_recipients += effects[recipients.keys[at]]
    # A level's fit includes its donors' own values, so they too are matched on the draw.
    return of_donors + donors.x @ slopes, of_recipients + recipients.x @ slopes


def _with_levels(
    donors: Rows, values: Floats, recipients: Rows, key: int, gram: Floats, rng: Generator
) -> tuple[Floats, Floats]:
    """A draw of b, and of each level's effect m'c + u, in y = x'b + m'c + u + e.

    m is the level's mean x (Mundlak 1978), and u and e are normal. For r = var(u) / var(e), a level
    with n donors has its mean residual shrunk by n r / (1 + n r) (Henderson 1975).
    """
    levels, others = donors.keys[key], recipients.keys[key]
    count = int(max(levels.max(), others.max())) + 1
    sizes, sums = np.bincount(levels, minlength=count), _level_sums(donors.x, levels, count)
    everyone = sizes + np.bincount(others, minlength=count)
    means = (sums + _level_sums(recipients.x, others, count)) / everyone.clip(1)[:, None]
    totals = sum_by(levels, values, count)
    model = _LevelSums(
        gram=np.block([[gram, sums.T @ means], [means.T @ sums, (means.T * sizes) @ means]]),
        products=np.append(values @ donors.x, totals @ means),
        squares=float(values @ values),
        sizes=sizes,
        columns=np.hstack([sums, means * sizes[:, None]]),
        totals=totals,
    )
    ratio = _variance_ratio(model)
    shrinkage = ratio / (1 + sizes * ratio)
    draw = coefficients(*model.less_levels(shrinkage), len(values), rng)
    effects = shrinkage * (totals - model.columns @ draw.drawn)
    effects += draw.noise * np.sqrt(shrinkage) * rng.standard_normal(count)
    slopes, of_means = np.split(draw.drawn, 2)
    return slopes, effects + means @ of_means


class _LevelSums(NamedTuple):
    """Z'Z, Z'y and y'y, and each level's size and its sums of Z and of y."""

    gram: Floats
    products: Floats
    squares: float
    sizes: Ints
    columns: Floats
    totals: Floats

    def less_levels(self, factors: Floats) -> tuple[Floats, Floats, float]:
        """The first three, less the products of each level's sums times its factor."""
        scaled = self.columns.T * factors
        return (
            self.gram - scaled @ self.columns,
            self.products - scaled @ self.totals,
            self.squares - float(factors @ self.totals**2),
        )


def _variance_ratio(model: _LevelSums) -> float:
    """var(u) / var(e), from the residuals with and without the levels (Henderson 1953)."""
    rows = int(model.sizes.sum())
    gram, products, squares = model.less_levels(1 / model.sizes.clip(1))
    root, rank = inverse_root(gram)
    freedom = rows - int(np.count_nonzero(model.sizes)) - rank
    within = max(squares - float(np.sum((root @ products) ** 2)), 0) / max(freedom, 1)
    root, rank = inverse_root(model.gram)
    between = model.squares - float(np.sum((root @ model.products) ** 2)) - (rows - rank) * within
    spare_rows = rows - float(np.sum((model.columns @ root) ** 2))
    if freedom < _FEWEST_WITHIN or between <= 0 or spare_rows < 1:
        return 0
    variance = between / spare_rows
    return variance / max(within, variance / _LARGEST_RATIO)


def _level_sums(x: Floats, levels: Indices, count: int) -> Floats:
    from scipy.sparse import csc_array

    rows = np.arange(len(levels) + 1, dtype=np.int32)
    sums: Floats = csc_array((np.ones(len(levels)), levels, rows), (count, len(levels))) @ x
    return sums
