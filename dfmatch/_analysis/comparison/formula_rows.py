"""The rows that a formula adds to a table of covariates: one for each term that is no column."""

from collections.abc import Iterator, Mapping, Sequence

import numpy as np
import polars as pl

from dfmatch._analysis.comparison.phases import Before, Phases
from dfmatch._columns.covariates import Covariates, Labels, as_array, gaps_in
from dfmatch._columns.field import Field
from dfmatch._columns.formulas.terms import other_terms, spelt_out, term_columns
from dfmatch._columns.stacking import stack_covariate
from dfmatch._columns.strata import number_strata
from dfmatch._types import Floats, Ints, Numbers


def formula_rows(
    formula: str,
    parts: Mapping[Field, Sequence[Numbers | Labels]],
    before: Before | None,
    phases: Phases,
) -> Iterator[tuple[str, Floats]]:
    """`parts` has each column in the matched frame, and then in `before`."""
    for term in other_terms(formula):
        names = term_columns(term, [field.name for field in parts])
        # A matched frame may have been through a CSV file, so types are taken from the other one.
        covariates = {
            before.compared[field.name] if before else field: stack_covariate(field, frames, False)
            for field, frames in parts.items()
            if field.name in names
        }
        height = sum(len(as_array(part)) for part in next(iter(parts.values())))
        rows, source = _rows_to_evaluate(covariates, height, phases, before is not None)
        for name, values in spelt_out([term], covariates, rows) if len(rows) else ():
            yield name, np.append(values, np.nan)[source]


def _rows_to_evaluate(
    covariates: Covariates, height: int, phases: Phases, has_two_frames: bool
) -> tuple[Ints, Ints]:
    """Rows with no gap, and for each row of the frames the place of its values among them, or -1.

    A spline's knots, or x > x.median(), depend on which rows a term sees. So terms are worked out
    on the rows before matching, and a matched row takes the values of its twin among those.
    """
    is_whole = np.ones(height, bool)
    for values in covariates.values():
        if (gaps := gaps_in(values)) is not None:
            is_whole &= ~gaps
    rows, after = (phase.rows[is_whole[phase.rows]] for phase in (phases.before, phases.after))
    kinds, count = np.arange(height, dtype=np.int32), height
    if has_two_frames or not np.isin(after, rows).all():  # Or a case has served as a control.
        kinds, count = number_strata(
            [pl.Series(as_array(values)) for values in covariates.values()], height
        )
    twin = np.full(count, -1, np.int64)
    twin[kinds[rows]] = np.arange(len(rows), dtype=np.int64)
    strangers = after[twin[kinds[after]] < 0]
    twin[kinds[strangers]] = len(rows) + np.arange(len(strangers), dtype=np.int64)
    return np.concatenate([rows, strangers]), twin[kinds]
