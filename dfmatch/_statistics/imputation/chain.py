"""Chained equations: each column in turn is filled from all the others (van Buuren 2018, 4.5)."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from numpy.random import Generator

from dfmatch._statistics.dense import by_appearance, standardised
from dfmatch._statistics.imputation.donors import coefficients, donors_of_levels, nearest_donors
from dfmatch._types import Floats, Indices, Ints, Mask, Numbers

CYCLES = 5


class Variable(NamedTuple):
    """At least one of its values is known."""

    values: Numbers
    is_gap: Mask
    is_category: bool


class _Gapped(NamedTuple):
    place: int  # Among the variables.
    columns: slice  # Of X.
    known: Ints
    gaps: Ints
    levels: Indices | None  # Of the known rows, if one column cannot hold them.


class Chain:
    def __init__(self, variables: Sequence[Variable]) -> None:
        blocks, self._gapped, width = [np.ones((len(variables[0].values), 1))], list[_Gapped](), 1
        for at, (values, is_gap, is_category) in enumerate(variables):
            known, gaps = np.flatnonzero(~is_gap), np.flatnonzero(is_gap)
            levels = by_appearance(values[known]) if is_category else None
            columns = _columns(values[known] if levels is None else levels, is_category)
            blocks.append(np.zeros((len(values), columns.shape[1])))
            blocks[-1][known], own = columns, slice(width, width := width + columns.shape[1])
            if len(gaps):
                several = levels if columns.shape[1] > 1 else None
                self._gapped.append(_Gapped(at, own, known, gaps, several))
        self._x = np.hstack(blocks)

    def donors(self, rng: Generator) -> dict[int, Ints]:
        """One imputation. For each variable with gaps: the rows whose values fill them."""
        x, donors = self._x, dict[int, Ints]()
        for own in self._gapped:
            x[own.gaps, own.columns] = x[rng.choice(own.known, len(own.gaps)), own.columns]
        gram = x.T @ x
        for own in self._gapped * CYCLES:
            recipients = x[own.gaps]
            gram -= recipients.T @ recipients  # That is quicker than summing the known rows.
            donors[own.place] = own.known[self._match(own, gram, recipients, rng)]
            x[own.gaps, own.columns] = recipients[:, own.columns] = x[
                donors[own.place], own.columns
            ]
            gram += recipients.T @ recipients
        return donors

    def _match(self, own: _Gapped, gram: Floats, recipients: Floats, rng: Generator) -> Ints:
        others, at = np.delete(np.arange(len(gram), dtype=np.int64), own.columns), own.columns.start
        if own.levels is not None:
            donors = self._x[np.ix_(own.known, others)]
            return donors_of_levels(donors, own.levels, recipients[:, others], rng)
        fitted, drawn = np.zeros((2, len(gram)))
        fitted[others], drawn[others] = coefficients(
            gram[np.ix_(others, others)], gram[others, at], gram[at, at], len(own.known), rng
        )
        return nearest_donors((self._x @ fitted)[own.known], recipients @ drawn, rng)


def _columns(values: Numbers, is_category: bool) -> Floats:
    if not (is_category and values.any()):
        return standardised(values)[:, None]
    return np.column_stack([standardised(values == k) for k in range(1, values.max() + 1)])
