"""Each group's risk of an event over time."""

from collections.abc import Iterable
from dataclasses import dataclass, replace
from datetime import timedelta
from functools import partial
from itertools import product
from typing import Any, cast

import numpy as np
import polars as pl

from dfmatch._analysis.effect.options import Effect
from dfmatch._analysis.effect.sample import EffectSample
from dfmatch._analysis.effect.spec import EffectSpec
from dfmatch._analysis.effect.too_few import TooFew
from dfmatch._analysis.matched.follow_up import as_follow_up, as_text, unit_of
from dfmatch._analysis.matched.imputations import find_copies
from dfmatch._analysis.risk_curves import FIGURES, Curves, curves_of_each_stratum
from dfmatch._backends.scope import Scope
from dfmatch._backends.shapes import Report, Schema, report_table
from dfmatch._columns.field import Data, Field, is_time
from dfmatch._columns.shards import whole_table
from dfmatch._errors import MatchError, holding_warnings, pass_on
from dfmatch._statistics.follow_up import ROUNDING
from dfmatch._types import Floats, Ints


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


def curve_sample(spec: EffectSpec, data: Data) -> EffectSample:
    with holding_warnings() as concerns:
        sample = EffectSample(spec, whole_table(data))
        TooFew(sample).check_clusters()
    remedy = "For the difference at one time, call effect with horizon= and errors='jackknife'."
    pass_on(concerns, {"few clusters": remedy})
    return sample


def _table(spec: EffectSpec, times: Floats | None, schema: Schema, data: Data) -> pl.DataFrame:
    sample, time = curve_sample(spec, data), cast(Field, spec.time)
    curves, groups = curves_of_each_stratum(sample, times), sample.rows.whole.groups
    a_row = np.full(2 * sample.count, -1, np.int64)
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
        figures = curves.pooled_at(strata.tolist(), group, shown)
        parts.append((np.full(len(shown), 2 * present[0] + group, np.int64), shown, figures))
    codes, shown, figures = map(np.hstack, zip(*parts, strict=True))
    return codes, shown, figures


def _check_followed(time: Field, times: Floats, followed: Floats) -> None:
    if len(followed) and times.max() > followed.max() * (1 + ROUNDING):
        raise MatchError(
            f"times has {as_text(time, times.max())}, which is past the longest follow-up, "
            f"{as_text(time, followed.max())}. Pass earlier ones, in the unit of {time}."
        )
