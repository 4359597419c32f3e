"""From an edge cover to sets with one row on one side."""

from dfmatch._kernels.arrays import Sets
from dfmatch._kernels.compiler.decorators import kernel
from dfmatch._types import Indices


@kernel()
def name_sets(edges: Indices, degree: Indices, sets: Sets) -> None:
    """Drops each edge that both its ends can spare, which leaves stars. Such an edge costs 0."""
    x_set, y_set = sets
    for k in range(len(edges)):
        degree[edges[k, 0]] += 1
        degree[edges[k, 1]] += 1
    for k in range(len(edges)):
        j, p = edges[k, 0], edges[k, 1]
        if degree[j] > 1 and degree[p] > 1:
            degree[j] -= 1
            degree[p] -= 1
        elif y_set[j] < 0:
            y_set[j] = p - len(y_set)
        else:
            x_set[p - len(y_set)] = y_set[j]
