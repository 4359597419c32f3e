"""Each covariate's figures before and after matching, which the tables and pictures all show."""

from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from functools import partial
from typing import NamedTuple

import numpy as np
import polars as pl

from dfmatch._backends.shapes import Report
from dfmatch._columns.covariates import Labels, gaps_in, missing_level, read_covariate
from dfmatch._columns.field import Data, Field, is_time
from dfmatch._columns.stacking import stack_covariate
from dfmatch._errors import warn
from dfmatch._kernels.arrays import read_only
from dfmatch._progress import counted
from dfmatch._types import Estimand, Floats, MissingCovariates, Numbers
from dfmatch._verbs.reports.comparison import Before, Comparison, Phases
from dfmatch._verbs.reports.matched_rows import MatchedFields
from dfmatch._verbs.scope import Scope

STATISTICS = ("mean_treated", "mean_control", "smd", "variance_ratio", "ks")


class Line(NamedTuple):
    """A number, or one level of a category. Arrays are by phase, stratum and group."""

    column: str
    level: str | None
    means: Floats
    variances: Floats | None  # None for a share.
    counts: Floats  # Of the people who have a value.
    totals: Floats  # Of their weights.
    scale: Floats  # The SMD's, by stratum.
    figures: Floats  # By statistic, phase and stratum.
    is_implied: bool = False  # As the first of two levels is.

    @property
    def name(self) -> str:
        return self.column if self.level is None else f"{self.column}={self.level}"

    @property
    def smds(self) -> Floats:
        smds: Floats = self.figures[STATISTICS.index("smd")]
        return smds


@dataclass(frozen=True)
class Description:
    comparison: Comparison
    phases: Phases
    estimand: Estimand
    lines: list[Line]


@dataclass(frozen=True)
class Describer:
    fields: MatchedFields
    covariates: dict[Field, bool]
    formula: str | None
    before: Before | None
    estimand: Estimand | None
    missing: MissingCovariates

    @property
    def columns(self) -> list[Field]:
        return [*self.fields.fields, *self.covariates]

    def report(
        self, compute: Callable[[Data], pl.DataFrame], schema: Mapping[str, pl.DataType]
    ) -> Report:
        report = Report(self.columns, compute, schema, self.fields.keys)
        return self.before.added_to(report) if self.before else report

    def collect(
        self, scope: Scope, more: Sequence[Field] = (), earlier: Sequence[Field] = ()
    ) -> Data:
        """Runs a lazy query once. `earlier` has further columns of `before`."""
        data = scope.backend.collect([*self.columns, *more])
        if self.before:
            return {**data, **self.before.backend.collect([*self.before.fields, *earlier])}
        return data

    def describe(self, data: Data, *, with_ks: bool = False) -> Description:
        with np.errstate(invalid="ignore", divide="ignore"):
            comparison = Comparison(self.fields, self.before, self.missing, data)
            parts = {
                field: comparison.read(field, partial(read_covariate, is_declared=is_declared))
                for field, is_declared in self.covariates.items()
            }
            phases, sets = comparison.phases(), comparison.set_sizes()
            estimand = self.estimand or sets.read_estimand()
            measure = _Measure(phases, estimand, with_ks, self.missing == "indicate")
            lines = [line for own in self._values(parts, phases) for line in measure.lines(*own)]
        sets.warn_if_broken("Pass missing='indicate' to keep every row.")
        sets.warn_if_contradicted(estimand)
        if not phases.has_before:
            warn(
                "the frame has no unmatched rows, so the _before columns are null and the matched "
                "rows set the scale of the SMD. Pass the frame that was matched as before=. "
                "keep='all' serves too, when the match leaves some row out."
            )
        return Description(comparison, phases, estimand, lines)

    def _values(
        self, parts: Mapping[Field, Sequence[Numbers | Labels]], phases: Phases
    ) -> Iterator[tuple[str, Numbers | Labels, str | None]]:
        for field, own in counted("comparing covariates", parts.items()):
            values = stack_covariate(
                field, own, self.covariates[field] and not is_time(field.dtype)
            )
            if not is_time(field.dtype):  # A date shows only through its terms.
                yield str(field.name), values, None
            gaps = gaps_in(values) if self.missing == "indicate" else None
            if gaps is not None and (
                gaps[phases.before.rows].any() or gaps[phases.after.rows].any()
            ):
                yield str(field.name), gaps, missing_level(values)
        if self.formula:
            from dfmatch._verbs.reports.formula_rows import formula_rows

            for name, values in formula_rows(self.formula, parts, self.before, phases):
                yield name, values, None


@dataclass(frozen=True)
class _Measure:
    phases: Phases
    estimand: Estimand
    with_ks: bool
    may_have_gaps: bool

    def lines(self, name: str, values: Numbers | Labels, level: str | None) -> Iterator[Line]:
        groups = (self.phases.before, self.phases.after)
        counts, totals = (
            np.array([own.counts for own in groups]),
            np.array([own.totals for own in groups]),
        )
        if self.may_have_gaps and (gaps := gaps_in(values)) is not None:
            counts = np.array([own.total(~gaps[own.rows] * 1.0) for own in groups])
            totals = np.array([own.total(~gaps[own.rows] * own.weights) for own in groups])

        def line(
            level: str | None, means: Floats, variances: Floats | None, ks: Floats | None
        ) -> Line:
            figures = self._figures(means, variances, ks)
            return Line(name, level, means, variances, counts, totals, *figures)

        if isinstance(values, Labels):
            shares = np.array([own.shares(values) for own in groups])
            is_used = np.zeros(len(values.levels) + 1, bool)  # The last is for gaps.
            for own in groups:
                is_used[values.codes[own.rows]] = True
            used = np.flatnonzero(is_used[:-1])
            for code in used:
                found = line(values.levels[code], shares[:, code], None, None)
                yield found._replace(is_implied=len(used) == 2 and code == used[0])
            return
        column = read_only(values)
        moments = [own.moments(column) for own in groups]
        means = np.array([own.means for own in moments])
        if all(own.is_binary for own in moments):
            yield line(level, means, None, None)
            return
        ks = np.full(means.shape[:-1], np.nan)
        for at in range(not self.phases.has_before, 2) if self.with_ks else ():
            ks[at] = groups[at].ks(column, moments[at].totals)
        yield line(level, means, np.array([own.variances for own in moments]), ks)

    def _figures(
        self, means: Floats, variances: Floats | None, ks: Floats | None
    ) -> tuple[Floats, Floats]:
        """A 0/1 column needs only its means."""
        difference = means[..., 1] - means[..., 0]
        if variances is None or ks is None:
            variances, ratio, ks = means * (1 - means), difference * np.nan, np.abs(difference)
        else:
            ratio = variances[..., 1] / variances[..., 0]
        controls, treated = variances[0].T
        scale = np.sqrt(
            {"ATT": treated, "ATC": controls, "ATE": (treated + controls) / 2}[self.estimand]
        )
        figures = np.array([means[..., 1], means[..., 0], difference / scale, ratio, ks])
        figures[~np.isfinite(figures)] = np.nan
        if not self.phases.has_before:
            figures[:, 0] = np.nan
        return scale, figures
