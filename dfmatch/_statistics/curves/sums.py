"""One pass over the rows, which multiplies each candidate by some vectors.

A model has each column itself, so no test changes if a product's columns are measured from other
origins. From its commonest value, a rare diagnosis is 0 in most rows, and its products skip those.
"""

import math
from collections.abc import Callable, Iterator, Mapping
from functools import partial, reduce
from typing import NamedTuple

import numpy as np

from dfmatch._columns.merging import merged
from dfmatch._engine.threads import run_together, stop_if_cancelled
from dfmatch._kernels.regression.blocks import Block
from dfmatch._kernels.regression.candidates import (
    PRODUCT,
    Candidates,
    Probes,
    Sums,
)
from dfmatch._statistics.curves.multiplying import add_sums
from dfmatch._statistics.regression.batch import KEPT_CELLS, PRODUCTS_IN_A_ROW, Batch
from dfmatch._statistics.regression.coding import Scaling
from dfmatch._statistics.regression.matrix import ModelMatrix
from dfmatch._types import Floats, Ints, Mask

_SAMPLED = 400
# In products of two numbers: to form a candidate's value, to copy a number, and to make a call.
_TO_FORM, _TO_COPY, _TO_CALL = 10, 25, 500_000
_MOST_IN_A_CALL, _LONG_BLOCK = 128, 12_000


class Origins(NamedTuple):
    """For each dense column, as it is scaled."""

    values: Floats
    shares: Floats  # Of the rows, about, that have another value.


def origins_of(matrix: ModelMatrix) -> Origins:
    """The medians of a sample. Shards and small strata keep their centres."""
    dense, scaling = matrix.coding.layout.dense, matrix.scaling
    if matrix.coding.count > 1 or not matrix.batches.is_whole or not dense:
        return Origins(np.zeros(len(dense)), np.ones(len(dense)))
    batch = matrix.batches.whole
    sample = batch.design.part(0, batch.height, batch.height // _SAMPLED | 1)
    columns = [(sample.values(sample.terms[term]), level) for term, level in dense]
    table = np.array([own if level is None else own == level for own, level in columns], np.float64)
    medians = np.sort(table)[:, table.shape[1] // 2]
    shares = (table != medians[:, None]).mean(axis=1)
    return Origins((medians - scaling.centres[0]) * scaling.factors[0], shares)


def with_long_blocks(batch: Batch) -> Batch:
    """A wide model's blocks are so short that the calls would cost more than the sums."""
    most = min(_LONG_BLOCK, KEPT_CELLS // max(len(batch.layout.dense), 1))
    rows = math.ceil(batch.height / math.ceil(batch.height / most))  # All about as long.
    return batch if batch.block_rows >= rows else Batch(batch.coding, batch.rows, rows)


class _Bundle(NamedTuple):
    """Candidates that go in one call. They are 0 wherever the `pivot` is at its origin."""

    stratum: int
    places: Ints
    candidates: Candidates
    pivot: int | None


def candidate_sums(
    candidates: Mapping[int, Candidates],
    origins: Origins,
    scaling: Scaling,
    batch: Batch,
    widths: Callable[[int], tuple[int, int]],
    probes_of: Callable[[Block, slice | Ints], Probes],
) -> dict[int, Sums]:
    """By stratum. `widths` gives a stratum's number of vectors, and of codes."""
    bundles = [
        _Bundle(at, places, Candidates._make(part[places] for part in listed), pivot)
        for at, listed in candidates.items()
        for places, pivot in _bundled(listed, origins.shares, widths(at)[0], batch.block_rows)
    ]
    products = sum(len(own.places) * (widths(own.stratum)[0] + _TO_FORM) for own in bundles)
    work = batch.block_rows * products // PRODUCTS_IN_A_ROW * (batch.count == 1)

    def zeros(at: int, count: int) -> Sums:
        vectors, codes = widths(at)
        return Sums(np.zeros((count, vectors)), np.zeros(count), np.zeros((count, codes)))

    def start() -> list[Sums]:
        return [zeros(bundle.stratum, len(bundle.places)) for bundle in bundles]

    def add(found: list[Sums], block: Block, rows: slice) -> None:
        places = np.arange(rows.start, rows.stop, dtype=np.int64)
        probes = probes_of(block, rows)
        if batch.count == len(probes.vectors) == 1:  # A term that enters is often mostly 0.
            is_used = probes.vectors[0] != 0
            if (share := is_used.mean()) * _TO_COPY * len(block.dense) < (1 - share) * products:
                block, places = _in_rows(is_used, block), places[is_used]
                probes = probes_of(block, places)

        def one(bundle: _Bundle, sums: Sums) -> None:
            stop_if_cancelled()
            own, probed = block, probes
            if (pivot := bundle.pivot) is not None:
                is_used = block.dense[pivot, : len(places)] != origins.values[pivot]
                own = _in_rows(is_used, block)
                probed = probes_of(own, places[is_used])
            add_sums(own.dense, own.bounds[bundle.stratum :][:2], bundle.candidates, probed, sums)

        run_together([partial(one, *own) for own in zip(bundles, found, strict=True)], work)

    plain = scaling._replace(bases={}) if scaling.bases else scaling
    parts = batch.each_block(plain, start, add)
    totals = {at: zeros(at, len(listed.kinds)) for at, listed in candidates.items()}
    for bundle, *own in zip(bundles, *parts, strict=True):
        for whole, part in zip(totals[bundle.stratum], reduce(merged, own), strict=True):
            whole[bundle.places] = part
    return totals


def _bundled(
    listed: Candidates, shares: Floats, vectors: int, rows: int
) -> Iterator[tuple[Ints, int | None]]:
    """Products go with their rarer column, if copying its rows costs less than it saves."""
    pivots = np.where(shares[listed.first] <= shares[listed.second], listed.first, listed.second)
    pivots[listed.kinds != PRODUCT] = len(shares)
    costs = np.bincount(pivots, minlength=len(shares) + 1)[:-1] * (vectors + _TO_FORM)
    is_worth = (1 - shares) * costs > shares * _TO_COPY * len(shares) + _TO_CALL / rows
    others = np.flatnonzero(~np.append(is_worth, False)[pivots])
    for start in range(0, len(others), _MOST_IN_A_CALL):
        yield others[start : start + _MOST_IN_A_CALL], None
    for pivot in np.flatnonzero(is_worth).tolist():
        yield np.flatnonzero(pivots == pivot), pivot


def _in_rows(is_used: Mask, block: Block) -> Block:
    """Of a block that has one stratum."""
    rows = np.flatnonzero(is_used)
    parts = (own.take(rows, -1, mode="clip") if own.shape[-1] else own for own in block[:3])
    return Block._make([*parts, np.array([0, len(rows)], np.int64)])
