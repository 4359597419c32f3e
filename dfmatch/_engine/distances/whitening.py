"""The linear map that turns Mahalanobis distances into plain ones."""

import math
from typing import NamedTuple

import numpy as np

from dfmatch._columns.merging import Agreed, span_of
from dfmatch._columns.shards import Shards
from dfmatch._errors import warn
from dfmatch._types import Floats

_COLLINEAR = 1e-10  # An eigenvalue of the correlations, as a share of the largest.


class Columns(NamedTuple):
    values: Floats  # A row for each name.
    names: list[str]
    split: int  # Where the treated rows end, and the controls begin.


class _Scatter(NamedTuple):
    """Of one group."""

    rows: int
    means: Floats
    products: Floats  # About the means.

    def merged(self, other: "_Scatter") -> "_Scatter":
        rows, gap = self.rows + other.rows, other.means - self.means
        between = np.outer(gap, gap) * (self.rows * other.rows / rows)
        means = self.means + gap * (other.rows / rows)
        return _Scatter(rows, means, self.products + other.products + between)


def _scatter(group: Floats) -> _Scatter | None:
    if not group.shape[1]:
        return None
    offsets = group - group[:, :1]  # So a constant has no variance at all.
    means = offsets.mean(axis=1, keepdims=True)
    offsets -= means
    return _Scatter(group.shape[1], group[:, 0] + means[:, 0], offsets @ offsets.T)


class Whitening:
    """The symmetric root of the pseudo-inverse, taken on correlations so that units cannot matter.

    Making it `move`s the columns. If they are not pooled, they are ranks and keep their scale.
    """

    def __init__(self, columns: Shards[Columns], *, is_pooled: bool) -> None:
        span, (names,) = columns.add_up(lambda shard: (span_of(shard.values), Agreed(shard.names)))
        if is_pooled:
            exponents = np.frexp(np.maximum(-span.low, span.high).clip(0))[1]
            self._factors = np.ldexp(1.0, -np.maximum(exponents, -1000))
            self._origins = span.low * self._factors
            columns = columns.map(self.move)

        def scatters(shard: Columns) -> list[_Scatter | None]:
            return list(map(_scatter, np.hsplit(shard.values, [shard.split * is_pooled])))

        groups = list(filter(None, columns.add_up(scatters)))
        products = sum((group.products for group in groups), np.zeros((len(names),) * 2))
        rows, lengths = sum(group.rows for group in groups), np.sqrt(np.diag(products))
        varies = lengths > 0
        if rows >= 10 and (parting := np.flatnonzero(~varies & (span.low < span.high))).size:
            warn(
                "idle column",
                f"{names[parting[0]]} parts the groups and does not vary within them, so it "
                "counts for nothing in the distance, and no pair can agree on it.",
                "Leave it out, if it is no confounder.",
            )
        self.matrix, block = np.zeros(products.shape), np.ix_(varies, varies)
        if varies.any():
            correlations = products[block] / lengths[varies] / lengths[varies, None]
            values, vectors = np.linalg.eigh(correlations)
            kept = values > _COLLINEAR * values[-1]
            self.matrix[block] = (vectors[:, kept] / np.sqrt(values[kept])) @ vectors[:, kept].T
            if is_pooled:
                self.matrix[varies] *= math.sqrt(rows - 2) / lengths[varies, None]

    def move(self, columns: Columns) -> Columns:
        """In place, to between 0 and 2."""
        np.multiply(columns.values, self._factors[:, None], out=columns.values)
        np.subtract(columns.values, self._origins[:, None], out=columns.values)
        return columns
