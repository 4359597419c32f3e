"""One shard's rows of one large stratum or many small ones, and the passes over them."""

from collections.abc import Callable
from functools import partial, reduce
from typing import TypeVar

import numpy as np

from dfmatch._columns.merging import Span, merged
from dfmatch._engine.regression.coding import Coding, Regression
from dfmatch._engine.regression.layout import Layout
from dfmatch._engine.sums import reduce_runs, sum_by
from dfmatch._engine.threads import run_together, stop_if_cancelled
from dfmatch._kernels.regression.blocks import (
    Block,
    Coefficients,
    Ranges,
    predict,
    standardise,
    widen_ranges,
)
from dfmatch._kernels.regression.equations import TILE, Equations, Working, add_block
from dfmatch._types import Floats, Indices, Mask, Numbers

BLOCK_CELLS = 400_000  # A block has about this many numbers.
MOST_PARTS = 16
Result = TypeVar("Result")


def block_rows(layout: Layout) -> int:
    """Never a power of two, or all its columns would compete for the same cache lines."""
    return max(BLOCK_CELLS // max(len(layout.dense), 12) // TILE, 1) * TILE + 8


class Batch:
    def __init__(self, coding: Coding, rows: Regression) -> None:
        self.coding, self.layout, self.rows = coding, coding.layout, rows
        self.design, self.starts = rows.design, rows.starts
        self.count, self.height = coding.count, int(rows.starts[-1])
        most = self.height if self.count > 1 else min(block_rows(self.layout), self.height)
        self._block_rows = max(most, 1)
        self._kept: Block | None = None  # The only block is filled only once.
        self._is_kept_raw = False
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

        parts = self.each_block(start, lambda own, block, _: widen_ranges(block, own), raw=True)
        return reduce(merged, [(own.total, Span(own.low, own.high)) for own in parts])

    def level_sums(self) -> tuple[Floats, Floats]:
        """For each intercept, the total of its rows' weights, and of their weighted outcomes."""
        _, _, outcomes, priors = self.rows
        if priors is None:
            return self._level_totals(np.ones(self.height, bool)), self._level_totals(outcomes)
        return self._level_totals(priors), self._level_totals(priors * outcomes)

    def _level_totals(self, values: Numbers) -> Floats:
        if self.layout.absorbed is None:
            return reduce_runs(values, self.starts)
        return sum_by(self.levels, values, len(self.coding.level_strata))

    def each_block(
        self,
        start: Callable[[], Result],
        add: Callable[[Result, Block, slice], None],
        *,
        raw: bool = False,
    ) -> list[Result]:
        """Each part of the blocks makes a result with `start`, and adds its blocks to it.

        The parts do not depend on the threads, so neither does the rounding.
        """
        firsts = range(0, self.height, self._block_rows)
        cells = (self.layout.width + 1) * (self.layout.width + len(self.coding.level_strata))
        parts = min(MOST_PARTS, len(firsts) or 1, max(10 * BLOCK_CELLS // cells, 2))
        results = [start() for _ in range(parts)]

        def work(part: int) -> None:
            for first in firsts[part::parts]:
                stop_if_cancelled()
                rows = slice(first, min(first + self._block_rows, self.height))
                block = self._kept or self._filled(rows)
                if not raw and (self._is_kept_raw or not self._kept):
                    standardise(block, self.coding.centres, self.coding.factors)
                add(results[part], block, rows)
                if len(firsts) == 1:
                    self._kept, self._is_kept_raw = block, raw
                else:
                    self._spare.append(block.dense)

        run_together([partial(work, part) for part in range(parts)], self.height)
        return results

    def _filled(self, rows: slice) -> Block:
        size, layout, terms = rows.stop - rows.start, self.layout, self.design.terms
        try:
            dense = self._spare.pop()
        except IndexError:
            dense = np.zeros((len(layout.dense), self._block_rows))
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
        self, active: Mask, working: Callable[[Block, slice, Floats], Working]
    ) -> Equations:
        """`working` gives a block's weights and residuals, and may add to the loss."""
        width, levels = self.layout.width, len(self.coding.level_strata)

        def start() -> tuple[Equations, Floats]:
            by_stratum = np.zeros((self.count, width, width)), np.zeros((self.count, width))
            by_level = np.zeros((levels, width)), np.zeros(levels), np.zeros(levels)
            return Equations(*by_stratum, *by_level, np.zeros(self.count)), np.empty(
                (len(self.layout.dense), TILE + 8)
            )

        def add(own: tuple[Equations, Floats], block: Block, rows: slice) -> None:
            block = self.in_basis(block)
            add_block(block, working(block, rows, own[0].loss), active, own[1], own[0])

        total, *others = (equations for equations, _ in self.each_block(start, add))
        for other in others:
            for own, more in zip(total, other, strict=True):
                own += more
        if not self.design.has_intercept:
            total.level_weights[:] = 0
        return total

    def in_basis(self, block: Block) -> Block:
        if not self.coding.bases:
            return block
        dense = block.dense.copy()
        for stratum, basis in self.coding.bases.items():
            own = slice(*block.bounds[stratum : stratum + 2])
            dense[:, own] = basis.T @ dense[:, own]
        return block._replace(dense=dense)

    def linear(self, coefficients: Coefficients) -> Floats:
        """Each row's linear predictor. BLAS has no part in it, as it may round equal rows apart."""
        linear, active = np.empty(self.height), np.ones(self.count, bool)
        self.each_block(
            list, lambda _, block, rows: predict(block, coefficients, active, linear[rows])
        )
        return linear
