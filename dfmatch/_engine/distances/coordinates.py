"""Coordinates in which a distance is the plain one."""

import math
from functools import partial
from typing import NamedTuple

import numpy as np

from dfmatch._columns.covariates import Labels, as_array
from dfmatch._columns.design import MOST_CELLS
from dfmatch._columns.field import Field, is_text
from dfmatch._columns.merging import Distinct
from dfmatch._columns.shards import Held, Shards
from dfmatch._distances import Distance, Euclidean
from dfmatch._engine.distances.whitening import Columns, Whitening
from dfmatch._engine.sample import Sample
from dfmatch._engine.sorting import sort_rows
from dfmatch._engine.threads import run_in_slices
from dfmatch._errors import MatchError
from dfmatch._kernels.distances.points import transform
from dfmatch._types import Floats

MOST_COORDINATES = 1_000
Levels = list[Distinct | None]  # For each of the distance's columns, if it is a category.


def check_coordinate(distance: Distance, field: Field) -> None:
    if isinstance(distance, Euclidean) and is_text(field.dtype) and not field.is_blank:
        raise MatchError(
            f"{field} is {field.dtype}, and Euclidean takes numbers. Use Mahalanobis, which takes "
            "categories too, or match within it with group_by."
        )


def fill_coordinates(distance: Distance, sample: Sample, extra: int) -> tuple[Floats, float]:
    """A point for each of the sample's `rows`, with `extra` blank columns, and their unit."""
    for field in sample.coordinates:  # An expression's types show only now.
        check_coordinate(distance, field.holding(sample.data[field]))
    if isinstance(distance, Euclidean):
        columns = _columns(sample, _levels(sample), as_ranks=False).values
        points = np.zeros((columns.shape[1], len(columns) + extra))
        largest = float(np.abs(columns).max(initial=0))
        # So that the squares neither overflow nor vanish.
        unit = 1.0 if 1e-100 < largest < 1e100 else 2.0 ** (math.frexp(largest)[1] - 1)
        np.divide(columns.T, unit, out=points[:, : len(columns)])
        return points, unit
    known: Basis | None = sample.whole.overview
    levels = known.levels if known else _levels(sample)
    mahalanobis = _columns(sample, levels, as_ranks=distance.ranks)
    if known:
        whitening = known.whitening
        whitening.move(mahalanobis)
    else:
        whitening = Whitening(Held(mahalanobis), is_pooled=not distance.ranks)
    points = np.zeros((mahalanobis.values.shape[1], len(mahalanobis.values) + extra))
    if len(points):
        run_in_slices(transform, len(points), mahalanobis.values, whitening.matrix, points)
    return points, 1.0


class Basis(NamedTuple):
    """Mahalanobis coordinates for any part of a table."""

    levels: Levels
    whitening: Whitening


def basis_of(samples: Shards[Sample]) -> Basis:
    levels = samples.add_up(_levels)
    columns = samples.map(partial(_columns, levels=levels, as_ranks=False))
    return Basis(levels, Whitening(columns, is_pooled=True))


def _levels(sample: Sample) -> Levels:
    return [
        Distinct(np.flatnonzero(np.bincount(values.codes[sample.rows])))
        if isinstance(values, Labels)
        else None
        for values in sample.coordinates.values()
    ]


def _columns(sample: Sample, levels: Levels, *, as_ranks: bool) -> Columns:
    rows, width = sample.rows, sum(len(used.codes) if used else 1 for used in levels)
    if (any(levels) and width > MOST_COORDINATES) or width * len(rows) > MOST_CELLS:
        raise MatchError(
            f"the distance has {width:,} columns of {len(rows):,} rows. The limits are "
            f"{MOST_COORDINATES:,} columns with categories, and {MOST_CELLS:,} numbers. Match "
            "within a large category with group_by, or put it in a propensity score."
        )
    columns, names = np.empty((width, len(rows))), list[str]()
    for (field, values), used in zip(sample.coordinates.items(), levels, strict=True):
        picked = as_array(values)[rows]
        for level in used.codes.tolist() if used else [None]:
            column = columns[len(names)]
            column[:] = picked if level is None else picked == level
            if as_ranks:  # In standard deviations of untied ranks.
                column[:] = _ranks(column) / math.sqrt(len(rows) * (len(rows) + 1) / 12 or 1)
            names.append(str(field))
    return Columns(columns, names, len(sample.treated.rows))


def _ranks(values: Floats) -> Floats:
    """Ties share their mean. The least is 0, which leaves a 0/1 column its zeros."""
    ordered = sort_rows(values)
    firsts = np.flatnonzero(ordered.tie_starts())
    sizes = np.diff(firsts, append=len(values))
    means, ranks = firsts + sizes / 2, np.empty(len(values))
    ranks[ordered.rows] = np.repeat(means - means[:1], sizes)
    return ranks
