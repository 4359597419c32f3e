"""Each group's risk at every time of its follow-up, with its error."""

from collections.abc import Sequence
from typing import NamedTuple, cast

import numpy as np

from dfmatch._analysis.effect.clusters import Clustering, cluster_codes, crossings
from dfmatch._analysis.effect.dropout.censored import Censored
from dfmatch._analysis.effect.dropout.doubts import (
    capped_too_often,
    warn_of_few_known,
    warn_of_the_cap,
)
from dfmatch._analysis.effect.dropout.model_rows import ModelRows
from dfmatch._analysis.effect.sample import EffectSample
from dfmatch._analysis.matched.follow_up import as_text
from dfmatch._columns.field import Field
from dfmatch._columns.strata import strata_of_rows
from dfmatch._progress import counted
from dfmatch._statistics.estimate import Outcomes
from dfmatch._statistics.follow_up import ROUNDING, timeline
from dfmatch._statistics.incidence import Incidence, risk_limits
from dfmatch._statistics.pooling import Copies
from dfmatch._statistics.variance import (
    ClusterSquares,
    cluster_squares,
    effective_count,
    hc1,
    multiway,
)
from dfmatch._types import Floats, Indices, Mask

FIGURES = ("at_risk", "risk", "std_error", "conf_low", "conf_high")
ANCHORS = 12


class Curves(NamedTuple):
    incidence: Incidence
    figures: Floats  # By `FIGURES`, group and time.
    level: float

    def at(self, stratum: int, group: int, times: Floats) -> Floats:
        """By `FIGURES` and time. The risk is unknown after the group's follow-up."""
        line = self.incidence.line
        span = slice(*line.starts[stratum : stratum + 2])
        padded = np.pad(self.figures[:, group, span], [(0, 0), (1, 1)])
        figures = padded[:, np.searchsorted(line.times[span], times * (1 + ROUNDING), "right")]
        figures[0] = padded[0, 1 + np.searchsorted(line.times[span], times * (1 - ROUNDING))]
        figures[1:, figures[0] == 0] = np.nan
        return figures

    @np.errstate(invalid="ignore", divide="ignore", over="ignore")
    def pooled_at(self, copies: Sequence[int], group: int, times: Floats) -> Floats:
        """The same, by Rubin's rules over the strata that are imputed copies."""
        if len(copies) == 1:
            return self.at(copies[0], group, times)
        at_risk, risks, errors, *_ = np.hstack([self.at(at, group, times) for at in copies])
        places = np.tile(np.arange(len(times), dtype=np.int32), len(copies))
        of_time = Copies(places, np.full(len(times), len(copies), np.float64))
        risks, variances, freedom = of_time.pooled(risks, errors**2, None)
        limits = risk_limits(risks, np.sqrt(variances), self.level, freedom)
        return np.array([of_time.mean(at_risk), risks, np.sqrt(variances), *limits])


class _Clustered(NamedTuple):
    clusters: Indices
    factors: Floats  # Of the variance, by stratum.


def curves_of_each_stratum(sample: EffectSample, times: Floats | None) -> Curves:
    """`times` are those that will be read, if they are known."""
    return _curves(sample, sample.observed, None, times)


def curves_of_all_strata(sample: EffectSample) -> Curves:
    """Only imputed copies stay apart."""
    y, copies = sample.observed, sample.spec.fields.imputations
    keys = [sample.keys[copies]] if copies else []
    merging, first_rows = strata_of_rows(keys, sample.first_rows)
    if len(first_rows) == sample.count and y.timeline is not None:
        return _curves(sample, y, None, None)
    strata, count = merging[y.strata], len(first_rows)
    line = timeline(cast(Floats, y.times), y.is_treated, strata, count)
    groups = (2 * strata + y.is_treated).astype(np.int64)
    y = y._replace(strata=strata, groups=groups, stratum_count=count, timeline=line)
    return _curves(sample, y, merging, None)


@np.errstate(invalid="ignore", divide="ignore", over="ignore")
def _curves(
    sample: EffectSample, y: Outcomes, merging: Indices | None, times: Floats | None
) -> Curves:
    """The errors are clustered and corrected as those of `effect` at a horizon."""
    incidence, weights, spec = Incidence(y), y.weights, sample.spec
    rows = np.bincount(y.strata, minlength=y.stratum_count).astype(float)
    parameters = None if spec.is_hc3 else np.full(y.stratum_count, 2, np.int64)
    if spec.is_hc3:
        weights = weights / (1 - weights / y.of_group(y.total(weights)))
    clusterings = {}
    for crossed in (crossed for group in crossings(spec) for crossed in group):
        clusters = cluster_codes(sample.rows.whole, crossed)
        sizes = cluster_squares(weights, clusters, y.strata, y.stratum_count).clusters
        unit = ClusterSquares(np.ones(y.stratum_count), sizes)
        clusterings[crossed] = _Clustered(clusters, hc1(unit, rows, parameters))
    if spec.dropout and sample.rows.whole.has_leavers():
        anchors = _anchors(incidence, times)
        known = _at_anchors(sample, merging, y, weights, clusterings, anchors)
        risks, variances = _between_anchors(incidence, anchors, *known)
    else:
        strata, risks = incidence.line.strata, incidence.risks
        variances = multiway(
            {
                crossed: incidence.cluster_squares(weights, clusters) * factors[strata]
                for crossed, (clusters, factors) in clusterings.items()
            }
        )
    errors = np.sqrt(variances.round(18))
    limits = risk_limits(risks, errors, spec.level)
    return Curves(incidence, np.array([incidence.at_risk, risks, errors, *limits]), spec.level)


def _anchors(incidence: Incidence, times: Floats | None) -> Floats:
    """By anchor, stratum and group: the times asked for, or some of the group's event times."""
    line, ends = incidence.line, np.nan_to_num(incidence.ends)
    if times is not None:
        return np.minimum(np.unique(times)[:, None, None], ends)
    anchors = np.zeros((ANCHORS, *ends.shape))
    for stratum, group in np.ndindex(ends.shape):
        span = slice(*line.starts[stratum : stratum + 2])
        if len(steps := line.times[span][incidence.events[group, span] > 0]):
            places = np.arange(1, ANCHORS + 1, dtype=np.int64) * len(steps) - 1
            anchors[:, stratum, group] = steps[places // ANCHORS]
    return np.unique(anchors, axis=0)


def _at_anchors(
    sample: EffectSample,
    merging: Indices | None,
    y: Outcomes,
    corrected: Floats,
    clusterings: dict[tuple[Clustering, ...], _Clustered],
    anchors: Floats,
) -> tuple[Floats, Floats]:
    """The risks and their variances, as `effect` with `dropout` has them at those horizons."""

    def where(strata: Mask) -> str:
        return sample.where(strata) if merging is None else ""

    model, totals = Censored(ModelRows(sample.rows.whole, merging)), y.total(y.weights)
    sizes = effective_count(totals, y.total(y.weights**2))
    (risks, variances), is_doubted = np.empty((2, *anchors.shape)), False
    for at in counted("allowing for drop-out", range(len(anchors))):
        completed = model.completed(anchors[at].ravel())
        values = completed.outcomes[model.rows.analysed]
        risks[at] = y.total(y.weights * values) / totals
        influence = corrected * (values - y.of_group(risks[at])) / y.of_group(totals)
        for group in (0, 1):
            own = influence * (y.is_treated == group)
            variances[at, :, group] = multiway(
                {
                    crossed: cluster_squares(own, clusters, y.strata, len(totals)).squares * factors
                    for crossed, (clusters, factors) in clusterings.items()
                }
            )
        shares = capped_too_often(completed.unreached, sizes)
        if shares.any() and not is_doubted:
            time, is_doubted = anchors[at].ravel()[shares.argmax()], True
            when = f" by {as_text(cast(Field, sample.spec.time), time)}"
            warn_of_the_cap(shares, where, when)
    warn_of_few_known(completed, model.rows, where)
    return risks, variances


def _between_anchors(
    incidence: Incidence, anchors: Floats, risks: Floats, variances: Floats
) -> tuple[Floats, Floats]:
    """A curve rises from one anchor to the next in step with the plain curve, and never falls.

    A model for every event time would take quadratic time.
    """
    line, plain = incidence.line, incidence.risks
    figures = np.zeros((2, *plain.shape))
    for stratum, group in np.ndindex(anchors.shape[1:]):
        span = slice(*line.starts[stratum : stratum + 2])
        past = np.searchsorted(
            line.times[span], anchors[:, stratum, group] * (1 + ROUNDING), "right"
        )
        marks = np.append(0, plain[group, span])[past]
        is_used = (marks > 0) & (marks < np.append(marks[1:], np.inf))
        rising = np.maximum.accumulate(risks[is_used, stratum, group].clip(0, 1))
        for found, known in zip(figures, (rising, variances[is_used, stratum, group]), strict=True):
            found[group, span] = np.interp(
                plain[group, span], np.append(0, marks[is_used]), np.append(0, known)
            )
    return figures[0], figures[1]
