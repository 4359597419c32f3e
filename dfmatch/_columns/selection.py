"""Finds the columns that a `covariates` argument names."""

from collections.abc import Hashable, Iterable, Sequence
from typing import Any

import polars as pl

from dfmatch._columns.covariates import Selection, check_covariate
from dfmatch._columns.field import Field, check_is_name
from dfmatch._errors import MatchError


def select_covariates(
    covariates: Any, names: Sequence[Hashable], argument: str = "covariates"
) -> Selection:
    if isinstance(covariates, str) and covariates in names:
        return Selection({covariates: False})
    if isinstance(covariates, str):
        from dfmatch._columns.formulas.parsing import select_by_formula

        selection = select_by_formula(covariates, names)
    elif isinstance(covariates, Iterable) and not hasattr(covariates, "columns"):
        listed = list(covariates)
        for name in listed:
            check_is_name(name, "each covariate")
        selection = Selection(dict.fromkeys(listed, False))
    else:
        raise MatchError(
            f"{argument} must be a list of names or a formula, not a {type(covariates).__name__}."
        )
    if not selection.columns:
        raise MatchError(f"{argument} names no column. Pass at least one.")
    return selection


def check_covariates(fields: Iterable[Field], selection: Selection) -> None:
    for field in fields:
        check_covariate(field, selection)
    if selection.code:
        from dfmatch._columns.formulas.r_habits import check_operators

        flags = [field.name for field in fields if field.dtype == pl.Boolean]
        for code in selection.code:
            check_operators(code, flags)


def term_names(columns: Iterable[Hashable], formula: str | None) -> list[str]:
    """Those of a model. A term that is just a column has that column's name."""
    if formula is None:
        return list(map(str, columns))
    from dfmatch._columns.formulas.parsing import parse_formula
    from dfmatch._columns.formulas.terms import other_terms, term_columns

    names, others = list(columns), other_terms(formula)
    return [
        name
        for term in parse_formula(formula)
        for name in ([str(term)] if term in others else term_columns(term, names))
    ]
