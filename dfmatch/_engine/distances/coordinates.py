"""Coordinates in which a distance is the plain one."""

import math

import numpy as np

from dfmatch._columns.covariates import Labels, as_array
from dfmatch._columns.design import MOST_CELLS
from dfmatch._columns.field import Field, is_text
from dfmatch._distances import Distance, Euclidean, Mahalanobis
from dfmatch._engine.sample import Sample
from dfmatch._engine.sorting import sort_rows
from dfmatch._engine.threads import run_in_slices
from dfmatch._errors import MatchError, warn
from dfmatch._kernels.distances.points import transform
from dfmatch._types import Floats, Indices

MOST_COORDINATES = 1_000
_COLLINEAR = 1e-10  # An eigenvalue of the correlations, as a share of the largest.


def check_coordinate(distance: Distance, field: Field) -> None:
    if isinstance(distance, Euclidean) and is_text(field.dtype) and not field.is_blank:
        raise MatchError(
            f"{field} is {field.dtype}, and Euclidean takes numbers. Use Mahalanobis, which takes "
            "categories too, or match within it with group_by."
        )


def fill_coordinates(
    distance: Distance, sample: Sample, rows: Indices, extra: int
) -> tuple[Floats, float]:
    """A point for each of `rows`, with `extra` columns left blank, and their unit."""
    for field in sample.coordinates:  # An expression's types show only now.
        check_coordinate(distance, field.holding(sample.data[field]))
    columns, names = _columns(sample, rows, isinstance(distance, Mahalanobis) and distance.ranks)
    points = np.zeros((len(rows), len(columns) + extra))
    if isinstance(distance, Euclidean):
        largest = float(np.abs(columns).max(initial=0))
        unit = (
            1.0 if 1e-100 < largest < 1e100 else 2.0 ** (math.frexp(largest)[1] - 1)
        )  # For the squares.
        np.divide(columns.T, unit, out=points[:, : len(columns)])
        return points, unit
    if len(rows):
        groups = (
            [slice(None)]
            if distance.ranks
            else [slice(len(sample.treated.rows)), slice(len(sample.treated.rows), None)]
        )
        run_in_slices(transform, len(rows), columns, _whitening(columns, names, groups), points)
    return points, 1.0


def _columns(sample: Sample, rows: Indices, as_ranks: bool) -> tuple[Floats, list[str]]:
    levels = {
        field: np.flatnonzero(np.bincount(values.codes[rows])).tolist()
        for field, values in sample.coordinates.items()
        if isinstance(values, Labels)
    }
    width = len(sample.coordinates) - len(levels) + sum(map(len, levels.values()))
    if (levels and width > MOST_COORDINATES) or width * len(rows) > MOST_CELLS:
        raise MatchError(
            f"the distance has {width:,} columns of {len(rows):,} rows. The limits are "
            f"{MOST_COORDINATES:,} columns with categories, and {MOST_CELLS:,} numbers. Match "
            "within a large category with group_by, or put it in a propensity score."
        )
    columns, names = np.empty((width, len(rows))), list[str]()
    for field, values in sample.coordinates.items():
        own = as_array(values)[rows]
        for level in levels.get(field, [None]):
            column = columns[len(names)]
            column[:] = own if level is None else own == level
            if as_ranks:  # In standard deviations of untied ranks.
                column[:] = _ranks(column) / math.sqrt(len(rows) * (len(rows) + 1) / 12 or 1)
            names.append(str(field))
    return columns, names


def _ranks(values: Floats) -> Floats:
    """Ties share their mean. The least is 0, which leaves a 0/1 column its zeros."""
    ordered = sort_rows(values)
    firsts = np.flatnonzero(ordered.tie_starts())
    sizes = np.diff(firsts, append=len(values))
    means, ranks = firsts + sizes / 2, np.empty(len(values))
    ranks[ordered.rows] = np.repeat(means - means[:1], sizes)
    return ranks


def _whitening(columns: Floats, names: list[str], groups: list[slice]) -> Floats:
    """The symmetric root of the pseudo-inverse, taken on correlations so that units cannot matter.

    With one group, the columns are ranks and keep their scale. It moves and scales them in place.
    """
    is_pooled = len(groups) > 1
    for column in columns if is_pooled else ():
        low, high = column.min(), column.max()
        column *= 2.0 ** -max(math.frexp(max(-low, high))[1], -1000)
        column -= column.min()
    products = np.zeros((len(columns),) * 2)
    for group in filter(np.size, (columns[:, own] for own in groups)):
        offsets = group - group[:, :1]  # So a constant has no variance at all.
        offsets -= offsets.mean(axis=1, keepdims=True)
        products += offsets @ offsets.T
    lengths = np.sqrt(np.diag(products))
    varies = lengths > 0
    if columns.shape[1] >= 10 and (parting := np.flatnonzero(~varies & columns.any(axis=1))).size:
        warn(
            f"{names[parting[0]]} parts the groups and does not vary within them, so it counts for "
            "nothing in the distance, and no pair can agree on it. Leave it out, if it is no "
            "confounder."
        )
    matrix, block = np.zeros(products.shape), np.ix_(varies, varies)
    if varies.any():
        values, vectors = np.linalg.eigh(products[block] / lengths[varies] / lengths[varies, None])
        kept = values > _COLLINEAR * values[-1]
        matrix[block] = (vectors[:, kept] / np.sqrt(values[kept])) @ vectors[:, kept].T
        if is_pooled:
            matrix[varies] *= math.sqrt(columns.shape[1] - 2) / lengths[varies, None]
    return matrix
