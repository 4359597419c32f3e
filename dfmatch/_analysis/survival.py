"""Each group's risk of an event over time."""

from collections.abc import Iterable
from dataclasses import dataclass, replace
from datetime import timedelta
from functools import partial
from itertools import product
from typing import Any, NamedTuple, cast

import numpy as np
import polars as pl

from dfmatch._analysis.effect.clusters import cluster_codes, crossings
from dfmatch._analysis.effect.options import Effect
from dfmatch._analysis.effect.sample import EffectSample
from dfmatch._analysis.effect.spec import EffectSpec
from dfmatch._analysis.effect.too_few import TooFew
from dfmatch._analysis.matched.follow_up import as_follow_up, as_text, unit_of
from dfmatch._analysis.matched.imputations import find_copies
from dfmatch._backends.scope import Scope
from dfmatch._backends.shapes import Report, Schema, report_table
from dfmatch._columns.field import Data, Field, is_time
from dfmatch._columns.shards import whole_table
from dfmatch._errors import MatchError, holding_warnings, pass_on
from dfmatch._statistics.estimate import Outcomes
from dfmatch._statistics.follow_up import ROUNDING, timeline
from dfmatch._statistics.incidence import Incidence, risk_limits
from dfmatch._statistics.pooling import Copies
from dfmatch._statistics.variance import ClusterSquares, cluster_squares, hc1, multiway
from dfmatch._types import Floats, Ints

FIGURES = ("at_risk", "risk", "std_error", "conf_low", "conf_high")


class Curves(NamedTuple):
    incidence: Incidence
    figures: Floats  # By `FIGURES`, group and time.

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
def risk_curves(sample: EffectSample, y: Outcomes) -> Curves:
    """The errors are clustered and corrected as those of `effect` at a horizon."""
    incidence, weights, variances = Incidence(y), y.weights, {}
    strata, count = incidence.line.strata, y.stratum_count
    rows = np.bincount(y.strata, minlength=count).astype(float)
    parameters = np.full(count, 2, np.int64)
    if sample.spec.is_hc3:
        weights = weights / (1 - weights / y.of_group(y.total(weights)))
    for crossed in (crossed for group in crossings(sample.spec) for crossed in group):
        clusters = cluster_codes(sample.rows.whole, crossed)
        sizes = cluster_squares(weights, clusters, y.strata, count).clusters
        unit = ClusterSquares(np.ones(count), sizes)
        factors = hc1(unit, rows, None if sample.spec.is_hc3 else parameters)
        variances[crossed] = incidence.cluster_squares(weights, clusters) * factors[strata]
    risks, errors = incidence.risks, np.sqrt(multiway(variances).round(18))
    limits = risk_limits(risks, errors, sample.spec.level)
    return Curves(incidence, np.array([incidence.at_risk, risks, errors, *limits]))


@dataclass(kw_only=True)
class Survival:
    effect: Effect
    times: Iterable[float | timedelta] | None

    def run(self, scope: Scope) -> Any:
        backend, spec = scope.local("survival"), self.effect.spec(scope)
        time, times = cast(Field, spec.time), None
        if self.times is not None:
            listed = list(self.times) if isinstance(self.times, Iterable) else []
            if not listed:
                raise MatchError(f"times must be a list of times, not {self.times!r}.")
            times = np.array([as_follow_up(time, "each of times", given) for given in listed])
            spec = replace(spec, marks=tuple(times.tolist()))
        schema: Schema = {
            "group": spec.fields.treatment.dtype,
            "time": pl.Duration("us") if is_time(time.dtype) else pl.Float64(),
            **dict.fromkeys(FIGURES, pl.Float64()),
        }
        return backend.report(Report(spec.reading, partial(_table, spec, times, schema), schema))


def of_all_strata(sample: EffectSample) -> Outcomes:
    y = sample.observed
    if sample.count > 1 or y.timeline is None:
        strata = np.zeros(len(y.strata), np.int32)
        line = timeline(cast(Floats, y.times), y.is_treated, strata, 1)
        groups = y.is_treated.astype(np.int64)
        y = y._replace(strata=strata, groups=groups, stratum_count=1, timeline=line)
    return y


def curve_sample(spec: EffectSpec, data: Data) -> EffectSample:
    with holding_warnings() as concerns:
        sample = EffectSample(spec, whole_table(data))
        TooFew(sample).check_clusters()
    remedy = "For the difference at one time, call effect with horizon= and errors='jackknife'."
    pass_on(concerns, {"few clusters": remedy})
    return sample


def _table(spec: EffectSpec, times: Floats | None, schema: Schema, data: Data) -> pl.DataFrame:
    sample, time = curve_sample(spec, data), cast(Field, spec.time)
    y, groups = sample.observed, sample.rows.whole.groups
    curves, a_row = risk_curves(sample, y), np.full(2 * sample.count, -1, np.int64)
    a_row[groups.codes], line = groups.rows, curves.incidence.line
    if times is not None:
        _check_followed(time, times, line.times)
    if spec.fields.imputations:
        codes, shown, figures = _pooled(sample, curves, times, data)
    elif times is None:
        of_groups, places = np.nonzero(curves.incidence.events[::-1])
        order = np.argsort(line.strata[places], kind="stable")
        of_groups, places = 1 - of_groups[order], places[order]
        codes = 2 * line.strata[places] + of_groups
        shown, figures = line.times[places], curves.figures[:, of_groups, places]
    else:
        present = [code ^ 1 for code in range(len(a_row)) if a_row[code ^ 1] >= 0]
        parts = [curves.at(*divmod(code, 2), times) for code in present]
        codes, shown = np.array(present, np.int64).repeat(len(times)), np.tile(times, len(present))
        figures = np.hstack([np.empty((len(FIGURES), 0)), *parts])
    if is_time(time.dtype):
        shown = np.rint(shown * unit_of(time)).astype(np.int64)
    labels = data[spec.fields.treatment].gather(a_row[codes])
    columns = [labels, shown, *map(np.ascontiguousarray, figures)]
    return report_table(schema, columns, a_row[codes] if spec.fields.report_keys else None)


@np.errstate(invalid="ignore", divide="ignore", over="ignore")
def _pooled(
    sample: EffectSample, curves: Curves, times: Floats | None, data: Data
) -> tuple[Ints, Floats, Floats]:
    """Each row's group in one of its copies, its time, and its `FIGURES` by Rubin's rules."""
    fields, line = sample.spec.fields, curves.incidence.line
    keys = [data[key] for key in fields.report_keys]
    copies, _ = find_copies(cast(Field, fields.imputations), keys, sample.first_rows)
    parts = [(np.empty(0, np.int64), np.empty(0), np.empty((len(FIGURES), 0)))]
    for parent, group in product(range(len(copies.counts)), (1, 0)):
        strata = np.flatnonzero(copies.parents == parent)
        if not (present := strata[sample.sizes.counts[strata, group] > 0]).size:
            continue
        is_step = (curves.incidence.events[group] > 0) & (copies.parents[line.strata] == parent)
        shown = np.unique(line.times[is_step]) if times is None else times
        at_risk, risks, errors, *_ = np.hstack(
            [curves.at(at, group, shown) for at in strata.tolist()]
        )
        places = np.tile(np.arange(len(shown), dtype=np.int32), len(strata))
        of_time = Copies(places, np.full(len(shown), len(strata), np.float64))
        risks, variances, freedom = of_time.pooled(risks, errors**2, None)
        limits = risk_limits(risks, np.sqrt(variances), sample.spec.level, freedom)
        figures = np.array([of_time.mean(at_risk), risks, np.sqrt(variances), *limits])
        parts.append((np.full(len(shown), 2 * present[0] + group, np.int64), shown, figures))
    codes, shown, figures = map(np.hstack, zip(*parts, strict=True))
    return codes, shown, figures


def _check_followed(time: Field, times: Floats, followed: Floats) -> None:
    if len(followed) and times.max() > followed.max() * (1 + ROUNDING):
        raise MatchError(
            f"times has {as_text(time, times.max())}, which is past the longest follow-up, "
            f"{as_text(time, followed.max())}. Pass earlier ones, in the unit of {time}."
        )
