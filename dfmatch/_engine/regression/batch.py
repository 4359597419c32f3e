"""One large stratum or many small ones, and the passes over their rows."""

from collections.abc import Callable
from functools import partial
from typing import TypeVar

import numpy as np

from dfmatch._columns.design import Design
from dfmatch._engine.regression.layout import Layout
from dfmatch._engine.sums import sum_by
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
from dfmatch._types import Floats, Ints, Mask, Numbers

BLOCK_CELLS = 400_000  # A block has about this many numbers.
MOST_PARTS = 16
Result = TypeVar("Result")


def block_rows(layout: Layout) -> int:
    """Never a power of two, or all its columns would compete for the same cache lines."""
    return max(BLOCK_CELLS // max(len(layout.dense), 12) // TILE, 1) * TILE + 8


class Batch:
    """Dense columns are centred and scaled within each stratum, and then multiplied by `basis`."""

    def __init__(self, design: Design, starts: Ints) -> None:
        self.design, self.starts, self.layout = design, starts, Layout(design)
        self.count, self.height = len(starts) - 1, int(starts[-1])
        self.basis: Floats | None = None
        self._block_rows = (
            self.height if self.count > 1 else min(block_rows(self.layout), self.height)
        )
        self._kept: Block | None = None  # The only block is filled only once.
        self._spare: list[Floats] = []
        self._number_levels()
        self._measure()

    def _number_levels(self) -> None:
        self.levels, self.level_starts = (
            np.empty(0, np.int32),
            np.arange(self.count + 1, dtype=np.int64),
        )
        self.level_codes = np.zeros(self.count, np.int64)
        if term := self.layout.absorbed:
            codes, size = self.design.values(term), len(term.levels or ())
            if self.count == 1:
                is_used = np.bincount(codes) > 0
                used, levels = (
                    np.flatnonzero(is_used),
                    (np.cumsum(is_used, dtype=np.int32) - 1)[codes],
                )
            else:
                used, inverse = np.unique(self.strata() * size + codes, return_inverse=True)
                levels = inverse.astype(np.int32)
            self.levels, self.level_codes = levels, used % size
            self.level_starts = np.searchsorted(used // size, self.level_starts)
        self.level_strata = np.repeat(
            np.arange(self.count, dtype=np.int64), np.diff(self.level_starts)
        )

    def _measure(self) -> None:
        shape = (self.count, len(self.layout.dense))
        self.centres, self.factors = np.zeros(shape), np.ones(shape)

        def start() -> Ranges:
            return Ranges(np.zeros(shape), np.full(shape, np.inf), np.full(shape, -np.inf))

        parts = self.each_block(start, lambda own, block, _: widen_ranges(block, own), raw=True)
        totals, lows, highs = zip(*parts, strict=True)
        low, high = np.min(lows, axis=0), np.max(highs, axis=0)
        if self.design.has_intercept:
            self.centres = np.clip(
                np.sum(totals, axis=0) / np.diff(self.starts)[:, None], low, high
            )
        spread = np.maximum(high - self.centres, self.centres - low)
        self.factors = 1 / np.where(spread > 1e-300, spread, np.inf)
        if self._kept:
            standardise(self._kept, self.centres, self.factors)

    def strata(self) -> Ints:
        return np.repeat(np.arange(self.count, dtype=np.int64), np.diff(self.starts))

    def level_totals(self, values: Numbers) -> Floats:
        if len(self.levels):
            return sum_by(self.levels, values, len(self.level_strata))
        return np.add.reduceat(values, self.starts[:-1], dtype=np.float64)

    def no_coefficients(self) -> Coefficients:
        return Coefficients(
            np.zeros((self.count, self.layout.width)), np.zeros(len(self.level_strata))
        )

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
        cells = (self.layout.width + 1) * (self.layout.width + len(self.level_strata))
        parts = min(MOST_PARTS, len(firsts), max(10 * BLOCK_CELLS // cells, 2))
        results = [start() for _ in range(parts)]

        def work(part: int) -> None:
            for first in firsts[part::parts]:
                stop_if_cancelled()
                rows = slice(first, min(first + self._block_rows, self.height))
                block = self._kept or self._filled(rows, raw)
                add(results[part], block, rows)
                if len(firsts) == 1:
                    self._kept = block
                else:
                    self._spare.append(block.dense)

        run_together([partial(work, part) for part in range(parts)], self.height)
        return results

    def _filled(self, rows: slice, raw: bool) -> Block:
        size, layout = rows.stop - rows.start, self.layout
        try:
            dense = self._spare.pop()
        except IndexError:
            dense = np.zeros((len(layout.dense), self._block_rows))
        for column, (term, level) in zip(dense, layout.dense, strict=True):
            values = self.design.values(term, rows.start, rows.stop)
            column[:size] = values if level is None else values == level
        coded = np.empty((len(layout.coded), size), np.int32)
        for codes, (term, slopes) in zip(coded, layout.coded, strict=True):
            slopes.take(self.design.values(term, rows.start, rows.stop), out=codes, mode="clip")
        bounds = self.starts if self.count > 1 else np.array([0, size], np.int64)
        block = Block(dense, coded, self.levels[rows], bounds)
        if not raw:
            standardise(block, self.centres, self.factors)
        return block

    def equations(
        self, active: Mask, working: Callable[[Block, slice, Floats], Working]
    ) -> Equations:
        """`working` gives a block's weights and residuals, and may add to the loss."""
        width, levels = self.layout.width, len(self.level_strata)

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
        return block if self.basis is None else block._replace(dense=self.basis.T @ block.dense)

    def without_basis(self, coefficients: Coefficients) -> Coefficients:
        if self.basis is None:
            return coefficients
        slopes = coefficients.slopes.copy()
        slopes[:, : len(self.basis)] = slopes[:, : len(self.basis)] @ self.basis.T
        return coefficients._replace(slopes=slopes)

    def linear(self, coefficients: Coefficients) -> Floats:
        """Each row's linear predictor. BLAS has no part in it, as it may round equal rows apart."""
        linear, active = np.empty(self.height), np.ones(self.count, bool)
        plain = self.without_basis(coefficients)
        self.each_block(list, lambda _, block, rows: predict(block, plain, active, linear[rows]))
        return linear
