"""Whether it does harm that some people can hardly be followed."""

import numpy as np

from dfmatch._statistics.sums import sum_by
from dfmatch._types import Floats, Ints, Mask

# Late entrants to a registry seldom differ by this much, and the frail do.
LEAST_RATIO, LEAST_EVIDENCE = 2.5, 3
_SUDDEN, _ROWS_LOOKED_AT, _STEPS_LOOKED_AT = 0.3, 200, 200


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


def leave_on_a_date(times: Floats, hazards: Floats, risks: Floats, unreached: Floats) -> bool:
    """Whether most such people stay until a time of their own, as when the study closes.

    G is then still 0.9 at 30% of the time at which it passes 0.1. Under a steady hazard, that is at
    5%. `hazards` is H by period, at the start and after each of `times`. `risks` is exp(x'b).
    """
    rows = np.flatnonzero(unreached)
    rows = rows[:: len(rows) // _ROWS_LOOKED_AT + 1]
    steps = np.unique(np.linspace(0, len(times), _STEPS_LOOKED_AT).astype(np.int64))
    staying, times = np.exp(-hazards[:, steps].T @ risks[:, rows]), np.append(0, times)[steps]
    still_there = times[(staying >= 0.9).sum(axis=0) - 1]
    all_but_gone = times[(staying > 0.1).sum(axis=0).clip(max=len(steps) - 1)]
    is_sudden = still_there > _SUDDEN * all_but_gone
    return bool(unreached[rows] @ is_sudden > unreached[rows].sum() / 2)
