"""Finds the promising products of a parent and a factor, by a few matrix products."""

from collections.abc import Sequence
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from dfmatch._statistics.mars.terms import TREATMENT, Product, Shape, TermFactor, times
from dfmatch._types import Floats, Numbers

KNOTS, MOST_FACTORS, MOST_CURVED = 19, 3, 120
_OPPOSITES = {Shape.RISE: Shape.FALL, Shape.OVER: Shape.UP_TO}


class ColumnScale(NamedTuple):
    """Of a column. Neither figure depends on the order of the rows."""

    middle: float
    unit: float
    knots: Floats  # Each has rows above it.


class Predictors:
    """The treatment and then the covariates, each with the same rows."""

    def __init__(self, values: Sequence[Numbers]) -> None:
        self.values, self.sorted = values, [np.sort(column) for column in values]
        self.scales = [_scale(column.astype(np.float64)) for column in self.sorted]

    def line(self, at: int) -> TermFactor:
        """The column itself. With two values it is a step."""
        middle, _, knots = self.scales[at]
        return (
            TermFactor(at, Shape.OVER, knots[0])
            if len(knots) == 1
            else TermFactor(at, Shape.LINE, middle)
        )

    def of(self, product: Product) -> Floats:
        """In units in which its size is about 1."""
        values = np.ones(len(self.values[0]))
        for factor in product:
            unit = self.scales[factor.column].unit if factor.shape < Shape.OVER else 1
            values *= factor.of(self.values[factor.column])
            values /= unit
        return values

    def fill(self, table: Numbers, family: list[TermFactor]) -> None:
        """As `of`, for factors that differ only in their knots."""
        (at, shape, _), knots = family[0], np.array([[factor.knot] for factor in family])
        values, (middle, unit, _) = self.values[at], self.scales[at]
        if shape == Shape.OVER:
            table[:] = values > knots
            return
        line, offsets = (
            ((v - middle) / unit).clip(-1e6, 1e6).astype(table.dtype) for v in (values, knots)
        )
        np.subtract(line, offsets, out=table)
        if shape == Shape.RISE:
            np.maximum(table, 0, out=table)

    def near(self, factor: TermFactor) -> list[TermFactor]:
        """The same with its knot moved by a little, and by more."""
        ordered = self.sorted[factor.column]
        if factor.shape == Shape.LINE or len(self.scales[factor.column].knots) == 1:
            return []
        first, past = (np.searchsorted(ordered, factor.knot, side) for side in ("left", "right"))
        steps = (len(ordered) * np.array([0, 0.004, 0.012, 0.025])).astype(np.int64)
        knots = np.unique(ordered.take(np.append(first - 1 - steps, past + steps), mode="clip"))
        return [
            factor._replace(knot=float(k)) for k in knots if k != factor.knot and k < ordered[-1]
        ]


def _scale(ordered: Floats) -> ColumnScale:
    distinct = ordered[np.append(ordered[1:] > ordered[:-1], False)]
    places = len(ordered) * np.arange(1, KNOTS + 1, dtype=np.int64) // (KNOTS + 1)
    knots = np.intersect1d(ordered[places], distinct) if len(distinct) > KNOTS // 2 else distinct
    middle = float(ordered[len(ordered) // 2])
    return ColumnScale(
        middle,
        float(np.abs(ordered - middle).mean()) or 1.0,
        knots if len(knots) > 1 else distinct[:2],
    )


class Screen:
    """Ranks each product p f by its t statistic in a regression of the residuals on p and p f.

    A bend's regression has p x too. Single precision is enough, since the best are tested again.
    """

    def __init__(self, columns: Predictors, used: list[int]) -> None:
        self._columns, self._factors, runs, lines = columns, list[TermFactor](), [0], list[int]()
        for at in used:
            line, knots = len(self._factors), columns.scales[at].knots
            families = [[columns.line(at)]] if len(knots) else []
            if len(knots) > 1:
                families.append([TermFactor(at, Shape.OVER, k) for k in knots.tolist()])
                bends = [
                    TermFactor(at, Shape.RISE, k)
                    for k in knots.tolist()
                    if k > columns.sorted[at][0]
                ]
                families += [bends] if bends else []
            for family in families:  # Only the best knot of each is put forward.
                self._factors += family
                lines += [line] * len(family)
                runs.append(len(self._factors))
        self._runs, self._lines = list(pairwise(runs)), np.array(lines, np.int64)
        self._matrix = np.empty((len(lines), len(columns.values[0])), np.float32)
        for low, high in self._runs:
            columns.fill(self._matrix[low:high], self._factors[low:high])
        self._is_bend = np.array([factor.shape == Shape.RISE for factor in self._factors])
        self._is_curved = np.array([factor.shape < Shape.OVER for factor in self._factors])
        self._squares = self._matrix[self._is_curved]
        self._squares *= self._squares
        scales = [columns.scales[factor.column] for factor in self._factors]
        self._offsets = np.array(
            [(f.knot - s.middle) / s.unit for f, s in zip(self._factors, scales, strict=True)]
        )
        self._known: dict[Product, tuple[Numbers, Floats]] = {}

    def best(
        self, parents: list[Product], weights: Floats, residuals: Floats, count: int
    ) -> list[Product]:
        """`residuals` are weighted. A parent keeps the `weights` with which it was first seen."""
        self._learn([parent for parent in parents if parent not in self._known], weights)
        values = np.array([self._known[parent][0] for parent in parents])
        means, slopes, variances = np.array([self._known[p][1] for p in parents]).swapaxes(0, 1)
        values *= (residuals / np.abs(residuals).mean()).astype(np.float32)
        scores = values @ self._matrix.T - means * values.sum(axis=1, keepdims=True)
        statistics = (scores - slopes * scores[:, self._lines]) ** 2 / variances
        picks = np.column_stack(
            [low + statistics[:, low:high].argmax(axis=1) for low, high in self._runs]
        )
        largest = np.take_along_axis(statistics, picks, axis=1)
        products: dict[Product, None] = {}
        for place in np.argsort(-largest, axis=None, kind="stable")[: 2 * count].tolist():
            at, run = divmod(place, len(self._runs))
            parent, factor = parents[at], self._factors[picks[at, run]]
            if len(products) >= count or not largest[at, run] > 0:
                break
            for shape in (factor.shape, _OPPOSITES.get(factor.shape, factor.shape)):
                products[times(parent, factor._replace(shape=shape))] = None
        return list(products)

    def _learn(self, parents: list[Product], weights: Floats) -> None:
        if not parents:
            return
        values = np.array([self._columns.of(parent) for parent in parents])
        values = (values / np.maximum(np.abs(values).max(axis=1, keepdims=True), 1e-300)).astype(
            np.float32
        )
        sizes = np.square(values) * (weights / weights.mean()).astype(np.float32)
        totals = sizes.sum(axis=1, keepdims=True, dtype=np.float64) + 1e-30
        means = sizes @ self._matrix.T / totals
        squares = means.copy()
        squares[:, self._is_curved] = sizes @ self._squares.T / totals
        variances, of_line = squares - means**2, self._lines
        # A bend times its column is its own square, plus itself times the knot.
        covariances = squares + self._offsets * means - means * means[:, of_line]
        slopes = self._is_bend * covariances / np.maximum(variances[:, of_line], 1e-30)
        left = variances - slopes * covariances
        left = np.where(left > 1e-4 * squares + 1e-30, left * totals, np.inf)
        for at, parent in enumerate(parents):
            if sum(factor.column != TREATMENT for factor in parent) >= MOST_FACTORS:
                left[at, 1:] = np.inf  # It can still be multiplied by the treatment.
            self._known[parent] = values[at], np.array([means[at], slopes[at], left[at]])
