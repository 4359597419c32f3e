"""The `propensity` verb."""

from collections.abc import Callable, Hashable, Iterable
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
import polars as pl

from dfmatch._arguments import check_choice, check_text
from dfmatch._columns.covariates import Covariates, Labels, read_covariate
from dfmatch._columns.field import Data, Field
from dfmatch._columns.missing import Gaps
from dfmatch._columns.own_values import own_values
from dfmatch._columns.selection import select_covariates
from dfmatch._columns.strata import add_key_gaps, describe_stratum, strata_of_rows
from dfmatch._columns.treatment import read_treatment
from dfmatch._errors import MatchError, warn
from dfmatch._types import Floats, Ints, Mask, Missing
from dfmatch._verbs.scope import Scope
from dfmatch._verbs.scoring.design import build_design
from dfmatch._verbs.scoring.remembered import Remembered
from dfmatch._verbs.scoring.user_model import fix_randomness, model_scores, own_copy


@dataclass(kw_only=True)
class Propensity:
    treatment: Hashable
    covariates: Iterable[Hashable] | str
    model: Any
    name: str
    treated: object
    missing: Missing

    def __post_init__(self) -> None:
        check_text("name", self.name)
        check_choice("missing", self.missing, Missing)
        self.model = None if self.model is None else own_copy(self.model)

    def run(self, scope: Scope) -> Any:
        backend = scope.local("propensity")
        if self.name in backend.names:
            raise MatchError(
                f"the frame already has a column {self.name!r}. Pass another name=, or drop it."
            )
        treatment = scope.treatment(self.treatment, self.treated)
        selection = select_covariates(self.covariates, backend.names)
        if self.treatment in selection.columns:
            raise MatchError(f"{treatment} is among the covariates. Leave it out of them.")
        fields, keys = scope.covariates(selection), scope.keys()
        fit = _Fit(
            treatment, self.treated, keys, fields, selection.formula, self.model, self.missing
        )
        compute: Callable[[Data], pl.Series] = fit.scores
        if backend.runs_later and (self.model is not None or selection.code):
            fix_randomness(self.model)
            compute = Remembered(compute)
        return backend.with_scores(self.name, [treatment, *keys, *fields], compute)


def _one_group_levels(covariates: Covariates, rows: Ints, is_treated: Mask) -> str:
    """The usual cause of separation, and often a misspelt label."""
    levels = [
        f"{field.name}={values.levels[code]!r}"
        for field, values in covariates.items()
        if isinstance(values, Labels)
        for code in np.setxor1d(values.codes[rows[is_treated]], values.codes[rows[~is_treated]])
    ]
    return f" Levels found in one group only: {', '.join(levels[:5])}." if levels else ""


@dataclass(frozen=True)
class _Fit:
    treatment: Field
    treated: object
    keys: tuple[Field, ...]
    covariates: dict[Field, bool]
    formula: str | None
    model: Any
    missing: Missing

    def scores(self, data: Data) -> pl.Series:
        gaps = Gaps(self.missing)
        is_treated, unlabelled = read_treatment(self.treatment, data[self.treatment], self.treated)
        gaps.add(self.treatment, unlabelled)
        add_key_gaps(gaps, self.keys, data)
        covariates = {
            field: read_covariate(field, data[field], gaps, is_declared=is_declared)
            for field, is_declared in self.covariates.items()
        }
        usable = np.flatnonzero(gaps.mask(len(is_treated)))
        strata, _ = strata_of_rows([data[key] for key in self.keys], usable)
        by_stratum = usable[np.argsort(strata, kind="stable")]
        scores = np.full(len(is_treated), np.nan)
        one_group, unconverged, suspects = [], [], ""
        for rows in np.split(by_stratum, np.cumsum(np.bincount(strata), dtype=np.int64))[:-1]:
            if is_treated[rows].all() or not is_treated[rows].any():
                one_group.append(rows[0])
                continue
            scores[rows], converged = self._fit(covariates, rows, is_treated[rows])
            if not converged:
                unconverged.append(rows[0])
                suspects = suspects or _one_group_levels(covariates, rows, is_treated[rows])
        self._complain(data, one_group, unconverged, suspects)
        return pl.Series(scores, nan_to_null=True)

    def _fit(self, covariates: Covariates, rows: Ints, is_treated: Mask) -> tuple[Floats, bool]:
        design = build_design(self.formula, covariates, rows)
        if self.model is None or not design.names:
            from dfmatch._verbs.scoring.logistic import fit_logistic  # Loads scikit-learn.

            return fit_logistic(design.matrix, is_treated, design.has_intercept)

        def own_columns() -> pd.DataFrame:
            return pd.DataFrame({f.name: own_values(f, own, rows) for f, own in covariates.items()})

        own = None if self.formula else own_columns
        return model_scores(self.model, design, own, is_treated), True

    def _complain(
        self, data: Data, one_group: list[int], unconverged: list[int], suspects: str
    ) -> None:
        def where(rows: list[int]) -> str:
            others = f" and {len(rows) - 1} more" if len(rows) > 1 else ""
            return describe_stratum(self.keys, data, rows[0]) + others

        if one_group and not self.keys:
            raise MatchError(
                f"{self.treatment} has only one group, so no score can be fitted. "
                "Check treated=, and any filter before this step."
            )
        if one_group:
            warn(
                f"there is only one group{where(one_group)}, so the scores there are null. "
                "Match with missing='skip' to leave those rows unmatched."
            )
        if unconverged:
            warn(
                f"the logistic regression did not converge{where(unconverged)}: the covariates "
                "predict some rows' treatment perfectly (separation), so their scores are near 0 "
                "or 1. Those rows have no counterpart: filter them out, fit again, and report "
                "them. Drop or coarsen a covariate only if it is no confounder, as when it "
                f"follows from the treatment.{suspects}"
            )
