"""Sums over terms that a model might add. Each is formed for a tile of rows, and never stored."""

from typing import NamedTuple

from dfmatch._kernels.compiler.costs import NEVER_IN_PYTHON
from dfmatch._kernels.compiler.decorators import helper, kernel
from dfmatch._kernels.compiler.lanes import block_dots, dot
from dfmatch._kernels.regression.equations import TILE
from dfmatch._kernels.vectors import add_by_code, multiply
from dfmatch._types import Floats, Indices, Ints

PRODUCT, BEND, STEP = range(3)


class Candidates(NamedTuple):
    kinds: Ints
    first: Ints  # A dense column.
    second: Ints  # A product's other one.
    origins: Floats  # Of the first column: a bend's or a step's knot.
    second_origins: Floats


class Probes(NamedTuple):
    """What the candidates are multiplied by. The last axis has the rows."""

    vectors: Floats
    weights: Floats  # For the squares and the codes. Empty to leave both out.
    codes: Indices  # A row for each category: a column of `by_code`, or -1.


class Sums(NamedTuple):
    """With a row for each candidate."""

    products: Floats
    squares: Floats
    by_code: Floats


@helper
def _form(dense: Floats, start: int, candidates: Candidates, c: int, values: Floats) -> None:
    x, knot = dense[candidates.first[c], start : start + len(values)], candidates.origins[c]
    if candidates.kinds[c] == PRODUCT:
        y = dense[candidates.second[c], start : start + len(values)]
        origin = candidates.second_origins[c]
        for k in range(len(values)):
            values[k] = (x[k] - knot) * (y[k] - origin)
    elif candidates.kinds[c] == BEND:
        for k in range(len(values)):
            values[k] = x[k] - knot if x[k] > knot else 0.0
    else:
        for k in range(len(values)):
            values[k] = 1.0 if x[k] > knot else 0.0


@helper
def _add_products(u: Floats, v: Floats, vectors: Floats, start: int, sums: Floats) -> None:
    """Two candidates by four vectors at a time. `sums` has a row for `u`, and perhaps for `v`."""
    stop, whole = start + len(u), len(vectors) // 4 * 4
    for i in range(0, whole, 4):
        a, b = vectors[i, start:stop], vectors[i + 1, start:stop]
        c, d = vectors[i + 2, start:stop], vectors[i + 3, start:stop]
        found = block_dots((u, v), (a, b, c, d))
        for row in range(len(sums)):
            for k in range(4):
                sums[row, i + k] += found[4 * row + k]
    for i in range(whole, len(vectors)):
        pair = block_dots((u, v), (vectors[i, start:stop],))
        for row in range(len(sums)):
            sums[row, i] += pair[row]


@kernel(cost=NEVER_IN_PYTHON)
def add_candidate_sums(
    dense: Floats, bounds: Ints, candidates: Candidates, probes: Probes, scratch: Floats, sums: Sums
) -> None:
    """Over the rows in range(*bounds). `scratch` has three rows of a tile."""
    count = len(candidates.kinds)
    for start in range(bounds[0], bounds[1], TILE):
        stop = min(start + TILE, bounds[1])
        for first in range(0, count, 2):
            for c in range(first, min(first + 2, count)):
                values = scratch[c - first, : stop - start]
                _form(dense, start, candidates, c, values)
                if len(probes.weights):
                    weighted = scratch[2, : stop - start]
                    multiply(values, probes.weights[start:stop], weighted)
                    sums.squares[c] += dot(values, weighted)
                    for category in range(len(probes.codes)):
                        add_by_code(sums.by_code[c], probes.codes[category, start:stop], weighted)
            u, v = scratch[0, : stop - start], scratch[1, : stop - start]
            _add_products(u, v, probes.vectors, start, sums.products[first : first + 2])
