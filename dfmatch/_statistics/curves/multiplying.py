"""Multiplies candidates by vectors: with BLAS, until the kernel is worth compiling.

The two round apart, but these sums only choose terms, and rounding breaks no tie among those.
"""

import numpy as np

from dfmatch._kernels.compiler.pacing import Pace, per_fitted_row
from dfmatch._kernels.regression.candidates import (
    BEND,
    PRODUCT,
    STEP,
    Candidates,
    Probes,
    Sums,
    add_candidate_sums,
)
from dfmatch._kernels.regression.equations import TILE
from dfmatch._types import Floats, Ints

_PACE = Pace(add_candidate_sums.pace.name, per_fitted_row(3), compile_seconds=6)  # type: ignore[attr-defined]


def add_sums(
    dense: Floats, bounds: Ints, candidates: Candidates, probes: Probes, sums: Sums
) -> None:
    """Over the rows in range(*bounds)."""
    if _PACE.compiles():
        add_candidate_sums(dense, bounds, candidates, probes, np.zeros((3, TILE + 8)), sums)
    else:
        _PACE.timed(_add_in_numpy, dense, bounds, candidates, probes, sums)


def _add_in_numpy(
    dense: Floats, bounds: Ints, candidates: Candidates, probes: Probes, sums: Sums
) -> None:
    products, bends, steps = (candidates.kinds == kind for kind in (PRODUCT, BEND, STEP))
    for start in range(bounds[0], bounds[1], TILE):
        rows = slice(start, min(start + TILE, bounds[1]))
        values = dense[candidates.first, rows] - candidates.origins[:, None]
        seconds = dense[candidates.second[products], rows]
        values[products] *= seconds - candidates.second_origins[products, None]
        values[bends], values[steps] = values[bends].clip(0), values[steps] > 0
        sums.products[:] += values @ probes.vectors[:, rows].T
        if not len(probes.weights):
            continue
        weighted = values * probes.weights[rows]
        sums.squares[:] += np.einsum("ij,ij->i", values, weighted)
        for codes in probes.codes[:, rows]:
            order = np.argsort(codes)
            used, firsts = np.unique(codes[order], return_index=True)
            totals = np.add.reduceat(weighted[:, order], firsts, axis=1)
            sums.by_code[:, used[used >= 0]] += totals[:, used >= 0]
