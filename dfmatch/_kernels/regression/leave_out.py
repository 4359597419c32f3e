"""What leaving out a cluster does to a least squares fit, with no refit.

The residuals u that its rows have in the fit without it solve (I - H) u = r, where H is the
cluster's block of the hat matrix. Conjugate gradients need only products with H, which cost the
rows times the columns. They also serve where the cluster alone decides a coefficient.
"""

from typing import NamedTuple

from dfmatch._kernels.arrays import square, widen
from dfmatch._kernels.compiler.costs import Cost
from dfmatch._kernels.compiler.decorators import helper, kernel
from dfmatch._kernels.compiler.lanes import dot
from dfmatch._kernels.vectors import add_multiple
from dfmatch._types import Floats, Indices, Ints


class Whitened(NamedTuple):
    """x_i' (X'WX)^-1 x_j is rows[i] . rows[j], plus their intercept's variance if they share it."""

    rows: Floats
    levels: Indices
    level_variances: Floats
    roots: Floats  # Of the rows' weights.


class Vectors(NamedTuple):
    """The first four are by row."""

    solution: Floats
    rest: Floats  # It starts as the residuals times `roots`.
    direction: Floats
    image: Floats  # It ends as the fall in each row's prediction, once its cluster is left out.
    slopes: Floats
    intercepts: Floats  # Zeros.


@helper
def _predict(x: Whitened, members: Indices, values: Floats, v: Vectors) -> None:
    """image = X (X'WX)^-1 X' sqrt(W) values, for the members."""
    for j in range(len(v.slopes)):
        v.slopes[j] = 0.0
    for k in range(len(members)):
        i = widen(members[k])
        weight, row = x.roots[i] * values[i], x.rows[i]
        v.intercepts[x.levels[i]] += weight * x.level_variances[x.levels[i]]
        add_multiple(v.slopes, weight, row)
    for k in range(len(members)):
        i = widen(members[k])
        v.image[i] = dot(x.rows[i], v.slopes) + v.intercepts[x.levels[i]]
    for k in range(len(members)):
        v.intercepts[x.levels[members[k]]] = 0.0


@kernel(cost=Cost(40), compile_seconds=1)
def leave_out_clusters(x: Whitened, rows: Indices, starts: Ints, v: Vectors) -> None:
    """Cluster c has rows[starts[c]:starts[c + 1]]."""
    for c in range(len(starts) - 1):
        members, squares = rows[starts[c] : starts[c + 1]], 0.0
        for k in range(len(members)):
            i = widen(members[k])
            v.solution[i], v.direction[i] = 0.0, v.rest[i]
            squares += square(v.rest[i])
        enough = 1e-22 * squares
        for _ in range(min(len(members), 200) + 2):
            if squares <= enough:
                break
            _predict(x, members, v.direction, v)
            curvature = length = 0.0
            for k in range(len(members)):
                i = widen(members[k])
                v.image[i] = v.direction[i] - x.roots[i] * v.image[i]
                curvature += v.direction[i] * v.image[i]
                length += square(v.direction[i])
            if curvature <= 1e-9 * length:  # Only these rows could show this direction.
                break
            step, earlier, squares = squares / curvature, squares, 0.0
            for k in range(len(members)):
                i = widen(members[k])
                v.solution[i] += step * v.direction[i]
                v.rest[i] -= step * v.image[i]
                squares += square(v.rest[i])
            for k in range(len(members)):
                i = widen(members[k])
                v.direction[i] = v.rest[i] + squares / earlier * v.direction[i]
        _predict(x, members, v.solution, v)
