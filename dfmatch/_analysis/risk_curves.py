"""Each group's risk at every time of its follow-up, with its error."""

from collections.abc import Sequence
from typing import NamedTuple, cast

import numpy as np

from dfmatch._analysis.effect.clusters import Clustering, cluster_codes, crossings
from dfmatch._analysis.effect.dropout.censored import Censored
from dfmatch._analysis.effect.dropout.doubts import warn_of_the_cap
from dfmatch._analysis.effect.dropout.horizon import AtHorizon
from dfmatch._analysis.effect.dropout.model_rows import ModelRows
from dfmatch._analysis.effect.sample import EffectSample
from dfmatch._analysis.effect.too_few import LEAST_EFFECTIVE_SIZE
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

    def plain_variances() -> Floats:
        return multiway(
            {
                crossed: incidence.cluster_squares(weights, clusters)
                * factors[incidence.line.strata]
                for crossed, (clusters, factors) in clusterings.items()
            }
        )

    if spec.dropout and sample.rows.whole.has_leavers():
        limits = _well_followed(incidence, y)
        anchors = _anchors(incidence, times, limits)
        known = _at_anchors(sample, merging, y, weights, clusterings, anchors)
        has_tail = (
            limits < np.minimum(incidence.ends, np.inf if times is None else times.max())
        ).any()
        plain = plain_variances() if has_tail else np.zeros(incidence.at_risk.shape)
        risks, variances = _from_anchors(incidence, plain, anchors, *known)
    else:
        risks, variances = incidence.risks, plain_variances()
    errors = np.sqrt(variances.round(18))
    low, high = risk_limits(risks, errors, spec.level)
    return Curves(incidence, np.array([incidence.at_risk, risks, errors, low, high]), spec.level)


def _well_followed(incidence: Incidence, y: Outcomes) -> Floats:
    """Until when each group has enough at risk, (S, 2). A model would fit the last few exactly."""
    line, ones = incidence.line, np.ones(len(y.weights))
    fewest = np.minimum(y.total(ones) / 4, LEAST_EFFECTIVE_SIZE).clip(1).T[:, line.strata]
    return np.nan_to_num(line.ends(line.running(line.total(ones), backwards=True) - fewest + 0.5))


def _anchors(incidence: Incidence, times: Floats | None, limits: Floats) -> Floats:
    """By anchor, stratum and group: the times asked for, or some of the group's event times."""
    if times is not None:
        return np.minimum(np.unique(times)[:, None, None], limits)
    line, anchors = incidence.line, np.zeros((ANCHORS, *limits.shape))
    for stratum, group in np.ndindex(limits.shape):
        span = slice(*line.starts[stratum : stratum + 2])
        is_step = (incidence.events[group, span] > 0) & (line.times[span] <= limits[stratum, group])
        if len(steps := line.times[span][is_step]):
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

    model = AtHorizon(Censored(ModelRows(sample.rows.whole, merging)))
    rows, totals = model.rows, y.total(y.weights)
    sizes = effective_count(totals, y.total(y.weights**2))
    (risks, variances), is_doubted = np.empty((2, *anchors.shape)), False
    for at in counted("allowing for drop-out", range(len(anchors))):
        horizons = anchors[at].ravel()
        values = model.outcomes(horizons)[rows.analysed]
        risks[at] = y.total(y.weights * values) / totals
        influence = model.influence(horizons)
        influence[rows.analysed] += (
            corrected * (values - y.of_group(risks[at])) / y.of_group(totals)
        )
        variances[at] = rows.unanalysed_squares(influence, rows.cells, rows.count).reshape(-1, 2)
        for group in (0, 1):
            own = influence[rows.analysed] * (y.is_treated == group)
            variances[at, :, group] += multiway(
                {
                    crossed: cluster_squares(own, clusters, y.strata, len(totals)).squares * factors
                    for crossed, (clusters, factors) in clusterings.items()
                }
            )
        if not is_doubted and (shares := model.unreached(horizons, sizes)).any():
            time = as_text(cast(Field, sample.spec.time), horizons[shares.argmax()])
            warn_of_the_cap(shares, where, f" by {time}")
            is_doubted = True
    return risks, variances


def _from_anchors(
    incidence: Incidence, plain_variances: Floats, anchors: Floats, risks: Floats, variances: Floats
) -> tuple[Floats, Floats]:
    """A curve rises from one anchor to the next in step with the plain curve, and never falls.

    A model for every event time would take quadratic time. After the last anchor, those who are
    left have the plain curve's hazard, and its noise.
    """
    line, plain_risks = incidence.line, incidence.risks
    found, squares = np.zeros((2, *plain_risks.shape))
    for stratum, group in np.ndindex(anchors.shape[1:]):
        span = slice(*line.starts[stratum : stratum + 2])
        plain, noise = plain_risks[group, span], plain_variances[group, span]
        past = np.searchsorted(
            line.times[span], anchors[:, stratum, group] * (1 + ROUNDING), "right"
        )
        marks = np.append(0, plain)[past]
        is_used = (marks > 0) & (marks < np.append(marks[1:], np.inf))
        marks, known = (
            np.append(0, marks[is_used]),
            np.append(0, variances[is_used, stratum, group]),
        )
        rising = np.maximum.accumulate(np.append(0, risks[is_used, stratum, group].clip(0, 1)))
        scale = (1 - rising[-1]) / max(1 - marks[-1], 1e-12)
        added = (plain - marks[-1]).clip(0) * scale
        found[group, span] = np.interp(plain, marks, rising) + added
        squares[group, span] = np.maximum(
            np.interp(plain, marks, known), (added > 0) * noise * scale**2
        )
    return found, squares
