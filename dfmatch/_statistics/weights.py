"""Weights from a score, and their cap. Arrays are (n,), and may be in shards."""

import numpy as np

from dfmatch._columns.shards import by_row
from dfmatch._statistics.sums import sum_by
from dfmatch._types import Floats, Ints, Mask, Numbers, WeightEstimand


def score_weights(scores: Floats, is_treated: Mask, estimand: WeightEstimand) -> Floats:
    """h / e for a treated row, and h / (1 - e) for a control (Li, Morgan and Zaslavsky 2018).

    h is e for the ATT, 1 - e for the ATC, 1 for the ATE, and e (1 - e) for the ATO.
    """
    others = 1 - scores
    if estimand == "ATO":
        return np.where(is_treated, others, scores)
    tilts: Floats | float = {"ATT": scores, "ATC": others}.get(estimand, 1.0)
    return tilts / np.where(is_treated, scores, others)


def arm_weights(scores: Floats, arms: Numbers, estimand: WeightEstimand) -> Floats:
    """h / e_k for a row in arm k, from `scores` by arm and row (Li and Li 2019).

    h is 1 for the ATE. For the ATO, 1 / h is the sum of every 1 / e_j.
    """
    own: Floats = np.take_along_axis(scores, arms[None], 0)[0]
    with np.errstate(divide="ignore", over="ignore"):
        return 1 / (own if estimand == "ATE" else (own / scores).sum(axis=0))


def target_weights(is_treated: Mask, estimand: WeightEstimand) -> Floats:
    """1 for the rows that the ATT, ATC or ATE is about, and else 0."""
    return np.where(is_treated, float(estimand != "ATC"), float(estimand != "ATT"))


def group_quantiles(values: Floats, groups: Ints, counts: Floats, share: float) -> Floats:
    """Of positive values, between the two nearest ranks as R's and NumPy's default is."""
    place = share * np.maximum(counts - 1, 0)
    low, high = (_ranked(values, groups, end(place)) for end in (np.floor, np.ceil))
    return low + (high - low) * (place % 1)


def _ranked(values: Floats, groups: Ints, ranks: Floats) -> Floats:
    """Positive floats sort as their bits do, so counts find those bits a few at a time."""
    count, width = len(ranks), 8 if len(ranks) <= 20_000 else 2
    bits, found = by_row(lambda part: part.view(np.int64), values), np.zeros(count, np.int64)
    for shift in range(64 - width, -1, -width):
        digits = (bits >> shift) - by_row((found << width).take, groups)
        is_left, cells = (digits >> width) == 0, (groups << width) + (digits & (2**width - 1))
        totals = sum_by(cells, is_left, count << width).reshape(count, 2**width)
        is_below = totals.cumsum(axis=1, dtype=np.float64) <= ranks[:, None]
        ranks = ranks - (totals * is_below).sum(axis=1)
        found = (found << width) + is_below.sum(axis=1, dtype=np.int64) % 2**width
    return found.view(np.float64)
