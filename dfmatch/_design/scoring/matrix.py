"""One stratum's covariates as the matrix that a scikit-learn model takes."""

import numpy as np

from dfmatch._columns.covariates import Covariates, Labels, as_array
from dfmatch._columns.design import MOST_CELLS
from dfmatch._columns.model import Model
from dfmatch._errors import MatchError
from dfmatch._types import Floats, Ints


def model_matrix(model: Model, rows: Ints) -> tuple[Floats, list[str]]:
    """Without an intercept, and with its columns' names."""
    if model.formula is None:
        return _from_names({**model.covariates, **model.extra}, rows)
    from dfmatch._columns.formulas.terms import model_columns

    matrix, names = model_columns(model.formula, model.covariates, rows)
    extra, extra_names = _from_names(model.extra, rows)
    return np.hstack([matrix, extra]) if extra_names else matrix, names + extra_names


def _from_names(covariates: Covariates, rows: Ints) -> tuple[Floats, list[str]]:
    levels = {
        field: sorted(np.unique(values.codes[rows]), key=values.levels.__getitem__)[1:]
        for field, values in covariates.items()
        if isinstance(values, Labels)
    }
    width = len(covariates) - len(levels) + sum(map(len, levels.values()))
    if width * len(rows) > MOST_CELLS:
        raise MatchError(
            f"model= would get {width:,} columns of {len(rows):,} rows, and the limit is "
            f"{MOST_CELLS:,} numbers. Use the default model, or a pipeline that selects the "
            "categories by name and encodes them itself."
        )
    columns, names = [], []
    for field, values in covariates.items():
        picked = as_array(values)[rows]
        if isinstance(values, Labels):
            columns += [picked == code for code in levels[field]]
            names += [f"{field.name}={values.levels[code]}" for code in levels[field]]
        else:
            columns.append(picked)
            names.append(str(field.name))
    return np.array(columns, float).reshape(len(columns), len(rows)).T, names
