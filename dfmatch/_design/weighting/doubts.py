"""Warnings of weights that do not make the groups alike, or that rest on a few rows."""

from collections.abc import Sequence
from operator import attrgetter
from typing import NamedTuple

import numpy as np

from dfmatch._columns.field import Field
from dfmatch._design.scoring.model_rows import LEAST_SCORE
from dfmatch._design.weighting.sample import WeightedSample
from dfmatch._errors import warn
from dfmatch._statistics.variance import effective_count
from dfmatch._types import GROUP_NAMES, Floats, WeightEstimand

# A group is carried by a few rows if its effective size is under the first share of its rows, and
# about the second share of its weight is in one row.
HEAVY_SHARES = (0.1, 0.1), (0.25, 1 / 3)
# Shares of the groups' difference in the score that a limit on the weights may bring back.
MUCH_RESTORED, SOME_RESTORED = 0.2, 0.05


def _name(sample: WeightedSample, group: int) -> str:
    return f"arm {sample.arms[group]!r}" if sample.arms else GROUP_NAMES[group]


def warn_of_a_reversed_score(sample: WeightedSample, score: Field) -> None:
    """The treated's scores are the higher, unless they are the controls' probabilities.

    It takes 3 standard errors to say so, unless the scores add up to the number of controls,
    as those of a logistic regression for the controls do.
    """
    scores = sample.rows.array(attrgetter("scores"))
    sums, sizes = sample.total(scores), sample.counts.sum(axis=1)
    means, shares = sums / sample.counts, sample.counts.prod(axis=1) / sizes
    variances = sample.total(scores * scores).sum(axis=1) / sizes - (sums.sum(axis=1) / sizes) ** 2
    lead, error = shares @ (means[:, 0] - means[:, 1]), np.sqrt(abs(shares @ variances))
    is_for_controls = np.isclose(sums.sum(), sample.counts[:, 0].sum(), 1e-7) and sizes.sum() > 20
    if lead > 1e-9 * shares.sum() and (lead > 3 * error or is_for_controls):
        controls, treated = sums.sum(axis=0) / sample.counts.sum(axis=0)
        warn(
            "reversed score",
            f"{score} is lower in the treated than in the controls, {treated:.3g} against "
            f"{controls:.3g} on average, so it seems to be the probability of the other "
            "group, and the weights make the imbalance worse.",
            "Fit it with the same treated=, or pass 1 less it.",
        )


def warn_of_heavy_rows(sample: WeightedSample, weights: Floats, estimand: WeightEstimand) -> None:
    """Sampling weights are the study's design, and have no part in it."""
    squares = weights * weights
    totals, seconds, fourths = map(sample.total, (weights, squares, squares * squares))
    sizes = effective_count(totals, seconds)
    largest = fourths**0.25  # That is just above the largest weight.
    is_heavy = np.any(
        [(sizes < a * sample.counts) & (largest > b * totals) for a, b in HEAVY_SHARES], axis=0
    )
    if is_heavy.any() and estimand != "ATO":
        at, group = np.argwhere(is_heavy)[0]
        where = sample.where(is_heavy.any(axis=1))
        warn(
            "heavy rows",
            f"a few rows carry the {_name(sample, group)}{where}: their "
            f"{sample.counts[at, group]:,.0f} rows count as {sizes[at, group]:,.1f}, so the "
            "estimate is noisy and its interval may be too narrow.",
            "Weight on a score with estimand='ATO', or with cap=0.99.",
        )


def warn_of_misnamed_scores(sample: WeightedSample, fields: Sequence[Field]) -> None:
    """Of all ways to give each arm a score, the right one has the highest sum of the arms' mean
    log scores (Gibbs' inequality). Another must beat the given one by 3 standard errors.
    """
    from scipy.optimize import linear_sum_assignment

    rows = sample.rows.whole
    logs = np.log(np.maximum(sample.rows.array(attrgetter("scores")), 1e-6))
    by_arm = [logs[:, rows.groups == arm] for arm in range(len(fields))]
    best = linear_sum_assignment([members.mean(axis=1) for members in by_arm], maximize=True)[1]
    gains = [members[best[arm]] - members[arm] for arm, members in enumerate(by_arm)]
    error = np.sqrt(sum(gain.var() / max(len(gain) - 1, 1) for gain in gains))
    if sum(gain.mean() for gain in gains) > 3 * error + 1e-9:
        arm = int(np.flatnonzero(best != np.arange(len(best), dtype=np.int64))[0])
        warn(
            "reversed score",
            f"the scores seem to be under the wrong arms' names: {fields[best[arm]]} fits the arm "
            f"{sample.arms[arm]!r} better than {fields[arm].name!r} does. So the weights do not "
            "make the arms alike.",
            "Check the order of your model's columns. scikit-learn's is that of its classes_.",
        )


class _Gap(NamedTuple):
    """Between one group's weighted mean and the other rows', in each stratum."""

    difference: Floats
    variance: Floats


def _gap(sample: WeightedSample, group: int, values: Floats, weights: Floats) -> _Gap:
    def in_both(addends: Floats) -> Floats:
        totals = sample.total(addends)
        return np.array([totals[:, group], np.delete(totals, group, axis=1).sum(axis=1)])

    totals, weighted = in_both(weights), weights * values
    means = in_both(weighted) / totals
    spreads = np.maximum(in_both(weighted * values) / totals - means**2, 0)
    variances = spreads / effective_count(totals, in_both(weights * weights))
    return _Gap(means[0] - means[1], variances.sum(axis=0))


def warn_if_undone(
    sample: WeightedSample, full: Floats, limited: Floats, argument: str, remedy: str
) -> None:
    """Limiting the weights brings back part of the groups' difference in the logit of the score.

    It warns of much that exceeds its standard error in all strata together, or of some that
    exceeds two in any one. A large study can see a small part.
    """
    scores, sizes = sample.rows.array(attrgetter("scores")), sample.counts.sum(axis=1)
    shares = sizes / sizes.sum()
    for group, score in enumerate(scores) if sample.arms else [(1, scores)]:
        logits = np.log(np.maximum(score, LEAST_SCORE) / np.maximum(1 - score, LEAST_SCORE))
        crude = _gap(sample, group, logits, np.ones_like(full)).difference
        after = _gap(sample, group, logits, limited)
        # To take back what one heavy row had overcorrected brings no confounding back.
        restored = after.difference - _gap(sample, group, logits, full).difference.clip(0)
        is_undone = restored > np.maximum(SOME_RESTORED * crude, 2 * np.sqrt(after.variance))
        is_undone &= crude > 1e-6
        error = np.sqrt(shares**2 @ after.variance)
        crude_in_all, restored_in_all = shares @ crude, shares @ restored
        if is_undone.any():
            share = restored[is_undone].sum() / crude[is_undone].sum()
            where = sample.where(is_undone)
        elif crude_in_all > 1e-6 and restored_in_all > max(MUCH_RESTORED * crude_in_all, error):
            share, where = restored_in_all / crude_in_all, ""
        else:
            continue
        warn(
            "limited weights",
            f"{argument}= brings back {min(share, 1):.0%} of the difference in the score between "
            f"the {_name(sample, group)} and the rest{where}, and so about as much of the "
            "confounding.",
            remedy,
        )
        return
