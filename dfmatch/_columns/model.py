"""The covariates of a model, from a list of names or a formula."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
import polars as pl

from dfmatch._columns.covariates import Covariates, Labels, gaps_in, missing_level
from dfmatch._columns.design import Design, Term, term_of
from dfmatch._columns.field import Field
from dfmatch._types import Floats, Indices, Ints


@dataclass(frozen=True)
class Model:
    covariates: Covariates
    formula: str | None
    extra: Covariates  # Further columns, whatever the formula says.

    @cached_property
    def is_row_by_row(self) -> bool:
        """Whether a row's terms are the same whichever other rows there are."""
        if self.formula is None:
            return True
        from dfmatch._columns.formulas.terms import is_row_by_row

        return is_row_by_row(self.formula)

    def design(self, rows: Ints | None) -> Design:
        """None stands for all the rows."""
        if self.formula is None:
            return Design(_terms({**self.covariates, **self.extra}), rows)
        from dfmatch._columns.formulas.terms import formula_design

        design = formula_design(self.formula, self.covariates, rows)
        extra = Design(_terms(self.extra), rows)
        terms = [term._replace(values=extra.values(term)) for term in extra.terms]
        return design._replace(terms=design.terms + (terms if design.rows is None else extra.terms))


def _terms(covariates: Covariates) -> list[Term]:
    return [term_of(str(field.name), values) for field, values in covariates.items()]


def with_gaps_indicated(
    covariates: Covariates, formula: str | None, strata: Indices, weights: Floats | None
) -> Model:
    """A number's gap becomes its stratum's mean and a 0/1 column, and a category's a level."""
    whole, extra = dict(covariates), {}
    for field, values in covariates.items():
        gaps = gaps_in(values)
        if gaps is None:
            continue
        if isinstance(values, Labels):
            codes = np.where(gaps, np.int32(len(values.levels)), values.codes)
            whole[field] = Labels(codes, [*values.levels, missing_level(values)])
        else:
            shares = np.where(gaps, 0.0, 1.0 if weights is None else weights)
            totals = np.bincount(strata, np.where(gaps, 0.0, values) * shares)
            counts = np.bincount(strata, shares)
            means = totals / np.where(counts > 0, counts, 1)
            means[counts == 0] = totals.sum() / (counts.sum() or 1)
            whole[field] = np.where(gaps, means[strata], values)
            extra[Field(f"{field.name}=missing", field.role, -1, pl.Boolean())] = gaps
    return Model(whole, formula, extra)
