"""The covariates of a model, from a list of names or a formula."""

from collections.abc import Mapping
from dataclasses import dataclass
from functools import cached_property
from typing import cast

import numpy as np
import polars as pl

from dfmatch._columns.covariates import Covariates, Labels, missing_level
from dfmatch._columns.design import Design, Term, term_of
from dfmatch._columns.field import Field
from dfmatch._types import Floats, Indices, Ints, Numbers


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
        design = self._design(rows)
        singles = {str(field.name) for field in self.covariates if field.dtype == pl.Float32}
        terms = [term._replace(is_single=term.name in singles) for term in design.terms]
        return design._replace(terms=terms)

    def _design(self, rows: Ints | None) -> Design:
        if self.formula is None:
            return Design(_terms({**self.covariates, **self.extra}), rows)
        from dfmatch._columns.formulas.terms import formula_design

        design = formula_design(self.formula, self.covariates, rows)
        extra = Design(_terms(self.extra), rows)
        terms = [term._replace(values=extra.values(term)) for term in extra.terms]
        return design._replace(terms=design.terms + (terms if design.rows is None else extra.terms))


def _terms(covariates: Covariates) -> list[Term]:
    return [term_of(str(field.name), values) for field, values in covariates.items()]


def observed_sums(
    values: Numbers, strata: Indices, count: int, weights: Floats | None
) -> tuple[Numbers, Numbers]:
    """For each stratum, the weighted total of the values that are not missing, and their weight."""
    is_known = np.isfinite(values)
    shares = np.where(is_known, 1.0 if weights is None else weights, 0.0)
    totals = np.bincount(strata, np.where(is_known, values, 0.0) * shares, count)
    return totals, np.bincount(strata, shares, count)


def stand_in_means(totals: Numbers, counts: Numbers) -> Floats:
    """A stratum with no value takes the mean of all."""
    means: Floats = totals / np.where(counts > 0, counts, 1)
    means[counts == 0] = totals.sum() / (counts.sum() or 1)
    return means


def with_gaps_indicated(
    covariates: Covariates, formula: str | None, strata: Indices, means: Mapping[int, Floats | None]
) -> Model:
    """A number's gap becomes its stratum's mean and a 0/1 column, and a category's a level.

    `means` has the position of each covariate that has a gap in any shard.
    """
    whole, extra, fields = dict(covariates), {}, list(covariates)
    for at, stand_ins in means.items():
        field, values = fields[at], covariates[fields[at]]
        if isinstance(values, Labels):
            codes = np.where(values.codes < 0, np.int32(len(values.levels)), values.codes)
            whole[field] = Labels(codes, [*values.levels, missing_level(values)])
        else:
            gaps = ~np.isfinite(values)
            whole[field] = np.where(gaps, cast(Floats, stand_ins)[strata], values)
            extra[Field(f"{field.name}=missing", field.role, -1, pl.Boolean())] = gaps
    return Model(whole, formula, extra)
