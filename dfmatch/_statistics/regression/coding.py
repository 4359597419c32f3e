"""How the rows of some strata become a model's columns. It is the same in every shard."""

from collections.abc import Mapping
from typing import NamedTuple

import numpy as np

from dfmatch._columns.design import Design
from dfmatch._columns.merging import Agreed, Distinct, Span
from dfmatch._columns.shards import Shards
from dfmatch._errors import MatchError
from dfmatch._kernels.regression.blocks import Coefficients
from dfmatch._statistics.regression.layout import Layout
from dfmatch._types import Floats, Ints, Mask, Numbers

MOST_SUMS = 20_000_000  # That one pass sends to the driver.


class Regression(NamedTuple):
    """Rows are in order of stratum. Each stratum has some, in this shard or another."""

    design: Design
    starts: Ints
    outcomes: Numbers
    weights: Floats | None  # A row with none is predicted, but not fitted.

    def weights_of(self, rows: slice) -> Floats:
        return np.ones(rows.stop - rows.start) if self.weights is None else self.weights[rows]

    def strata(self) -> Ints:
        return np.repeat(np.arange(len(self.starts) - 1, dtype=np.int64), np.diff(self.starts))

    def cells(self, term: int) -> Numbers:
        """A code for each row's stratum and level."""
        category = self.design.terms[term]
        codes = self.design.values(category)
        return (
            codes if len(self.starts) == 2 else self.strata() * len(category.levels or ()) + codes
        )


def used_cells(rows: Regression) -> dict[int, Distinct]:
    """For each category."""
    found = {}
    for at, term in enumerate(rows.design.terms):
        if term.levels is not None:
            cells = rows.cells(at)
            is_dense = (len(rows.starts) - 1) * len(term.levels) <= 4 * len(cells)
            used = np.flatnonzero(np.bincount(cells)) if is_dense else np.unique(cells)
            found[at] = Distinct(used.astype(np.int64))
    return found


def _outline(rows: Regression) -> tuple[Agreed[Design], Ints, dict[int, Distinct]]:
    terms = [term._replace(values=np.empty(0)) for term in rows.design.terms]
    design = Design(terms, None, rows.design.has_intercept)
    return Agreed(design), np.diff(rows.starts), used_cells(rows)


class Coding:
    """Which slopes and intercepts each stratum has."""

    def __init__(self, rows: Shards[Regression]) -> None:
        (design,), self.sizes, used = rows.add_up(_outline)
        self.terms, self.has_intercept = design.terms, design.has_intercept
        self.count = len(self.sizes)
        places = {
            at: np.divmod(cells.codes, len(self.terms[at].levels or ()))
            for at, cells in used.items()
        }
        self.layout = layout = Layout(
            self.terms, {at: np.unique(levels) for at, (_, levels) in places.items()}
        )
        # The intercepts: one for each stratum, or for each cell of the absorbed category.
        self.level_strata = np.arange(self.count, dtype=np.int64)
        self.level_codes = self.level_cells = np.zeros(self.count, np.int64)
        if layout.absorbed is not None:
            self.level_cells = used[layout.absorbed].codes
            self.level_strata, self.level_codes = places.pop(layout.absorbed)
        self.level_starts = np.searchsorted(
            self.level_strata, np.arange(self.count + 1, dtype=np.int64)
        ).astype(np.int64)
        if not rows.is_whole:
            self._check_size()
        self.has_slope = np.ones((self.count, layout.width), bool)
        for at, (strata, levels) in places.items():
            self._leave_out_absent(at, strata, levels)

    def _check_size(self) -> None:
        width = self.layout.width + 1
        if (sums := width * (self.count * width + len(self.level_strata))) > MOST_SUMS:
            raise MatchError(
                f"models of {width:,} columns in {self.count:,} strata need {sums:,} sums, and the "
                f"limit on a cluster is {MOST_SUMS:,}. Fit some strata at a time, or fit one model "
                "with the stratum as a covariate."
            )

    def _leave_out_absent(self, term: int, strata: Ints, levels: Ints) -> None:
        """In each stratum, the first level that it has is the reference, as if it were alone."""
        slopes = np.full(len(self.terms[term].levels or ()), -1, np.int64)
        for level, at in self.layout.slopes_of(term).items():
            slopes[level] = at
        is_later = np.diff(strata, prepend=-1) == 0
        self.has_slope[:, slopes[slopes >= 0]] = False
        self.has_slope[strata[is_later], slopes[levels[is_later]]] = True

    def names(self, stratum: int, slopes: Mask, intercepts: Mask | None = None) -> list[str]:
        """Of a stratum's picked columns. `intercepts` is over all the strata's."""
        found, absorbed = list[str](), self.layout.absorbed
        for at, term in enumerate(self.terms):
            levels = [level for level, j in self.layout.slopes_of(at).items() if slopes[j]]
            if at == absorbed and intercepts is not None:
                levels = self.level_codes[intercepts & (self.level_strata == stratum)].tolist()
            found += map(term.column_name, levels)
        return found

    def no_coefficients(self) -> Coefficients:
        return Coefficients(
            np.zeros((self.count, self.layout.width)), np.zeros(len(self.level_strata))
        )


class Scaling(NamedTuple):
    """Dense columns are centred and scaled in each stratum, then multiplied by its basis if any."""

    centres: Floats
    factors: Floats
    bases: Mapping[int, Floats]

    @property
    def spreads(self) -> Floats:
        """How far each column's values lie from its centre, at most."""
        return 1 / np.where(self.factors > 0, self.factors, np.inf)

    def without_bases(self, coefficients: Coefficients) -> tuple["Scaling", Coefficients]:
        """The same model, on the columns that are only centred and scaled."""
        slopes = coefficients.slopes.copy()
        for stratum, basis in self.bases.items():
            slopes[stratum, : len(basis)] = basis @ slopes[stratum, : len(basis)]
        return self._replace(bases={}) if self.bases else self, coefficients._replace(slopes=slopes)


def scaling_for(coding: Coding, totals: Floats, span: Span) -> Scaling:
    """To between -1 and 1, about the mean."""
    centres = np.clip(totals / coding.sizes[:, None], *span) * coding.has_intercept
    spread = np.maximum(span.high - centres, centres - span.low)
    return Scaling(centres, 1 / np.where(spread > 1e-300, spread, np.inf), {})
