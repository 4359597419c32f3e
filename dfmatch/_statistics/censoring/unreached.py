"""Whether the people who can hardly be followed are unlike the others in their risk."""

import numpy as np

from dfmatch._statistics.sums import sum_by
from dfmatch._types import Floats, Ints, Mask

# Late entrants to a registry seldom differ by this much, and the frail do.
LEAST_RATIO, LEAST_EVIDENCE = 2.5, 3


def differ_in_hazard(places: Ints, has_event: Mask, weights: Floats, unreached: Floats) -> bool:
    """By the events O that they had while followed, and those E of the log-rank test (Peto 1972).

    `unreached` is each row's part in those people. Their O / E must be far from the others', and
    O - E far from 0 against its variance, which is about E E' / (E + E').
    """
    count = int(places.max()) + 1
    at_risk = np.cumsum(sum_by(places, weights, count)[::-1], dtype=np.float64)[::-1]
    hazards = np.cumsum(sum_by(places, weights * has_event, count) / at_risk, dtype=np.float64)
    parts = np.array([unreached, 1 - unreached]) * weights
    observed, expected = parts @ has_event, parts @ hazards[places]
    if not expected.all():
        return False
    theirs, others = observed / expected
    evidence = abs(observed[0] - expected[0]) / np.sqrt(expected.prod() / expected.sum())
    return bool(
        max(theirs, others) > LEAST_RATIO * min(theirs, others) and evidence > LEAST_EVIDENCE
    )
