"""The columns of a Cox model of leaving or of an event, and a weak prior on their coefficients."""

from typing import NamedTuple

import numpy as np

from dfmatch._columns.design import Design, check_size
from dfmatch._statistics.dense import standardised
from dfmatch._types import Floats


class CoxTerms(NamedTuple):
    x: Floats  # (p, n), and standardised.
    ridge: Floats  # (p, p)


def cox_terms(design: Design) -> CoxTerms:
    """The prior gives a log hazard ratio an SD of 1.

    That is for one SD of a number, or between any two levels of a category or a flag. It weighs
    about as much as one event, and keeps a rare code from being fitted perfectly.
    """
    columns, sizes = [], []
    for term in design.terms:
        values = design.values(term)
        levels = [None] if term.levels is None else np.flatnonzero(np.bincount(values))[1:]
        columns += [(values, level) for level in levels]
        sizes.append(len(levels))
    check_size(len(columns), len(columns) * len(values))
    x, contrasts = np.empty((len(columns), len(values))), np.ones(len(columns))
    for at, (values, level) in enumerate(columns):
        x[at] = standardised(values if level is None else values == level)
        contrasts[at] = _contrast(x[at])
    ridge, start = np.zeros((len(columns), len(columns))), 0
    for size in sizes:
        block = slice(start, start := start + size)
        # Every level has the same prior, so it does not matter which one is the reference.
        ridge[block, block] = 2 * (np.eye(size) - 1 / (size + 1))
    return CoxTerms(x, ridge * np.outer(contrasts, contrasts))


def _contrast(column: Floats) -> float:
    """The gap between its values if it has just two, and else its SD."""
    low, high = column.min(), column.max()
    has_two_values = not ((column > low) & (column < high)).any()
    return float(high - low) if has_two_values else 1.0
