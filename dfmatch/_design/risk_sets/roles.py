"""From risk sets to the match columns: a row for each role, in the order of the input."""

import numpy as np
import polars as pl

from dfmatch._columns.match_columns import Matched, Roles, as_bitmap
from dfmatch._design.risk_sets.cohort import Cohort
from dfmatch._design.risk_sets.sets import RiskSets
from dfmatch._engine.sorting import sort_rows
from dfmatch._types import Keep


def assemble_roles(cohort: Cohort, sets: RiskSets, times: pl.Series, keep: Keep) -> Matched:
    """Sets are numbered by their case's row, and one row's roles go in the order of their sets."""
    full = np.flatnonzero(sets.sizes)
    order = full[sort_rows(sets.cases[full].astype(np.float64)).rows]
    cases, sizes = sets.cases[order], sets.sizes[order].astype(np.int64)

    # Each set's case, and then its controls.
    ids = np.repeat(np.arange(len(cases), dtype=np.int64), sizes + 1)
    heads = np.cumsum(sizes + 1, dtype=np.int64) - sizes - 1
    firsts = (np.cumsum(sets.sizes, dtype=np.int64) - sets.sizes)[order]
    rows = sets.controls.take(
        np.arange(len(ids), dtype=np.int64) + (firsts - heads - 1)[ids]
    ).astype(np.int64)
    rows[heads] = cases
    is_case, weights, distances = np.zeros(len(ids), bool), (1 / sizes)[ids], np.zeros(len(ids))
    is_case[heads], weights[heads] = True, 1
    if cohort.scores is not None:
        distances = np.abs(cohort.scores[rows] - cohort.scores[cases][ids]) / cohort.score_unit
        distances[heads] = np.bincount(ids, distances * weights, len(cases))
    if cohort.rows is not None:
        rows = cohort.rows[rows]
    case_rows = rows[heads][ids]

    if keep == "all":  # A case that firsts no control has a row as such, whatever else it is.
        has_role = np.zeros(len(cohort.is_case), bool)
        has_role[rows] = is_case | ~cohort.is_case[rows]
        has_role[rows[heads]] = True
        rest = np.flatnonzero(~has_role)
        rows, is_case = np.append(rows, rest), np.append(is_case, cohort.is_case[rest])
        ids, case_rows = (
            np.pad(column, (0, len(rest)), constant_values=-1) for column in (ids, case_rows)
        )
        weights, distances = (np.pad(column, (0, len(rest))) for column in (weights, distances))
    by_row = sort_rows(rows.astype(np.float64)).rows
    ids = ids[by_row]
    roles = Roles(is_case[by_row], case_rows[by_row], times)
    return Matched(
        ids,
        distances[by_row],
        weights[by_row],
        as_bitmap(ids >= 0),
        len(rows),
        keep == "matched",
        rows[by_row],
        roles,
    )
