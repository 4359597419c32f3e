"""One shard's rows of one large stratum or many small ones, and the passes over them."""

from collections.abc import Callable, Iterable
from functools import partial, reduce
from itertools import chain
from typing import TypeVar

import numpy as np

from dfmatch._columns.merging import Span, merged
from dfmatch._engine.threads import run_together, stop_if_cancelled
from dfmatch._kernels.regression.blocks import (
    Block,
    Ranges,
    standardise,
    widen_ranges,
)
from dfmatch._kernels.regression.equations import TILE, Equations, Working, add_block
from dfmatch._statistics.regression.coding import Coding, Regression, Scaling
from dfmatch._statistics.regression.layout import Layout
from dfmatch._statistics.sums import reduce_runs, sum_by
from dfmatch._types import Floats, Indices, Ints, Mask, Numbers

BLOCK_CELLS = 400_000  # A block has about this many numbers.
MOST_PARTS = 16
KEPT_CELLS = 6_000_000  # Up to here, blocks are not filled again for each pass.
PRODUCTS_IN_A_ROW = 100  # So many take about as long as a row of a sort, by which threads go.
Result = TypeVar("Result")


def block_rows(layout: Layout) -> int:
    """Never a power of two, or all its columns would compete for the same cache lines."""
    return max(BLOCK_CELLS // max(len(layout.dense), 12) // TILE, 1) * TILE + 8


class Batch:
    def __init__(self, coding: Coding, rows: Regression, least_rows: int = 0) -> None:
        """A block has `least_rows`, even if it then outgrows the cache."""
        self.coding, self.layout, self.rows = coding, coding.layout, rows
        self.design, self.starts = rows.design, rows.starts
        self.count, self.height = coding.count, int(rows.starts[-1])
        most = (
            self.height
            if self.count > 1
            else min(max(block_rows(self.layout), least_rows), self.height)
        )
        self.block_rows = max(most, 1)
        self._kept: dict[int, tuple[Scaling | None, Block]] = {}  # By first row, for the next pass.
        self._keeps = self.count > 1 or self.height * len(self.layout.dense) <= KEPT_CELLS
        self._work = self.height * max(len(self.layout.dense) ** 2 // (2 * PRODUCTS_IN_A_ROW), 1)
        self._spare: list[Floats] = []
        self.levels = self._number_levels()

    def _number_levels(self) -> Indices:
        if self.layout.absorbed is None:
            return np.empty(0, np.int32)
        cells, used = self.rows.cells(self.layout.absorbed), self.coding.level_cells
        if used[-1] > 4 * len(cells):
            return np.searchsorted(used, cells).astype(np.int32)
        places = np.empty(used[-1] + 1, np.int32)
        places[used] = np.arange(len(used), dtype=np.int32)
        levels: Indices = places[cells]
        return levels

    def ranges(self) -> tuple[Floats, Span]:
        """Of the dense columns as they are: their totals and their spans."""
        shape = (self.count, len(self.layout.dense))

        def start() -> Ranges:
            return Ranges(np.zeros(shape), np.full(shape, np.inf), np.full(shape, -np.inf))

        parts = self.each_block(None, start, lambda ranges, block, _: widen_ranges(block, ranges))
        return reduce(merged, [(part.total, Span(part.low, part.high)) for part in parts])

    def level_sums(self) -> tuple[Floats, Floats]:
        """For each intercept, the total of its rows' weights, and of their weighted outcomes."""
        _, _, outcomes, weights = self.rows
        if weights is None:
            return self._level_totals(np.ones(self.height, bool)), self._level_totals(outcomes)
        return self._level_totals(weights), self._level_totals(weights * outcomes)

    def _level_totals(self, values: Numbers) -> Floats:
        if self.layout.absorbed is None:
            return reduce_runs(values, self.starts)
        return sum_by(self.levels, values, len(self.coding.level_strata))

    def each_block(
        self,
        scaling: Scaling | None,
        start: Callable[[], Result],
        add: Callable[[Result, Block, slice], None],
    ) -> list[Result]:
        """Each part of the blocks makes a result with `start`, and adds its blocks to it.

        The parts do not depend on the threads, so neither does the rounding.
        """
        firsts = range(0, self.height, self.block_rows)
        cells = (self.layout.width + 1) * (self.layout.width + len(self.coding.level_strata))
        parts = min(MOST_PARTS, len(firsts) or 1, max(10 * BLOCK_CELLS // cells, 2))
        results = [start() for _ in range(parts)]

        def work(part: int) -> None:
            for first in firsts[part::parts]:
                stop_if_cancelled()
                rows = slice(first, min(first + self.block_rows, self.height))
                block = self._block(rows, scaling)
                add(results[part], block, rows)
                if self._keeps:
                    self._kept[first] = scaling, block
                else:
                    self._spare.append(block.dense)

        run_together([partial(work, part) for part in range(parts)], self._work)
        return results

    def _block(self, rows: slice, scaling: Scaling | None) -> Block:
        kept = self._kept.get(rows.start)
        if kept and kept[0] is scaling:
            return kept[1]
        block = kept[1] if kept and kept[0] is None else self._filled(rows)
        if scaling:
            standardise(block, scaling.centres, scaling.factors)
            for stratum, basis in scaling.bases.items():
                part = block.dense[:, block.bounds[stratum] : block.bounds[stratum + 1]]
                part[:] = basis.T @ part
        return block

    def _filled(self, rows: slice) -> Block:
        size, layout, terms = rows.stop - rows.start, self.layout, self.design.terms
        try:
            dense = self._spare.pop()
        except IndexError:
            dense = np.zeros((len(layout.dense), self.block_rows))
        for column, (term, level) in zip(dense, layout.dense, strict=True):
            values = self.design.values(terms[term], rows.start, rows.stop)
            column[:size] = values if level is None else values == level
        coded = np.empty((len(layout.coded), size), np.int32)
        for codes, (term, slopes) in zip(coded, layout.coded, strict=True):
            slopes.take(
                self.design.values(terms[term], rows.start, rows.stop), out=codes, mode="clip"
            )
        bounds = self.starts if self.count > 1 else np.array([0, size], np.int64)
        return Block(dense, coded, self.levels[rows], bounds)

    def equations(
        self, scaling: Scaling, active: Mask, working: Callable[[Block, slice, Floats], Working]
    ) -> Equations:
        """`working` gives a block's weights and residuals, and may add to the loss."""
        return self.several_equations(scaling, active, 1, lambda *part: [working(*part)])[0]

    def several_equations(
        self,
        scaling: Scaling,
        active: Mask,
        count: int,
        working: Callable[[Block, slice, Floats], Iterable[Working]],
    ) -> list[Equations]:
        """For so many sets of weights, in one pass. The first has the loss."""
        width, levels = self.layout.width, len(self.coding.level_strata)

        def zeros() -> Equations:
            by_stratum = np.zeros((self.count, width, width)), np.zeros((self.count, width))
            by_level = np.zeros((levels, width)), np.zeros(levels), np.zeros(levels)
            return Equations(*by_stratum, *by_level, np.zeros(self.count))

        def start() -> tuple[list[Equations], Floats]:
            return [zeros() for _ in range(count)], np.empty((len(self.layout.dense), TILE + 8))

        def add(part: tuple[list[Equations], Floats], block: Block, rows: slice) -> None:
            listed, scratch = part
            for equations, own in zip(listed, working(block, rows, listed[0].loss), strict=True):
                add_block(block, own, active, scratch, equations)

        totals, *others = (listed for listed, _ in self.each_block(scaling, start, add))
        for other in others:
            for sums, more in zip(chain(*totals), chain(*other), strict=True):
                sums += more
        for total in () if self.design.has_intercept else totals:
            total.level_weights[:] = 0
        return totals

    def by_row(self, scaling: Scaling, fill: Callable[[Block, slice, Floats], None]) -> Floats:
        """`fill` writes a value for each of a block's rows."""
        values = np.empty(self.height)
        self.each_block(scaling, list, lambda _, block, rows: fill(block, rows, values[rows]))
        return values

    def level_of_rows(self, rows: slice, bounds: Ints) -> Numbers:
        """Each one's intercept."""
        if len(self.levels):
            return self.levels[rows]
        return np.repeat(np.arange(self.count, dtype=np.int64), np.diff(bounds))
