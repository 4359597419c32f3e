"""A model's matrix X, which is never built: each product with it is a pass over blocks of rows."""

from copy import copy
from functools import cached_property, partial
from typing import Self

import numpy as np

from dfmatch._columns.shards import Shards
from dfmatch._kernels.regression.blocks import Coefficients, predict
from dfmatch._kernels.regression.equations import Equations, Working
from dfmatch._kernels.regression.solving import NewtonSystem, Step, solve
from dfmatch._statistics.regression.batch import Batch
from dfmatch._statistics.regression.coding import Coding, Regression, scaling_for
from dfmatch._statistics.sums import reduce_runs
from dfmatch._types import Floats, Mask, Numbers

# Weights may leave so little of a kept column unexplained that solving for it would give noise.
UNSOLVABLE = 1e-13


class ModelMatrix:
    """Arrays by row are (n,). `is_kept` is (S, slopes), and says which columns are in the model."""

    def __init__(self, rows: Shards[Regression]) -> None:
        self.rows = rows
        self.coding = coding = Coding(rows)
        self.batches = rows.map(partial(Batch, coding))
        self.every_stratum = np.ones(coding.count, bool)
        ranges, (weights, self.level_outcomes) = self.batches.add_up(
            lambda batch: (batch.ranges(), batch.level_sums())
        )
        self.scaling = scaling_for(coding, *ranges)
        self.level_weights: Floats = weights * coding.has_intercept

    def with_bases(self, bases: dict[int, Floats]) -> Self:
        matrix = copy(self)
        matrix.scaling = self.scaling._replace(bases=bases)
        return matrix

    @cached_property
    def outcomes(self) -> Numbers:
        return self.batches.array(lambda batch: batch.rows.outcomes)

    @cached_property
    def weights(self) -> Floats:
        return self.batches.array(lambda batch: batch.rows.weights_of(slice(0, batch.height)))

    def total(self, values: Numbers) -> Floats:
        """In each stratum, (S,)."""
        return self.batches.add_up(lambda batch, part: reduce_runs(part, batch.starts), values)

    def of_stratum(self, figures: Floats) -> Floats:
        """From a figure for each stratum to that of each row's."""
        return self.batches.array(lambda batch: np.repeat(figures, np.diff(batch.starts)))

    def times(self, coefficients: Coefficients) -> Floats:
        """X b. BLAS has no part in it, as it may round equal rows apart."""
        (scaling, plain), active = self.scaling.without_bases(coefficients), self.every_stratum
        return self.batches.array(
            lambda batch: batch.by_row(
                scaling, lambda block, _, xb: predict(block, plain, active, xb)
            )
        )

    def equations(self, weights: Floats, values: Floats) -> Equations:
        """X'WX and X'values."""
        scaling, active = self.scaling, self.every_stratum

        def sums(batch: Batch, w: Floats, v: Floats) -> Equations:
            return batch.equations(scaling, active, lambda _, rows, __: Working(w[rows], v[rows]))

        return self.batches.add_up(sums, weights, values)

    def solve(
        self,
        equations: Equations,
        is_kept: Mask,
        active: Mask | None = None,
        tolerance: float = UNSOLVABLE,
        longest: float = np.inf,
    ) -> Step:
        """(X'WX)^-1 X'values, or 0 where not `active`. It leaves Cholesky's factor in `gram`."""
        coding = self.coding
        step = Step(coding.no_coefficients(), np.zeros(is_kept.shape), *np.zeros((2, coding.count)))
        solver = NewtonSystem(coding.level_starts, is_kept, tolerance, longest)
        solve(equations, solver, self.every_stratum if active is None else active, step)
        return step
