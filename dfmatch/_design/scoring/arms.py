"""`propensity(arms=...)`: each row's fitted probability of each arm."""

from functools import partial
from itertools import chain, zip_longest
from typing import NamedTuple

import numpy as np

from dfmatch._columns.shards import Held, Shards
from dfmatch._design.fit_warnings import warn_of_terms
from dfmatch._design.scoring.curves import curved, note_curves
from dfmatch._design.scoring.model_sample import ModelSample
from dfmatch._design.scoring.separation import warn_of_arms_ruled_out
from dfmatch._design.scoring.treatment_model import ModelFields
from dfmatch._errors import plural, warn
from dfmatch._statistics.curves.selection import ROWS_FOR_A_TERM
from dfmatch._statistics.curves.terms import Curve, with_curves
from dfmatch._statistics.regression.coding import Regression
from dfmatch._statistics.regression.diagnosis import Diagnosis, find_outliers
from dfmatch._statistics.regression.multinomial import MultinomialFit, fit_multinomial
from dfmatch._statistics.regression.strata import fitted
from dfmatch._types import Floats, Ints

FEWEST_IN_AN_ARM = 10
_RULED_OUT = 1e-7  # In a fit that separates, such a probability is on its way to 0.


class _Scored(NamedTuple):
    scores: Floats  # By row and arm.
    diagnosis: Diagnosis
    ruled_out: Floats  # By stratum and arm: the rows that could not be in it.
    terms: Ints  # Of each stratum's plain model, for one arm.
    curves: list[str]
    widths: list[int]


def arm_scores(fields: ModelFields, sample: ModelSample) -> Floats:
    """By row and arm."""
    scored = sample.in_batches(partial(_scored, fields))
    note_curves(scored.curves, max(scored.widths))
    is_tiny = sample.counts < np.maximum(scored.terms, FEWEST_IN_AN_ARM)[:, None]
    for arm, counts, strata in zip(fields.arms, sample.counts.T, is_tiny.T, strict=True):
        if strata.any():
            warn(
                "small groups",
                f"the arm {arm!r} has only {plural(int(counts[strata.argmax()]), 'row')}"
                f"{sample.where(strata)}, too few to fit its score or to stand for everyone.",
                "If it is a stray spelling, mend it. Otherwise merge it with another arm, or "
                "filter it out.",
            )
    warn_of_terms("the multinomial regression", scored.diagnosis, sample.where)
    warn_of_arms_ruled_out(sample, fields.arms, scored.diagnosis, scored.ruled_out)
    return scored.scores


def _scored(fields: ModelFields, rows: Shards[Regression]) -> _Scored:
    fit = plain = fit_multinomial(rows, len(fields.arms))
    x, names = plain.matrix, list[str]()
    if fields.curves:
        fit, curves = _with_curves(plain)
        in_strata = zip(curves, x.scaling.spreads, strict=True)
        names = [curve.name(x.coding, spreads) for own, spreads in in_strata for curve in own]
    lost = [
        x.coding.names(at, own) if own.any() else [] for at, own in enumerate(plain.rank.is_lost)
    ]
    diagnosis = Diagnosis(fit.has_failed, [[]] * len(lost), lost, find_outliers(x))
    width = len(x.coding.layout.dense)
    return _Scored(
        fit.probabilities.T, diagnosis, _ruled_out(fit), plain.rank.sizes, names, [width]
    )


def _ruled_out(fit: MultinomialFit) -> Floats:
    if not fit.has_failed.any():
        return np.zeros((len(fit.has_failed), len(fit.probabilities)))
    counts = np.column_stack([fit.matrix.total(own < _RULED_OUT) for own in fit.probabilities])
    return counts * fit.has_failed[:, None]


def _with_curves(plain: MultinomialFit) -> tuple[MultinomialFit, list[list[Curve]]]:
    """Those that each arm needs against the rest, but for any that would rule out an arm."""
    x, wanted = plain.matrix, _curves_of_each_arm(plain)

    def refit(curves: list[list[Curve]]) -> tuple[MultinomialFit, list[bool]]:
        rows = x.rows.map(partial(with_curves, x.coding, curves, x.scaling))
        fit = fit_multinomial(rows, len(plain.probabilities))
        is_worse = (_ruled_out(fit) > _ruled_out(plain)).any(axis=1)
        return fit, (is_worse | (fit.has_failed & ~plain.has_failed)).tolist()

    if not any(wanted):
        return plain, wanted
    fit, is_worse = refit(wanted)
    if not any(is_worse):
        return fit, wanted
    kept = [[] if is_bad else own for own, is_bad in zip(wanted, is_worse, strict=True)]
    doubted = [own if is_bad else [] for own, is_bad in zip(wanted, is_worse, strict=True)]
    for at in range(max(map(len, doubted))):
        tried = [own + more[at : at + 1] for own, more in zip(kept, doubted, strict=True)]
        choices = zip(kept, tried, refit(tried)[1], strict=True)
        kept = [old if is_bad else new for old, new, is_bad in choices]
    return refit(kept)[0], kept


def _curves_of_each_arm(plain: MultinomialFit) -> list[list[Curve]]:
    """In each stratum the arms take turns, while the smallest has ten rows for each term."""
    x, rows = plain.matrix, plain.matrix.rows.whole
    members = [rows.outcomes == arm for arm in range(len(plain.probabilities))]
    by_arm = [curved(fitted(Held(rows._replace(outcomes=own)), True)).curves for own in members]
    smallest = np.min([x.total(own & (x.weights > 0)) for own in members], axis=0)
    rooms = np.maximum(smallest // ROWS_FOR_A_TERM - plain.rank.sizes, 0)
    return [
        list(dict.fromkeys(filter(None, chain(*zip_longest(*listed)))))[: int(room)]
        for room, *listed in zip(rooms, *by_arm, strict=True)
    ]
