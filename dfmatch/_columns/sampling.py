"""Sampling weights."""

import numpy as np
import polars as pl

from dfmatch._columns.field import Field
from dfmatch._columns.missing import Gaps
from dfmatch._columns.numbers import read_finite
from dfmatch._errors import MatchError
from dfmatch._types import Floats, Mask


def read_sampling_weights(
    field: Field, values: pl.Series, gaps: Gaps, among: Mask | None = None
) -> Floats:
    weights = read_finite(field, values, gaps, among)
    is_negative = (weights < 0) & (weights > -np.inf) & (True if among is None else among)
    if is_negative.any():
        raise MatchError(
            f"{field} has {np.count_nonzero(is_negative)} negative weights, such as "
            f"{float(weights[is_negative][0]):g}. If that is a code for 'unknown', make it a "
            "missing value. Otherwise, check that this is the column of weights."
        )
    return weights
