"""The terms that may be added, their values and their names."""

import math
from collections.abc import Sequence
from functools import partial
from itertools import chain, combinations_with_replacement, pairwise
from typing import NamedTuple

import numpy as np

from dfmatch._columns.design import Term
from dfmatch._engine.threads import run_together
from dfmatch._kernels.regression.candidates import BEND, PRODUCT, STEP, Candidates
from dfmatch._statistics.regression.coding import Coding, Regression, Scaling
from dfmatch._types import Floats

_ROWS_IN_CACHE = 30_000


class Curve(NamedTuple):
    """Of a model's dense columns."""

    kind: int
    first: int
    second: int  # The same as `first`, but for the product of two columns.
    knot: float = 0.0  # In the column's own units.

    def values(self, first: Floats, second: Floats) -> Floats:
        """From the columns less the knot, or for a product less any centres."""
        if self.kind == PRODUCT:
            return first * second
        return np.maximum(first, 0) if self.kind == BEND else (first > 0).astype(np.float64)

    def name(self, coding: Coding, spreads: Floats) -> str:
        """Knots get six figures of their column's spread."""
        first, second = (
            coding.terms[column.term].column_name(column.level)
            for column in map(coding.layout.dense.__getitem__, self[1:3])
        )
        if self.kind == PRODUCT:
            return f"{first}**2" if self.first == self.second else f"{first}:{second}"
        knot = round(self.knot, 5 - math.floor(math.log10(spreads[self.first])))
        if self.kind == STEP:
            return f"{first} > {knot:.15g}"
        return f"max({first} {'+' if knot < 0 else '-'} {abs(knot):.15g}, 0)"


def products(coding: Coding, varies: Sequence[bool]) -> list[Curve]:
    """Squares among them. Two levels of one category have none, and a level is its own square."""
    dense = coding.layout.dense
    return [
        Curve(PRODUCT, first, second)
        for first, second in combinations_with_replacement(np.flatnonzero(varies).tolist(), 2)
        if dense[first].term != dense[second].term or dense[first].level is None
    ]


def at_knots(kind: int, column: int, knots: Floats, ends: Floats) -> list[Curve]:
    inside = np.unique(knots[(knots > ends[0]) & (knots < ends[-1])])
    return [Curve(kind, column, column, knot) for knot in inside.tolist()]


def for_kernels(
    curves: Sequence[Curve], scaling: Scaling, stratum: int, origins: Floats
) -> Candidates:
    """In the units of the scaled columns. A product is of its columns less their `origins`."""
    *codes, knots = np.fromiter(chain.from_iterable(curves), np.float64).reshape(-1, 4).T
    kinds, first, second = np.array(codes, np.int64)
    scaled = (knots - scaling.centres[stratum, first]) * scaling.factors[stratum, first]
    firsts = np.where(kinds == PRODUCT, origins[first], scaled)
    return Candidates(kinds, first, second, firsts, origins[second])


def with_curves(
    coding: Coding, chosen: Sequence[Sequence[Curve]], scaling: Scaling | None, rows: Regression
) -> Regression:
    """The k-th added column has each stratum's k-th curve, or zeros.

    With a `scaling`, the curves are those of the scaled columns. That is the same model, and keeps
    its digits.
    """
    design, height = rows.design, len(rows.design.terms[0].values)
    added = np.zeros((max(map(len, chosen)), height))

    def factor(stratum: int, curve: Curve, at: int, start: int, stop: int) -> Floats:
        term, level = coding.layout.dense[at]
        values = design.values(design.terms[term], start, stop)
        origin = scaling.centres[stratum, at] if scaling and curve.kind == PRODUCT else curve.knot
        column = np.subtract(values if level is None else values == level, origin, dtype=np.float64)
        return column * scaling.factors[stratum, at] if scaling else column

    def fill(stratum: int, start: int, stop: int) -> None:
        place = slice(start, stop) if design.rows is None else design.rows[start:stop]
        for values, curve in zip(added, chosen[stratum], strict=False):
            first = factor(stratum, curve, curve.first, start, stop)
            is_single = curve.first == curve.second
            second = first if is_single else factor(stratum, curve, curve.second, start, stop)
            values[place] = curve.values(first, second)

    parts = [
        partial(fill, stratum, start, min(start + _ROWS_IN_CACHE, stop))
        for stratum, (first, stop) in enumerate(pairwise(rows.starts.tolist()))
        for start in range(first, stop, _ROWS_IN_CACHE)
    ]
    run_together(parts, int(rows.starts[-1]))
    terms = [Term(f"curve {at + 1}", values) for at, values in enumerate(added)]
    return rows._replace(design=design._replace(terms=design.terms + terms))
