"""Every distance between the rows of a frame, as the definitions have it."""

import numpy as np
import polars as pl
from scipy.spatial.distance import cdist
from scipy.stats import rankdata

from dfmatch import Euclidean


def distance_matrix(frame, distance):
    columns = []
    for column in frame.select(distance.columns):
        is_category = column.dtype == pl.String
        columns += [column == level for level in column.unique()] if is_category else [column]
    x = (
        np.array([column.to_numpy() for column in columns], float)
        .reshape(len(columns), frame.height)
        .T
    )
    if isinstance(distance, Euclidean):
        return cdist(x, x)
    n, treated = len(x), frame["t"].to_numpy()
    x = rankdata(x, axis=0) if distance.ranks and n else x
    parts = [x] if distance.ranks else [x[treated], x[~treated]]
    centred = np.vstack([x[:0], *(own - own.mean(axis=0) for own in parts if len(own))])
    varies = np.abs(centred).max(axis=0, initial=0) > 1e-13 * np.abs(x).max(axis=0, initial=0)
    if not varies.any() or (n == 2 and not distance.ranks):
        return np.zeros((n, n))
    x, centred = x[:, varies], centred[:, varies]
    lengths = np.linalg.norm(centred, axis=0)
    correlations = (centred / lengths).T @ (centred / lengths)
    deviations = np.sqrt(n * (n + 1) / 12) if distance.ranks else lengths / np.sqrt(n - 2)
    values, vectors = np.linalg.eigh(correlations)
    points = x / deviations @ (vectors[:, values > 1e-9] / np.sqrt(values[values > 1e-9]))
    return cdist(points, points)
