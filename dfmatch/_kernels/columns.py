"""From sets in sorted order to match columns in input order.

A set is named by the index of one of its treated rows. A *row set* holds 32 input rows in the
low half of each word, and the count of all earlier members in the high half. It is small enough
to stay in cache, which an array with a number for each row is not.
"""

import numpy as np

from dfmatch._kernels.compile import helper, kernel
from dfmatch._kernels.machine import count_bits, prefetch
from dfmatch._types import Floats, Indices, Ints

ATT, ATC, ATE = 0, 1, 2
# The columns of `sets`. FIRST_ROW becomes the set's number once the sets are ranked.
TREATED, CONTROLS, A_CONTROL, FIRST_ROW = 0, 1, 2, 3


@helper
def _insert(row_set: Ints, row: int) -> None:
    row_set[row >> 5] |= np.int64(1) << (row & 31)


@helper
def _prepare(row_set: Ints, rows: Indices, k: int) -> None:
    """Fetches the word of a row that comes soon after k, for sets that outgrow the cache."""
    prefetch(row_set, rows[min(k + 32, len(rows) - 1)] >> 5)


@helper
def _count_members(row_set: Ints) -> None:
    total = 0
    for at in range(len(row_set)):
        word = row_set[at]
        row_set[at] = word | (total << 32)
        total += count_bits(word)


@helper
def _rank(row_set: Ints, row: int) -> int:
    word = row_set[row >> 5]
    earlier: int = word >> 32
    return earlier + count_bits(word & ((np.int64(1) << (row & 31)) - 1))


@kernel
def tally_sets(
    x: Floats,
    x_rows: Indices,
    x_set: Indices,
    y: Floats,
    y_set: Indices,
    unit: float,
    sets: Indices,
    mean: Floats,
    largest: Floats,
) -> None:
    for j in range(len(y)):
        s = y_set[j]
        if s >= 0:
            sets[s, CONTROLS] += 1
            sets[s, A_CONTROL] = j
            distance = abs(x[s] - y[j])
            mean[s] += distance * unit
            largest[s] = max(largest[s], distance)
    for i in range(len(x)):
        s = x_set[i]
        if sets[s, TREATED] == 0 or x_rows[i] < sets[s, FIRST_ROW]:
            sets[s, FIRST_ROW] = x_rows[i]
        sets[s, TREATED] += 1
        if s != i:
            distance = abs(x[i] - y[sets[s, A_CONTROL]])
            mean[s] += distance * unit
            largest[s] = max(largest[s], distance)
    for s in range(len(x)):
        pairs = sets[s, TREATED] * sets[s, CONTROLS]
        # Rounding must not lift a mean above its largest term, and so above the caliper.
        mean[s] = min(mean[s] / pairs / unit, largest[s]) if pairs > 1 else largest[s]


@kernel
def number_sets(sets: Indices, first_rows: Ints) -> None:
    for s in range(len(sets)):
        _prepare(first_rows, sets[:, FIRST_ROW], s)
        if sets[s, CONTROLS]:
            _insert(first_rows, sets[s, FIRST_ROW])
    _count_members(first_rows)
    for s in range(len(sets)):
        _prepare(first_rows, sets[:, FIRST_ROW], s)
        if sets[s, CONTROLS]:
            sets[s, FIRST_ROW] = _rank(first_rows, sets[s, FIRST_ROW])


@kernel
def mark_matched(
    x_rows: Indices, x_set: Indices, y_rows: Indices, y_set: Indices, matched: Ints
) -> None:
    for i in range(len(x_rows)):
        if x_set[i] != i:
            _insert(matched, x_rows[i])
    for j in range(len(y_rows)):
        _prepare(matched, y_rows, j)
        if y_set[j] >= 0:
            _insert(matched, y_rows[j])
            _insert(matched, x_rows[y_set[j]])
    _count_members(matched)


@kernel
def scatter_group(
    is_treated: bool,
    rows: Indices,
    set_of: Indices,
    x: Floats,
    y: Floats,
    sets: Indices,
    mean: Floats,
    estimand: int,
    matched: Ints,
    ids: Ints,
    distances: Floats,
    weights: Floats,
    start: int,
    stop: int,
) -> None:
    """With an empty `matched` the outputs have every input row, else the matched rows only."""
    for k in range(start, stop):
        if len(matched):
            _prepare(matched, rows, k)
        s = set_of[k]
        if s < 0 or sets[s, CONTROLS] == 0:
            continue
        treated, controls = sets[s, TREATED], sets[s, CONTROLS]
        at = _rank(matched, rows[k]) if len(matched) else rows[k]
        ids[at] = sets[s, FIRST_ROW]
        if is_treated:
            distances[at] = mean[s] if treated == 1 else abs(x[k] - y[sets[s, A_CONTROL]])
        else:
            distances[at] = abs(x[s] - y[k]) if treated == 1 else mean[s]
        stands_for = (estimand != ATC) * treated + (estimand != ATT) * controls
        weights[at] = stands_for / (treated if is_treated else controls)
