"""Covariate balance before and after matching, by MatchIt's formulas."""

from collections.abc import Hashable, Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np
import polars as pl

from dfmatch._arguments import check_choice
from dfmatch._backends.shapes import Report, report_table
from dfmatch._columns.covariates import Labels, gaps_in, missing_level, read_covariate
from dfmatch._columns.field import Data, Field, is_time
from dfmatch._columns.selection import select_covariates
from dfmatch._columns.stacking import stack_covariate
from dfmatch._errors import warn
from dfmatch._kernels.arrays import read_only
from dfmatch._progress import counted
from dfmatch._types import Estimand, Floats, MissingCovariates, Numbers
from dfmatch._verbs.reports.comparison import Before, Comparison, Phases, before_frame
from dfmatch._verbs.reports.matched_rows import MatchedFields, MatchedFrame
from dfmatch._verbs.scope import Scope

STATISTICS = ("mean_treated", "mean_control", "smd", "variance_ratio", "ks")
SCHEMA: Mapping[str, pl.DataType] = {
    "covariate": pl.String(),
    **{f"{name}_{phase}": pl.Float64() for name in STATISTICS for phase in ("before", "after")},
}


@dataclass(kw_only=True)
class Balance:
    matched: MatchedFrame
    covariates: Iterable[Hashable] | str
    before: object
    estimand: Estimand
    missing: MissingCovariates

    def __post_init__(self) -> None:
        check_choice("estimand", self.estimand, Estimand)
        check_choice("missing", self.missing, MissingCovariates)

    def run(self, scope: Scope) -> Any:
        return scope.local("balance").report(self.report(scope, with_ks=True))

    def report(self, scope: Scope, *, with_ks: bool) -> Report:
        fields = self.matched.fields(scope)
        selection = select_covariates(self.covariates, scope.backend.names)
        own = scope.covariates(selection)
        earlier = before_frame(
            scope, fields, self.before, lambda other: other.covariates(selection)
        )
        balance = _Balance(
            fields, own, selection.formula, earlier, self.estimand, self.missing, with_ks
        )
        report = Report([*fields.fields, *own], balance.compute, SCHEMA, fields.keys)
        return earlier.added_to(report) if earlier else report


@dataclass(frozen=True)
class _Balance:
    fields: MatchedFields
    covariates: dict[Field, bool]
    formula: str | None
    before: Before | None
    estimand: Estimand
    missing: MissingCovariates
    with_ks: bool

    def compute(self, data: Data) -> pl.DataFrame:
        with np.errstate(invalid="ignore", divide="ignore"):
            comparison = Comparison(self.fields, self.before, self.missing, data)
            parts = {
                field: comparison.read(field, partial(read_covariate, is_declared=is_declared))
                for field, is_declared in self.covariates.items()
            }
            phases = comparison.phases()
            names, blocks = [], [np.empty((0, len(SCHEMA) - 1, len(phases.first_rows)))]
            for name, values in self._columns(parts, phases):
                own_names, figures = self._rows(name, values, phases)
                names += own_names
                blocks.append(figures)
        sets = comparison.set_sizes()
        sets.warn_if_broken("Pass missing='indicate' to keep every row.")
        sets.warn_if_contradicted(self.estimand)
        if not phases.has_before:
            warn(
                "the frame has no unmatched rows, so the _before columns are null and the matched "
                "rows set the scale of the SMD. Pass the frame that was matched as before=. "
                "keep='all' serves too, when the match leaves some row out."
            )
        strata = len(phases.first_rows)
        figures = np.concatenate(blocks).transpose(1, 2, 0)
        return report_table(
            SCHEMA,
            [names * strata, *(figure.flatten() for figure in figures)],
            phases.first_rows.repeat(len(names)) if self.fields.keys else None,
        )

    def _columns(
        self, parts: Mapping[Field, Sequence[Numbers | Labels]], phases: Phases
    ) -> Iterator[tuple[str, Numbers | Labels]]:
        for field, own in counted("comparing covariates", parts.items()):
            values = stack_covariate(
                field, own, self.covariates[field] and not is_time(field.dtype)
            )
            if not is_time(field.dtype):  # A date shows only through its terms.
                yield str(field.name), values
            gaps = gaps_in(values) if self.missing == "indicate" else None
            if gaps is not None and (
                gaps[phases.before.rows].any() or gaps[phases.after.rows].any()
            ):
                yield f"{field.name}={missing_level(values)}", gaps
        if self.formula:
            from dfmatch._verbs.reports.formula_rows import formula_rows

            yield from formula_rows(self.formula, parts, self.before, phases)

    def _rows(
        self, name: str, values: Numbers | Labels, phases: Phases
    ) -> tuple[list[str], Floats]:
        """The names, and the figures by row, column and stratum."""
        groups = (phases.before, phases.after)
        if isinstance(values, Labels):
            means = np.array([own.shares(values) for own in groups])
            is_used = np.zeros(len(values.levels) + 1, bool)  # The last is for gaps.
            for own in groups:
                is_used[values.codes[own.rows]] = True
            used = np.flatnonzero(is_used[:-1])
            names = [f"{name}={values.levels[code]}" for code in used]
            return names, self._figures(means[:, used], None, None, phases)
        column = read_only(values)
        moments = [own.moments(column) for own in groups]
        means = np.array([[own.means] for own in moments])
        if all(own.is_binary for own in moments):
            return [name], self._figures(means, None, None, phases)
        ks = np.full(means.shape[:-1], np.nan)
        for at in range(not phases.has_before, 2) if self.with_ks else ():
            ks[at, 0] = groups[at].ks(column, moments[at].totals)
        return [name], self._figures(
            means, np.array([[own.variances] for own in moments]), ks, phases
        )

    def _figures(
        self, means: Floats, variances: Floats | None, ks: Floats | None, phases: Phases
    ) -> Floats:
        """Each array is by phase, row, stratum and group. A 0/1 column needs only its means."""
        difference = means[..., 1] - means[..., 0]
        if variances is None or ks is None:
            variances, ratio, ks = means * (1 - means), difference * np.nan, np.abs(difference)
        else:
            ratio = variances[..., 1] / variances[..., 0]
        controls, treated = variances[0, ..., 0], variances[0, ..., 1]
        scale = {"ATT": treated, "ATC": controls, "ATE": (treated + controls) / 2}[self.estimand]
        figures = np.array([means[..., 1], means[..., 0], difference / np.sqrt(scale), ratio, ks])
        figures[~np.isfinite(figures)] = np.nan
        if not phases.has_before:
            figures[:, 0] = np.nan
        return figures.reshape(len(SCHEMA) - 1, *figures.shape[2:]).transpose(1, 0, 2)
