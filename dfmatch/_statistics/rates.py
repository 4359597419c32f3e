"""Events over time at risk."""

from typing import cast

import numpy as np

from dfmatch._statistics.estimate import Estimate, Outcomes
from dfmatch._statistics.means import log_risk_ratio
from dfmatch._types import Floats


def rates(y: Outcomes) -> Estimate:
    """r = sum(w y) / sum(w t) in each group, (S, 2). A row's influence is w (y - r t) / sum(w t).

    That is a Poisson model on the treatment alone, with the offset log(t), in which a row's
    leverage is w t / sum(w t).
    """
    exposures = y.weights * (y.staying.exposures() if y.staying else cast(Floats, y.times))
    events = y.weights * (y.values * y.staying.last if y.staying else y.values)
    totals = y.total(exposures)
    found, of_row = y.total(events) / totals, y.of_group(totals)
    influence = (events - y.of_group(found) * exposures) / of_row
    return Estimate(found, influence, np.full(y.stratum_count, 2, np.int64), exposures / of_row)


def log_rate_ratio(y: Outcomes, _: Estimate) -> Estimate:
    """log(r1 / r0)."""
    return log_risk_ratio(y, rates(y))


def end_of_follow_up(y: Outcomes) -> Floats:
    """Each stratum's mean time plus two SDs, (S,). Unlike the longest, no one row decides it."""
    times = cast(Floats, y.times)
    weight, first, second = (
        y.total(values).sum(axis=1)
        for values in (y.weights, y.weights * times, y.weights * times * times)
    )
    mean = first / weight
    ends: Floats = mean + 2 * np.sqrt(np.maximum(second / weight - mean**2, 0))
    return ends
