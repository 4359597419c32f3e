"""The design matrix of one stratum's rows."""

from typing import NamedTuple

import numpy as np

from dfmatch._columns.covariates import Covariates, Labels
from dfmatch._types import Floats, Ints


class Design(NamedTuple):
    matrix: Floats  # Without the intercept.
    names: list[str]
    has_intercept: bool


def build_design(formula: str | None, covariates: Covariates, rows: Ints) -> Design:
    if formula is None:
        return _from_names(covariates, rows)
    from dfmatch._columns.formulas.terms import model_columns

    return Design(*model_columns(formula, covariates, rows))


def _from_names(covariates: Covariates, rows: Ints) -> Design:
    columns, names = [], []
    for field, values in covariates.items():
        if isinstance(values, Labels):
            codes = values.codes[rows]
            present = sorted(np.unique(codes), key=values.levels.__getitem__)
            columns += [codes == code for code in present[1:]]
            names += [f"{field.name}={values.levels[code]}" for code in present[1:]]
        else:
            columns.append(values[rows])
            names.append(str(field.name))
    return Design(np.array(columns, float).reshape(len(columns), len(rows)).T, names, True)
