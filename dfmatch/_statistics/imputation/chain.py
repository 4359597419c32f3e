"""Chained equations: each column in turn is filled from all the others (van Buuren 2018, 4.5)."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from numpy.random import Generator

from dfmatch._statistics.dense import by_appearance, standardised
from dfmatch._statistics.imputation.donors import donors_of_levels, nearest_donors
from dfmatch._statistics.imputation.posterior import Rows, coefficients, predictions
from dfmatch._types import Floats, Indices, Ints, Mask, Numbers

# A complete category with more levels than this predicts by their shrunken means.
MOST_PLAIN_LEVELS = 10


class Variable(NamedTuple):
    """At least one of its values is known."""

    values: Numbers
    is_gap: Mask
    is_category: bool

    def of(self, rows: Indices) -> "Variable":
        return Variable(self.values[rows], self.is_gap[rows], self.is_category)

    def width(self) -> int:
        """Its number of columns in X. A category that predicts by shrunken means has none."""
        if not self.is_category:
            return 1
        levels = len(np.unique(self.values[~self.is_gap]))
        return 0 if levels > MOST_PLAIN_LEVELS and not self.is_gap.any() else max(levels - 1, 1)


class _Gapped(NamedTuple):
    place: int  # Among the variables.
    columns: slice  # Of X.
    known: Ints
    gaps: Ints
    levels: Indices | None  # Of the known rows, if one column cannot hold them.


class Chain:
    def __init__(self, variables: Sequence[Variable]) -> None:
        widths = [variable.width() for variable in variables]
        self._x = np.zeros((len(variables[0].values), 1 + sum(widths)))
        self._x[:, 0] = 1
        self._gapped, self._keys, start = list[_Gapped](), list[Indices](), 1
        for at, (variable, width) in enumerate(zip(variables, widths, strict=True)):
            known, gaps = np.flatnonzero(~variable.is_gap), np.flatnonzero(variable.is_gap)
            levels = by_appearance(variable.values[known]) if variable.is_category else None
            if levels is not None and not width:
                self._keys.append(levels)
                continue
            columns = slice(start, start := start + width)
            self._x[known, columns] = _columns(variable.values[known], levels)
            if len(gaps):
                self._gapped.append(
                    _Gapped(at, columns, known, gaps, levels if width > 1 else None)
                )
        self._gapped.sort(key=lambda gapped: len(gapped.gaps))
        self._keys.sort(key=np.max)  # The finest has the last word, since it may lie within others.

    def donors(self, cycles: int, rng: Generator) -> dict[int, Ints]:
        """One imputation. For each variable with gaps: the rows whose values fill them.

        The start fills each from the complete ones and those already filled. Columns that all but
        determine each other would keep a random start for hundreds of cycles.
        """
        x, donors = self._x, dict[int, Ints]()
        is_filled = np.ones(x.shape[1], bool)
        for gapped in self._gapped:
            x[gapped.gaps, gapped.columns], is_filled[gapped.columns] = 0, False
        gram = x.T @ x
        passes = 1 + cycles if len(self._gapped) > 1 else 1  # A lone column's model never changes.
        for gapped in self._gapped * passes:
            recipients = x[gapped.gaps]
            gram -= recipients.T @ recipients  # That is quicker than summing the known rows.
            is_filled[gapped.columns] = False
            chosen = self._match(gapped, np.flatnonzero(is_filled), gram, recipients, rng)
            donors[gapped.place] = gapped.known[chosen]
            recipients[:, gapped.columns] = x[donors[gapped.place], gapped.columns]
            x[gapped.gaps, gapped.columns] = recipients[:, gapped.columns]
            is_filled[gapped.columns] = True
            gram += recipients.T @ recipients
        return donors

    def _match(
        self, gapped: _Gapped, predictors: Ints, gram: Floats, recipients: Floats, rng: Generator
    ) -> Ints:
        """The position among the known rows of each gap's donor."""
        target, known = gapped.columns.start, gapped.known
        of_predictors = gram[np.ix_(predictors, predictors)]
        if gapped.levels is None and not self._keys:  # The usual case needs no copy of X.
            draw = coefficients(
                of_predictors, gram[predictors, target], gram[target, target], len(known), rng
            )
            fitted = np.zeros(len(gram))
            fitted[predictors] = draw.fitted
            drawn = recipients.take(predictors, axis=1) @ draw.drawn
            return nearest_donors((self._x @ fitted)[known], drawn, rng)
        donors = Rows(
            self._x.take(known, axis=0).take(predictors, axis=1), [key[known] for key in self._keys]
        )
        takers = Rows(recipients.take(predictors, axis=1), [key[gapped.gaps] for key in self._keys])
        if gapped.levels is not None:
            return donors_of_levels(donors, gapped.levels, takers, rng)
        scores = predictions(donors, self._x[known, target], takers, of_predictors, rng)
        return nearest_donors(*scores, rng)


def _columns(values: Numbers, levels: Indices | None) -> Floats:
    if levels is None or not levels.any():
        return standardised(values if levels is None else levels)[:, None]
    return np.column_stack([standardised(levels == k) for k in range(1, levels.max() + 1)])
