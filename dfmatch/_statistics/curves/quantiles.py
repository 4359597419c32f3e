"""Exact quantiles of a model's columns, among the rows that it is fitted on."""

from collections.abc import Sequence
from functools import partial

import numpy as np

from dfmatch._engine.threads import run_together
from dfmatch._statistics.regression.batch import Batch
from dfmatch._statistics.regression.coding import MOST_SUMS
from dfmatch._statistics.regression.matrix import ModelMatrix
from dfmatch._types import Floats, Ints, Numbers

_MOST_PROBES = 1024
_SIGN = np.uint64(1 << 63)


def quantiles(
    matrix: ModelMatrix, places: Sequence[tuple[int, int]], sizes: Ints, shares: Floats
) -> Floats:
    """By linear interpolation, as NumPy's and R's, (places, shares).

    A place is a stratum and a dense column. `sizes` has each stratum's rows.
    """
    last = sizes[[stratum for stratum, _ in places], None] - 1
    below, rest = np.divmod(np.round(last * shares, 6), 1)
    ranks = np.hstack([below, below + (rest > 0)]).astype(np.int64)
    find = _by_sorting if matrix.batches.is_whole else _by_counting
    low, high = np.hsplit(find(matrix, places, ranks), 2)
    found: Floats = low + (high - low) * rest
    return found


def _sorted(batch: Batch, stratum: int, column: int) -> Floats:
    part = slice(*batch.starts[stratum : stratum + 2])
    term = batch.design.terms[batch.layout.dense[column].term]
    values, weights = batch.design.values(term, part.start, part.stop), batch.rows.weights
    return np.sort(values if weights is None else values[weights[part] > 0]).astype(
        np.float64, copy=False
    )


def _by_sorting(matrix: ModelMatrix, places: Sequence[tuple[int, int]], ranks: Ints) -> Floats:
    batch, found = matrix.batches.whole, np.empty(ranks.shape)

    def find(at: int) -> None:
        found[at] = _sorted(batch, *places[at])[ranks[at]]

    run_together([partial(find, at) for at in range(len(places))], batch.height)
    return found


def _by_counting(matrix: ModelMatrix, places: Sequence[tuple[int, int]], ranks: Ints) -> Floats:
    """Shards can only count their values up to some probes. Each pass narrows the search."""
    probes = int(np.clip(MOST_SUMS // 10 // max(ranks.size, 1), 4, _MOST_PROBES))
    bits = probes.bit_length() - 1
    keys = np.zeros(ranks.shape, np.uint64)  # Of the answers: their leading bits so far.
    for shift in range(63 // bits * bits, -1, -bits):
        digits = np.arange(1, 1 << min(bits, 64 - shift), dtype=np.uint64) << np.uint64(shift)

        def count(batch: Batch, keys: Numbers = keys, digits: Numbers = digits) -> Ints:
            columns = (_keys(_sorted(batch, *place)) for place in places)
            return np.array(list(map(np.searchsorted, columns, keys[..., None] + digits)), np.int64)

        passed = np.count_nonzero(matrix.batches.add_up(count) <= ranks[..., None], axis=-1)
        keys = keys + (passed.astype(np.uint64) << np.uint64(shift))
    return np.where(keys >> np.uint64(63), keys ^ _SIGN, ~keys).view(np.float64)


def _keys(values: Floats) -> Numbers:
    """Unsigned integers that sort as the floats do."""
    bits = (values + 0.0).view(np.uint64)
    return np.where(bits >> np.uint64(63), ~bits, bits ^ _SIGN)
