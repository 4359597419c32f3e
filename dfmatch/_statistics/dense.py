"""Columns for the models that hold their matrix whole."""

import numpy as np

from dfmatch._types import Floats, Indices, Numbers

_NO_SPREAD = 1e-10  # Of the largest eigenvalue.


def standardised(values: Numbers) -> Floats:
    """To mean 0 and variance 1, or to 0 if they are all the same."""
    numbers: Floats = np.subtract(values, values[0], dtype=np.float64)
    numbers /= max(numbers.max(), -numbers.min()) or 1  # Or the squares might overflow.
    numbers -= numbers.mean()
    numbers /= np.sqrt(numbers @ numbers / len(numbers)) or 1
    return numbers


def by_appearance(codes: Numbers) -> Indices:
    """Levels renumbered from 0, so that neither their labels nor unused ones can matter."""
    _, firsts, places = np.unique(codes, return_index=True, return_inverse=True)
    numbers: Indices = np.argsort(np.argsort(firsts)).astype(np.int32)[places]
    return numbers


def inverse_root(gram: Floats) -> tuple[Floats, int]:
    """The symmetric R for which R R is the pseudo-inverse of a matrix, and its rank."""
    values, vectors = np.linalg.eigh(gram)
    is_kept = values > _NO_SPREAD * values.max(initial=0)
    kept = vectors[:, is_kept]
    return (kept / np.sqrt(values[is_kept])) @ kept.T, kept.shape[1]
