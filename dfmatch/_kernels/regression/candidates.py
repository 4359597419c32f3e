"""Sums over terms that a model might add. Each is formed for a tile of rows, and never stored."""

from typing import NamedTuple

from dfmatch._kernels.compiler.decorators import helper, kernel, summing_helper
from dfmatch._kernels.regression.equations import TILE, dot
from dfmatch._types import Floats, Indices, Ints

PRODUCT, BEND, STEP = range(3)


class Candidates(NamedTuple):
    kinds: Ints
    first: Ints  # A dense column.
    second: Ints  # A product's other one.
    knots: Floats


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
    x, knot = dense[candidates.first[c], start : start + len(values)], candidates.knots[c]
    if candidates.kinds[c] == PRODUCT:
        y = dense[candidates.second[c], start : start + len(values)]
        for k in range(len(values)):
            values[k] = x[k] * y[k]
    elif candidates.kinds[c] == BEND:
        for k in range(len(values)):
            values[k] = x[k] - knot if x[k] > knot else 0.0
    else:
        for k in range(len(values)):
            values[k] = 1.0 if x[k] > knot else 0.0


@summing_helper
def _weighted_squares(values: Floats, weights: Floats) -> float:
    total = 0.0
    for k in range(len(values)):
        total += values[k] * values[k] * weights[k]
    return total


@summing_helper
def _add_products(u: Floats, v: Floats, vectors: Floats, start: int, sums: Floats) -> None:
    """Two candidates by four vectors at a time. `sums` has a row for `u`, and perhaps for `v`."""
    stop, whole = start + len(u), len(vectors) // 4 * 4
    for i in range(0, whole, 4):
        a, b = vectors[i, start:stop], vectors[i + 1, start:stop]
        c, d = vectors[i + 2, start:stop], vectors[i + 3, start:stop]
        ua = ub = uc = ud = va = vb = vc = vd = 0.0
        for k in range(len(u)):
            ua, ub, uc, ud = ua + u[k] * a[k], ub + u[k] * b[k], uc + u[k] * c[k], ud + u[k] * d[k]
            va, vb, vc, vd = va + v[k] * a[k], vb + v[k] * b[k], vc + v[k] * c[k], vd + v[k] * d[k]
        found = (ua, ub, uc, ud), (va, vb, vc, vd)
        for row in range(len(sums)):
            for k in range(4):
                sums[row, i + k] += found[row][k]
    for i in range(whole, len(vectors)):
        sums[0, i] += dot(u, vectors[i, start:stop])
        sums[len(sums) - 1, i] += dot(v, vectors[i, start:stop]) if len(sums) > 1 else 0.0


@kernel
def add_candidate_sums(
    dense: Floats, bounds: Ints, candidates: Candidates, probes: Probes, scratch: Floats, sums: Sums
) -> None:
    """Over the rows in range(*bounds). `scratch` has two rows of a tile."""
    count = len(candidates.kinds)
    for start in range(bounds[0], bounds[1], TILE):
        stop = min(start + TILE, bounds[1])
        for first in range(0, count, 2):
            for c in range(first, min(first + 2, count)):
                values = scratch[c - first, : stop - start]
                _form(dense, start, candidates, c, values)
                if len(probes.weights):
                    weights = probes.weights[start:stop]
                    sums.squares[c] += _weighted_squares(values, weights)
                    for category in range(len(probes.codes)):
                        codes, totals = probes.codes[category, start:stop], sums.by_code[c]
                        for k in range(len(values)):
                            if codes[k] >= 0:
                                totals[codes[k]] += values[k] * weights[k]
            u, v = scratch[0, : stop - start], scratch[1, : stop - start]
            _add_products(u, v, probes.vectors, start, sums.products[first : first + 2])
