"""The design matrix of one stratum's rows."""

from collections.abc import Mapping

import numpy as np
import pandas as pd

from dfmatch._columns.covariates import Labels
from dfmatch._columns.field import Field
from dfmatch._errors import MatchError
from dfmatch._types import Floats, Ints

Covariates = Mapping[Field, Floats | Labels]


def design_from_names(covariates: Covariates, rows: Ints) -> Floats:
    columns = []
    for values in covariates.values():
        if isinstance(values, Labels):
            codes = values.codes[rows]
            present = sorted(np.unique(codes), key=values.levels.__getitem__)
            columns += [codes == code for code in present[1:]]
        else:
            columns.append(values[rows])
    return np.array(columns, float).reshape(len(columns), len(rows)).T


def design_from_formula(formula: str, covariates: Covariates, rows: Ints) -> tuple[Floats, bool]:
    """The matrix without its intercept, and whether it had one."""
    from formulaic import model_matrix

    table = pd.DataFrame(
        {
            field.name: _categorical(values, rows) if isinstance(values, Labels) else values[rows]
            for field, values in covariates.items()
        }
    )
    try:
        with np.errstate(all="ignore"):
            matrix = model_matrix(formula, table, context={}, na_action="ignore", output="numpy")
        design = np.asarray(matrix, float)
    except Exception as error:
        raise MatchError(f"the formula {formula!r} failed. Mend it: {error}") from error
    is_finite = np.isfinite(design)
    if not is_finite.all():
        at = int(is_finite.all(axis=0).argmin())
        raise MatchError(
            f"the formula's term {matrix.model_spec.column_names[at]!r} is NaN or infinite in "
            f"{(~is_finite[:, at]).sum()} rows. Change the term, or filter out those rows."
        )
    intercept = any(term == "1" for term in matrix.model_spec.terms)
    return design[:, intercept:], intercept


def _categorical(labels: Labels, rows: Ints) -> pd.Categorical:
    values = pd.Categorical.from_codes(labels.codes[rows], pd.Index(labels.levels, dtype=object))
    return values.remove_unused_categories()
