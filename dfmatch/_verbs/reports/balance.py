"""Covariate balance before and after matching, by MatchIt's formulas."""

from collections.abc import Hashable, Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np
import polars as pl

from dfmatch._arguments import check_choice
from dfmatch._backends.shapes import Report, report_table
from dfmatch._columns.covariates import Labels, read_covariate
from dfmatch._columns.field import Data, Field, is_time
from dfmatch._columns.selection import select_covariates
from dfmatch._columns.stacking import stack_covariate
from dfmatch._errors import warn
from dfmatch._types import Estimand, Floats, Missing
from dfmatch._verbs.reports.comparison import Before, Comparison, Phase, Phases, before_frame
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
    missing: Missing

    def __post_init__(self) -> None:
        check_choice("estimand", self.estimand, Estimand)
        check_choice("missing", self.missing, Missing)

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
    missing: Missing
    with_ks: bool

    def compute(self, data: Data) -> pl.DataFrame:
        with np.errstate(invalid="ignore", divide="ignore"):
            comparison = Comparison(self.fields, self.before, self.missing, data)
            parts = {
                field: comparison.read(field, partial(read_covariate, is_declared=is_declared))
                for field, is_declared in self.covariates.items()
            }
            phases = comparison.phases()
            names, rows = [], []
            for name, numbers in self._columns(parts, phases):
                names.append(name)
                rows.append(self._statistics(numbers, phases))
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
        figures = np.array(rows).reshape(len(names), len(SCHEMA) - 1, strata).transpose(1, 2, 0)
        return report_table(
            SCHEMA,
            [names * strata, *(figure.flatten() for figure in figures)],
            phases.first_rows.repeat(len(names)) if self.fields.keys else None,
        )

    def _columns(
        self, parts: Mapping[Field, Sequence[Floats | Labels]], phases: Phases
    ) -> Iterator[tuple[str, Floats]]:
        for field, own in parts.items():
            if not is_time(field.dtype):  # A date shows only through its terms.
                values = stack_covariate(field, own, self.covariates[field])
                yield from _expand(str(field.name), values, phases)
        if self.formula:
            from dfmatch._verbs.reports.formula_rows import formula_rows

            yield from formula_rows(self.formula, parts, self.before, phases)

    def _statistics(self, values: Floats, phases: Phases) -> list[Floats]:
        before, after = values[phases.before.rows], values[phases.after.rows]
        is_binary = all(((part == 0) | (part == 1)).all() for part in (before, after))
        moments = phases.before.groups.moments(before, is_binary)
        controls, treated = moments[1].T
        scale = {"ATT": treated, "ATC": controls, "ATE": (treated + controls) / 2}[self.estimand]

        def figures(phase: Phase, own: Floats, means: Floats, variances: Floats) -> Floats:
            difference, nothing = means[:, 1] - means[:, 0], np.full(len(means), np.nan)
            if is_binary:
                ratio, ks = nothing, np.abs(difference)
            else:
                ratio = variances[:, 1] / variances[:, 0]
                ks = phase.groups.ks(own) if self.with_ks else nothing
            result = np.array([means[:, 1], means[:, 0], difference / np.sqrt(scale), ratio, ks])
            return np.where(np.isfinite(result), result, np.nan)

        later = figures(phases.after, after, *phases.after.groups.moments(after, is_binary))
        earlier = figures(phases.before, before, *moments) if phases.has_before else later * np.nan
        return [figure for pair in zip(earlier, later, strict=True) for figure in pair]


def _expand(name: str, values: Floats | Labels, phases: Phases) -> Iterator[tuple[str, Floats]]:
    if not isinstance(values, Labels):
        yield name, values
        return
    used = np.concatenate([values.codes[phases.before.rows], values.codes[phases.after.rows]])
    for code in np.flatnonzero(np.bincount(used)):
        yield f"{name}={values.levels[code]}", (values.codes == code).astype(float)
