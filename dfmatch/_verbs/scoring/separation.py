"""Warns when the covariates predict some rows' treatment perfectly, and names the suspects."""

import numpy as np

from dfmatch._columns.model import Model
from dfmatch._errors import warn
from dfmatch._types import Ints, Mask
from dfmatch._verbs.scoring.treatment_model import ModelRows

MOST_NAMED = 5


def warn_of_separation(study: ModelRows, is_separated: Mask, effect: str) -> None:
    if not is_separated.any():
        return
    first = int(is_separated.argmax())
    own = slice(study.starts[first], study.starts[first + 1])
    rows, is_treated = study.rows(first), study.is_treated[own]
    if study.weights is not None:
        rows, is_treated = rows[study.weights[own] > 0], is_treated[study.weights[own] > 0]
    warn(
        f"the logistic regression did not converge{study.where(is_separated)}: the covariates "
        f"predict some rows' treatment perfectly (separation), so {effect}. Those rows have no "
        "counterpart: filter them out, fit again, and report them. Drop or coarsen a covariate "
        "only if it is no confounder, as when it follows from the treatment."
        + _suspects(study.model, rows, is_treated)
    )


def _suspects(model: Model, rows: Ints, is_treated: Mask) -> str:
    """A level in one group only is often a misspelt label."""
    design, levels, numbers = model.design(rows), [], []
    for term in design.terms:
        values = design.values(term)
        treated, controls = values[is_treated], values[~is_treated]
        if term.levels is not None:
            has = [np.bincount(own, minlength=len(term.levels)) > 0 for own in (treated, controls)]
            levels += [
                f"{term.name}={term.levels[code]!r}" for code in np.flatnonzero(has[0] != has[1])
            ]
        elif values.min() < values.max() and (
            treated.max() <= controls.min() or controls.max() <= treated.min()
        ):
            numbers.append(repr(term.name))
    found = {"Levels found in one group only": levels, "Numbers that part the groups": numbers}
    return "".join(
        f" {title}: {', '.join(names[:MOST_NAMED])}"
        + (f" and {len(names) - MOST_NAMED:,} more." if len(names) > MOST_NAMED else ".")
        for title, names in found.items()
        if names
    )
