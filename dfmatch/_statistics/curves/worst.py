"""The candidate that a logistic model misses most."""

from typing import NamedTuple

import numpy as np

from dfmatch._statistics.curves.candidates import GroupCounts, first_candidates
from dfmatch._statistics.curves.score_tests import CandidatePasses
from dfmatch._statistics.curves.terms import Curve, with_curves
from dfmatch._statistics.regression.fit import Fit
from dfmatch._statistics.regression.projection import Projection
from dfmatch._types import Floats

_MOST_ROUNDS = 12


class Missed(NamedTuple):
    curve: Curve
    statistic: float
    tried: int


def largest_statistics(fit: Fit, odds: Floats) -> dict[int, Missed]:
    """By stratum. Under unequal weights, a statistic is the lesser of the model's and HC3's.

    HC3's takes a pass for each candidate, so it goes down from the largest until none can lead.
    `odds` are each row's of being in its own group, or 0 if they are not known.
    """
    x, counts, ranked = fit.matrix, GroupCounts(fit.matrix), dict[int, list[Missed]]()
    listed = first_candidates(x, list(range(x.coding.count)), counts.rows)
    for at, tests in CandidatePasses(fit).tests(listed).items():
        statistics = tests.statistics / counts.inflation[at]
        if tried := int(np.count_nonzero(statistics)):
            order = np.argsort(-statistics, kind="stable")[: min(tried, _MOST_ROUNDS)]
            ranked[at] = [Missed(listed[at][k], float(statistics[k]), tried) for k in order]
    if not ranked or np.ptp(x.weights) <= 1e-9:
        return {at: own[0] for at, own in ranked.items()}
    worst = {at: own[0]._replace(statistic=0.0) for at, own in ranked.items()}
    variances = x.weights * fit.means_and_slopes()[1]
    leverages = Projection(x, fit.is_kept, variances, variances).leverages()
    while rivals := {
        at: own.pop(0)
        for at, own in ranked.items()
        if own and own[0].statistic > worst[at].statistic
    }:
        curves = [[rivals[at].curve] if at in rivals else [] for at in range(x.coding.count)]
        robust = _hc3_statistics(fit, leverages, odds, curves)
        for at, rival in rivals.items():
            if (statistic := min(rival.statistic, float(robust[at]))) > worst[at].statistic:
                worst[at] = rival._replace(statistic=statistic)
    return worst


def _hc3_statistics(fit: Fit, leverages: Floats, odds: Floats, curves: list[list[Curve]]) -> Floats:
    """(sum u)^2 / sum((u / (1 - h))^2) in each stratum (MacKinnon and White 1985).

    u = w (y - p) c, for the part c of the curve that the model's columns leave. h is the leverage
    with c in the model. A tail in which one group happens to have no one shows none of that group's
    noise, so the divisor is at least sum(u^2 odds), its mean over the groups that a row could join.
    """
    x, (probabilities, slopes) = fit.matrix, fit.means_and_slopes()
    design, variances = (
        with_curves(x.coding, curves, x.scaling, x.rows.whole).design,
        x.weights * slopes,
    )
    values = design.values(design.terms[-1])
    values = values - Projection(x, fit.is_kept, variances, variances * values).fitted()
    own, scores = variances * values**2, x.weights * (x.outcomes - probabilities) * values
    left = 1 - leverages - own / x.of_stratum(x.total(own).clip(1e-300))
    squares = np.maximum(x.total((scores / left.clip(1e-6)) ** 2), x.total(scores**2 * odds))
    return np.asarray(x.total(scores) ** 2 / squares.clip(1e-300))
