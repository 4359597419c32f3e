"""Predictive mean matching (van Buuren 2018, Flexible Imputation of Missing Data, 3.4)."""

import numpy as np
from numpy.random import Generator

from dfmatch._engine.sorting import sort_rows
from dfmatch._statistics.dense import inverse_root
from dfmatch._statistics.imputation.posterior import Rows, predictions
from dfmatch._types import Floats, Indices, Ints, Mask

DONORS = 5
ROWS_FOR_A_TERM = 3  # With fewer, a model mostly fits noise.
_DIGITS = 9  # Predictions that agree to so many are tied.


def nearest_donors(donors: Floats, recipients: Floats, rng: Generator) -> Ints:
    """For each recipient's prediction, the position of one of the nearest five donors' at random.

    All the donors that tie with the chosen one have a chance too, by a Bayesian bootstrap. Or else
    five people would fill every gap in their cell of a table.
    """
    values, order, _ = sort_rows(donors.round(_DIGITS))
    places = np.searchsorted(values, recipients)
    # The nearest are a run, which starts one place earlier for each nearer donor on its left.
    count, starts = min(DONORS, len(values)), places.copy()
    padded = np.pad(values, count, constant_values=(-np.inf, np.inf))
    for step in range(count):
        below, above = padded[places + count - 1 - step], padded[places + 2 * count - 1 - step]
        starts -= recipients - below < above - recipients
    chosen, margin = starts + rng.integers(0, count, len(starts), np.int64), 2 * 10.0**-_DIGITS
    is_tied = (padded[chosen + count + 1] - values[chosen] <= margin) | (
        values[chosen] - padded[chosen + count - 1] <= margin
    )
    if is_tied.any():
        tied = values[chosen[is_tied]]
        low, high = np.searchsorted(values, [tied - margin, tied + margin])
        chances = np.append(0, np.cumsum(rng.standard_exponential(len(values)), dtype=np.float64))
        drawn = np.searchsorted(chances, rng.uniform(chances[low], chances[high]), "right")
        chosen[is_tied] = np.minimum(drawn, high) - 1
    return np.asarray(order[chosen], np.int64)


def donors_of_levels(donors: Rows, levels: Indices, recipients: Rows, rng: Generator) -> Ints:
    """The same for a category.

    One score cannot tell three levels apart. So the levels are halved, a match on the half says
    which one a recipient is in, and that half is halved again.
    """
    chosen = np.empty(len(recipients.x), np.int64)
    waiting = [tuple(np.arange(len(rows.x), dtype=np.int64) for rows in (donors, recipients))]
    while waiting:
        known, unknown = waiting.pop()
        if len(known) < ROWS_FOR_A_TERM * donors.x.shape[1] or not np.ptp(levels[known]):
            chosen[unknown] = rng.choice(known, len(unknown))
            continue
        is_upper, goes_up = _halves(donors.of(known), levels[known], recipients.of(unknown), rng)
        for side in (False, True):
            if (goes_up == side).any():
                waiting.append((known[is_upper == side], unknown[goes_up == side]))
    return chosen


def _halves(donors: Rows, levels: Indices, recipients: Rows, rng: Generator) -> tuple[Mask, Mask]:
    """Which of the donors, and which of the recipients, are in the upper half of the levels."""
    gram = donors.x.T @ donors.x
    is_upper = _upper_half(donors.x, levels, gram)
    scores = predictions(donors, is_upper.astype(np.float64), recipients, gram, rng)
    return is_upper, is_upper[nearest_donors(*scores, rng)]


def _upper_half(x: Floats, levels: Indices, gram: Floats) -> Mask:
    """Of the levels along their first discriminant (Fisher 1936), which X predicts best."""
    _, codes, counts = np.unique(levels, return_inverse=True, return_counts=True)
    means = np.column_stack([np.bincount(codes, column) for column in x.T]) / counts[:, None]
    means = (means - counts @ means / len(x)) @ inverse_root(gram)[0]
    scores = means @ np.linalg.eigh((means.T * counts) @ means)[1][:, -1]
    order = np.argsort((scores * np.sign(scores[0])).round(_DIGITS), kind="stable")
    below = np.cumsum(counts[order], dtype=np.int64)[:-1]
    is_upper: Mask = (np.argsort(order) > np.abs(2 * below - len(x)).argmin())[codes]
    return is_upper
