"""How a design's terms are laid out for the kernels."""

from typing import NamedTuple

import numpy as np

from dfmatch._columns.design import Design, Term, check_size
from dfmatch._types import Indices

MOST_DENSE_LEVELS = 8  # Up to here, 0/1 columns are quicker than codes.


class Dense(NamedTuple):
    term: Term
    level: int | None = None  # If so, the column says whether a row has this level.


class Coded(NamedTuple):
    term: Term
    slopes: Indices  # For each level: its slope, or -1.


class Layout:
    """Levels that no row has are left out. The first of the others is the reference."""

    def __init__(self, design: Design) -> None:
        present = {
            id(term): np.flatnonzero(np.bincount(design.values(term)))
            for term in design.terms
            if term.levels is not None
        }
        large = [own for own in design.terms if len(present.get(id(own), ())) > MOST_DENSE_LEVELS]
        self.absorbed = max(large, key=lambda term: len(present[id(term)]), default=None)
        self.dense: list[Dense] = []
        for term in design.terms:
            if term.levels is None:
                self.dense.append(Dense(term))
            elif len(present[id(term)]) <= MOST_DENSE_LEVELS:
                self.dense += [Dense(term, int(level)) for level in present[id(term)][1:]]
        self.width = len(self.dense)
        self.coded: list[Coded] = []
        for term in (own for own in large if own is not self.absorbed):
            later, slopes = present[id(term)][1:], np.full(len(term.levels or ()), -1, np.int32)
            slopes[later] = self.width + np.arange(len(later), dtype=np.int64)
            self.coded.append(Coded(term, slopes))
            self.width += len(later)
        levels = len(present[id(self.absorbed)]) if self.absorbed else 1
        check_size(self.width, self.width * max(levels, self.width))
