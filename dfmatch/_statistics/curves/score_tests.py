"""Rao's score test of each term that a logistic model might add."""

from collections.abc import Mapping
from functools import partial
from itertools import compress
from typing import NamedTuple

import numpy as np

from dfmatch._kernels.regression.blocks import Block
from dfmatch._kernels.regression.candidates import (
    Candidates,
    Probes,
    Sums,
)
from dfmatch._kernels.regression.solving import whiten
from dfmatch._statistics.curves.sums import Origins, candidate_sums, origins_of, with_long_blocks
from dfmatch._statistics.curves.terms import Curve, for_kernels
from dfmatch._statistics.regression.batch import Batch
from dfmatch._statistics.regression.coding import Scaling
from dfmatch._statistics.regression.fit import Fit
from dfmatch._types import Floats, Ints, Mask

_EXPLAINED = 1e-9  # With less of its squares left than this, the model has a term already.


class ScoreTests(NamedTuple):
    """For one stratum's candidates c: U^2 / I, which is chi-squared on 1 degree of freedom.

    U = c'W(y - p) and I = c'Vc - c'VX (X'VX)^-1 X'Vc, for V = W p (1 - p) (Rao 1948). `loadings` is
    c'VX in a basis in which X'VX is the identity, (candidates, columns).
    """

    curves: list[Curve]
    scores: Floats
    information: Floats
    squares: Floats  # c'Vc
    loadings: Floats

    @property
    def statistics(self) -> Floats:
        is_new = self.information > _EXPLAINED * self.squares + 1e-12
        return np.where(is_new, self.scores**2 / np.where(is_new, self.information, 1), 0)

    def given(self, at: int, products: Floats) -> "ScoreTests":
        """The tests once candidate z is in, if V stayed as it is. `products` has each c'Vz."""
        length = np.sqrt(self.information[at])
        loading = (products - np.einsum("cj,j->c", self.loadings, self.loadings[at])) / length
        return self._replace(
            scores=self.scores - loading * self.scores[at] / length,
            information=self.information - loading**2,
            loadings=np.column_stack([self.loadings, loading]),
        )

    def only(self, picked: Mask) -> "ScoreTests":
        return ScoreTests(list(compress(self.curves, picked)), *(part[picked] for part in self[1:]))

    def joined(self, other: "ScoreTests") -> "ScoreTests":
        parts = map(np.concatenate, zip(self[1:], other[1:], strict=True))
        return ScoreTests(self.curves + other.curves, *parts)


class CandidatePasses:
    """The sums behind the tests of a fit. Mappings are by stratum."""

    def __init__(self, fit: Fit) -> None:
        self._fit, x, (probabilities, slopes) = fit, fit.matrix, fit.means_and_slopes()
        self._variances = x.weights * slopes
        self._residuals = x.weights * (x.outcomes - probabilities)
        self._factored = x.equations(self._variances, self._variances)
        x.solve(self._factored, fit.is_kept)
        self._origins = origins_of(x)
        self._batches = x.batches.map(with_long_blocks) if x.batches.is_whole else x.batches

    def _listed(self, curves: Mapping[int, list[Curve]]) -> dict[int, Candidates]:
        scaling, origins = self._fit.matrix.scaling, self._origins.values
        return {at: for_kernels(listed, scaling, at, origins) for at, listed in curves.items()}

    def tests(self, curves: Mapping[int, list[Curve]]) -> dict[int, ScoreTests]:
        x, factored, found = self._fit.matrix, self._factored, dict[int, ScoreTests]()
        if not curves:
            return found
        work = partial(_moments, self._listed(curves), self._origins, x.scaling)
        dense, width = len(x.coding.layout.dense), x.coding.layout.width
        for at, sums in self._batches.add_up(work, self._variances, self._residuals).items():
            levels = slice(*x.coding.level_starts[at : at + 2])
            is_absorbed = x.coding.layout.absorbed is not None
            with_levels = sums.by_code[:, width:] if is_absorbed else sums.products[:, 1:2]
            with_slopes = np.hstack([sums.products[:, 2 : 2 + dense], sums.by_code[:, dense:width]])
            totals = np.where(
                factored.level_weights[levels] > 0, factored.level_weights[levels], np.inf
            )
            with_slopes -= np.einsum("cl,lj->cj", with_levels / totals, factored.cross[levels])
            loadings = np.ascontiguousarray(with_slopes.T)
            whiten(factored.gram[at : at + 1], np.array([0, len(curves[at])], np.int64), loadings)
            loadings = np.hstack([loadings.T, with_levels / np.sqrt(totals)])
            information = sums.squares - np.square(loadings).sum(axis=1)
            found[at] = ScoreTests(
                curves[at], sums.products[:, 0], information, sums.squares, loadings
            )
        return found

    def scores(self, curves: Mapping[int, list[Curve]]) -> dict[int, Floats]:
        """U alone, which costs far less."""
        return self._products(curves, {}, self._residuals)

    def products(
        self, curves: Mapping[int, list[Curve]], picked: Mapping[int, int]
    ) -> dict[int, Floats]:
        """c'Vz for each candidate c and the picked one z."""
        return self._products(curves, picked, self._variances)

    def _products(
        self, curves: Mapping[int, list[Curve]], picked: Mapping[int, int], values: Floats
    ) -> dict[int, Floats]:
        x = self._fit.matrix
        found = self._batches.add_up(
            partial(_products, self._listed(curves), picked, self._origins, x.scaling), values
        )
        return {at: sums.products[:, 0] for at, sums in found.items()}


def _moments(
    candidates: Mapping[int, Candidates],
    origins: Origins,
    scaling: Scaling,
    batch: Batch,
    variances: Floats,
    residuals: Floats,
) -> dict[int, Sums]:
    layout, starts = batch.layout, batch.coding.level_starts

    def probes(block: Block, rows: slice | Ints) -> Probes:
        vectors = np.empty((len(layout.dense) + 2, block.bounds[-1]))
        vectors[:2] = residuals[rows], variances[rows]
        np.multiply(block.dense[:, : vectors.shape[1]], vectors[1], out=vectors[2:])
        for stratum, basis in scaling.bases.items():
            part = vectors[2:, block.bounds[stratum] : block.bounds[stratum + 1]]
            part[:] = basis.T @ part
        codes = block.coded
        if len(block.levels):
            places = block.levels - starts[batch.coding.level_strata[block.levels]] + layout.width
            codes = np.vstack([codes, places], dtype=np.int32, casting="unsafe")
        return Probes(vectors, vectors[1], codes)

    def widths(at: int) -> tuple[int, int]:
        return len(layout.dense) + 2, (layout.width + starts[at + 1] - starts[at]) * (
            layout.absorbed is not None
        )

    return candidate_sums(candidates, origins, scaling, batch, widths, probes)


def _products(
    candidates: Mapping[int, Candidates],
    picked: Mapping[int, int],
    origins: Origins,
    scaling: Scaling,
    batch: Batch,
    values: Floats,
) -> dict[int, Sums]:
    def probes(block: Block, rows: slice | Ints) -> Probes:
        vectors = values[rows][None].copy()
        for stratum, at in picked.items():
            kind, first, second, origin, second_origin = (own[at] for own in candidates[stratum])
            part = slice(*block.bounds[stratum : stratum + 2])
            vectors[0, part] *= Curve(kind, first, second).values(
                block.dense[first, part] - origin, block.dense[second, part] - second_origin
            )
        return Probes(vectors, np.empty(0), block.coded)

    return candidate_sums(candidates, origins, scaling, batch, lambda _: (1, 0), probes)
