"""How a design's terms are laid out for the kernels."""

from collections.abc import Mapping, Sequence
from typing import NamedTuple

import numpy as np

from dfmatch._columns.design import Term, check_size
from dfmatch._types import Indices, Ints

MOST_DENSE_LEVELS = 8  # Up to here, 0/1 columns are quicker than codes.


class Dense(NamedTuple):
    term: int  # Its position in the design.
    level: int | None = None  # If so, the column says whether a row has this level.


class Coded(NamedTuple):
    term: int
    slopes: Indices  # For each level: its slope, or -1.


class Layout:
    """`present` has the levels that some row has, by term. The first of them is the reference."""

    def __init__(self, terms: Sequence[Term], present: Mapping[int, Ints]) -> None:
        large = [at for at, levels in present.items() if len(levels) > MOST_DENSE_LEVELS]
        self.absorbed = max(large, key=lambda at: len(present[at]), default=None)
        self.dense: list[Dense] = []
        for at in range(len(terms)):
            if at not in present:
                self.dense.append(Dense(at))
            elif at not in large:
                self.dense += [Dense(at, int(level)) for level in present[at][1:]]
        self.width = len(self.dense)
        self.coded: list[Coded] = []
        for at in (at for at in large if at != self.absorbed):
            later, slopes = present[at][1:], np.full(len(terms[at].levels or ()), -1, np.int32)
            slopes[later] = self.width + np.arange(len(later), dtype=np.int64)
            self.coded.append(Coded(at, slopes))
            self.width += len(later)
        levels = 1 if self.absorbed is None else len(present[self.absorbed])
        check_size(self.width, self.width * max(levels, self.width))

    def slopes_of(self, term: int) -> dict[int | None, int]:
        """By level. A number's is under None."""
        found = {column.level: at for at, column in enumerate(self.dense) if column.term == term}
        for slopes in (category.slopes for category in self.coded if category.term == term):
            found |= {level: at for level, at in enumerate(slopes.tolist()) if at >= 0}
        return found
