"""The rows that a formula adds to a table of covariates: one for each term that is no column."""

from collections.abc import Iterator, Mapping, Sequence

import numpy as np
import polars as pl

from dfmatch._columns.covariates import Labels
from dfmatch._columns.field import Field
from dfmatch._columns.formulas.terms import other_terms, spelt_out
from dfmatch._columns.stacking import stack_covariate
from dfmatch._columns.strata import number_strata
from dfmatch._types import Floats, Indices
from dfmatch._verbs.reports.comparison import Before, Phases


def formula_rows(
    formula: str,
    parts: Mapping[Field, Sequence[Floats | Labels]],
    before: Before | None,
    phases: Phases,
) -> Iterator[tuple[str, Floats]]:
    """`parts` has each column in the matched frame, and then in `before`."""
    terms = other_terms(formula)
    if not (terms and len(phases.before.rows)):
        return
    # A matched frame may have been through a CSV file, so types are taken from the other one.
    covariates = {
        before.compared[field.name] if before else field: stack_covariate(field, own, False)
        for field, own in parts.items()
    }
    height = sum(len(_numbers(own)) for own in next(iter(parts.values())))
    rows, source = phases.before.rows, np.zeros(height, np.int64)
    source[rows] = np.arange(len(rows), dtype=np.int64)
    if before:
        # A spline's knots, or x > x.median(), depend on which rows a term sees. So terms are
        # worked out on the rows before matching, and a matched row takes its twin's values.
        columns = [pl.Series(_numbers(values)) for values in covariates.values()]
        kinds, count = number_strata(columns, height)
        twin = np.full(count, -1, np.int64)
        twin[kinds[rows]] = source[rows]
        strangers = phases.after.rows[twin[kinds[phases.after.rows]] < 0]
        twin[kinds[strangers]] = len(rows) + np.arange(len(strangers), dtype=np.int64)
        rows, source = np.concatenate([rows, strangers]), twin[kinds]
    for name, values in spelt_out(terms, covariates, rows):
        yield name, values[source]


def _numbers(values: Floats | Labels) -> Floats | Indices:
    return values.codes if isinstance(values, Labels) else values
