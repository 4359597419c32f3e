"""Each group's risk of an event over time."""

from collections.abc import Iterable
from dataclasses import dataclass
from datetime import timedelta
from functools import partial
from typing import Any, NamedTuple, cast

import numpy as np
import polars as pl

from dfmatch._backends.shapes import Report, Schema, report_table
from dfmatch._columns.field import Data, Field, is_time
from dfmatch._columns.shards import whole_table
from dfmatch._errors import MatchError
from dfmatch._statistics.estimate import Outcomes
from dfmatch._statistics.follow_up import ROUNDING
from dfmatch._statistics.incidence import Incidence, risk_limits
from dfmatch._statistics.variance import ClusterSquares, cluster_squares, hc1, multiway
from dfmatch._types import Floats, Ints
from dfmatch._verbs.matched.follow_up import as_follow_up, as_text, unit_of
from dfmatch._verbs.reports.effect.clusters import cluster_codes, crossings
from dfmatch._verbs.reports.effect.options import Effect
from dfmatch._verbs.reports.effect.sample import EffectSample
from dfmatch._verbs.reports.effect.spec import EffectSpec
from dfmatch._verbs.scope import Scope

FIGURES = ("at_risk", "risk", "std_error", "conf_low", "conf_high")


class Curves(NamedTuple):
    incidence: Incidence
    figures: Floats  # By `FIGURES`, group and time.

    def at(self, stratum: int, group: int, times: Floats) -> Floats:
        """By `FIGURES` and time. The risk is unknown after the group's follow-up."""
        line = self.incidence.line
        span = slice(*line.starts[stratum : stratum + 2])
        padded = np.pad(self.figures[:, group, span], [(0, 0), (1, 1)])
        found = padded[:, np.searchsorted(line.times[span], times * (1 + ROUNDING), "right")]
        found[0] = padded[0, 1 + np.searchsorted(line.times[span], times * (1 - ROUNDING))]
        found[1:, found[0] == 0] = np.nan
        return found


@np.errstate(invalid="ignore", divide="ignore", over="ignore")
def risk_curves(sample: EffectSample, y: Outcomes) -> Curves:
    """The errors are clustered and corrected as those of `effect` at a horizon."""
    incidence, weights, variances = Incidence(y), y.weights, {}
    strata, count = incidence.line.strata, y.stratum_count
    rows, parameters = (
        np.bincount(y.strata, minlength=count).astype(float),
        np.full(count, 2, np.int64),
    )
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
        self.effect.verb = "survival"
        backend, spec = scope.local("survival"), self.effect.spec(scope)
        time, times = cast(Field, spec.time), None
        if self.times is not None:
            listed = list(self.times) if isinstance(self.times, Iterable) else []
            if not listed:
                raise MatchError(f"times must be a list of times, not {self.times!r}.")
            times = np.array([as_follow_up(time, "each of times", given) for given in listed])
        schema: Schema = {
            "group": spec.fields.treatment.dtype,
            "time": pl.Duration("us") if is_time(time.dtype) else pl.Float64(),
            **dict.fromkeys(FIGURES, pl.Float64()),
        }
        return backend.report(Report(spec.reading, partial(_table, spec, times, schema), schema))


def _table(spec: EffectSpec, times: Floats | None, schema: Schema, data: Data) -> pl.DataFrame:
    sample, time = EffectSample(spec, whole_table(data)), cast(Field, spec.time)
    y, groups = sample.observed, sample.rows.whole.groups
    curves, a_row = risk_curves(sample, y), np.full(2 * sample.count, -1, np.int64)
    a_row[groups.codes], line = groups.rows, curves.incidence.line
    if times is None:
        of_groups, places = np.nonzero(curves.incidence.events[::-1])
        order = np.argsort(line.strata[places], kind="stable")
        of_groups, places = 1 - of_groups[order], places[order]
        codes: Ints = 2 * line.strata[places] + of_groups
        shown, figures = line.times[places], curves.figures[:, of_groups, places]
    else:
        _check_followed(time, times, line.times)
        present = [code ^ 1 for code in range(len(a_row)) if a_row[code ^ 1] >= 0]
        parts = [curves.at(*divmod(code, 2), times) for code in present]
        codes, shown = np.array(present, np.int64).repeat(len(times)), np.tile(times, len(present))
        figures = np.hstack([np.empty((len(FIGURES), 0)), *parts])
    if is_time(time.dtype):
        shown = np.rint(shown * unit_of(time)).astype(np.int64)
    labels = data[spec.fields.treatment].gather(a_row[codes])
    columns = [labels, shown, *map(np.ascontiguousarray, figures)]
    return report_table(schema, columns, a_row[codes] if spec.fields.keys else None)


def _check_followed(time: Field, times: Floats, followed: Floats) -> None:
    if len(followed) and times.max() > followed.max() * (1 + ROUNDING):
        raise MatchError(
            f"times has {as_text(time, times.max())}, which is past the longest follow-up, "
            f"{as_text(time, followed.max())}. Pass earlier ones, in the unit of {time}."
        )
