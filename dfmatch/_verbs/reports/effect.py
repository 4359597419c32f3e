"""The weighted difference in means, with a cluster-robust standard error."""

from collections.abc import Hashable, Mapping
from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np
import polars as pl

from dfmatch._arguments import check_choice, is_number
from dfmatch._backends.shapes import Report, report_table
from dfmatch._columns.field import Data, Field
from dfmatch._columns.missing import Gaps
from dfmatch._columns.numbers import read_finite
from dfmatch._columns.strata import add_key_gaps, describe_strata, strata_of_rows
from dfmatch._errors import MatchError
from dfmatch._types import Floats, Indices, Missing
from dfmatch._verbs.reports.little_data import People, warn_of_little_data
from dfmatch._verbs.reports.matched_rows import MatchedFields, MatchedFrame, MatchedRows
from dfmatch._verbs.reports.set_sizes import SetSizes
from dfmatch._verbs.reports.weighted import WeightedGroups
from dfmatch._verbs.scope import Scope

SCHEMA: Mapping[str, pl.DataType] = dict.fromkeys(
    ("estimate", "std_error", "conf_low", "conf_high", "p_value"), pl.Float64()
)


@dataclass(kw_only=True)
class Effect:
    matched: MatchedFrame
    outcome: Hashable
    level: float
    missing: Missing

    def __post_init__(self) -> None:
        check_choice("missing", self.missing, Missing)
        if not (is_number(self.level) and 0 < float(self.level) < 1):
            raise MatchError(f"level must lie between 0 and 1 (0.95 for 95%), not {self.level!r}.")

    def run(self, scope: Scope) -> Any:
        backend, fields = scope.local("effect"), self.matched.fields(scope)
        outcome = scope.numeric(self.outcome, "outcome")
        compute = partial(_estimate, fields, outcome, float(self.level), self.missing)
        return backend.report(Report([*fields.fields, outcome], compute, SCHEMA, fields.keys))


def _estimate(
    fields: MatchedFields, outcome: Field, level: float, missing: Missing, data: Data
) -> pl.DataFrame:
    from scipy.special import ndtr, ndtri

    frame = MatchedRows(fields, data)
    gaps, keyless = Gaps(missing), Gaps("skip")
    gaps.add(fields.treatment, frame.unlabelled, frame.is_matched)
    values = read_finite(outcome, data[outcome], gaps, frame.is_matched)
    add_key_gaps(gaps, fields.keys, data, frame.is_matched)
    add_key_gaps(keyless, fields.keys, data)
    keyed = np.flatnonzero(keyless.mask(frame.height))
    strata, first_rows = strata_of_rows([data[key] for key in fields.keys], keyed)
    is_used = (frame.is_matched & gaps.mask(frame.height))[keyed]
    rows, strata, count = keyed[is_used], strata[is_used], len(first_rows)

    with np.errstate(invalid="ignore", divide="ignore"):
        groups = WeightedGroups(strata, count, frame.is_treated[rows], frame.weights[rows])
        means, residuals = groups.centre(values[rows])
        estimate = means[:, 1] - means[:, 0]
        influence = groups.shares * np.where(groups.is_treated, residuals, -residuals)
        variance = _clustered(influence, frame.sets[0][rows], strata, count)
        if "row" in fields.match:
            # Two-way clustering. A set and a unit have at most one row in common.
            variance += _clustered(influence, frame.units[0][rows], strata, count)
            variance -= _clustered(influence, np.arange(len(rows), dtype=np.int32), strata, count)
        size = np.bincount(strata, minlength=count)
        error = np.sqrt(variance * (size - 1) / (size - 2))
        error[(size <= 2) | np.isnan(estimate)] = np.nan
        margin = ndtri((1 + level) / 2) * error
        p_value = 2 * ndtr(-np.abs(estimate / error))
    SetSizes(frame, gaps.mask(frame.height)).warn_if_broken(
        "Pass missing='skip_sets' to drop or reweight their partners too."
    )
    where = partial(describe_strata, fields.keys, data, first_rows)
    warn_of_little_data(People(frame, rows, strata, count), values, where)
    columns = [estimate, error, estimate - margin, estimate + margin, p_value]
    return report_table(SCHEMA, columns, first_rows if fields.keys else None)


def _clustered(influence: Floats, clusters: Indices, strata: Indices, count: int) -> Floats:
    """The sandwich variance of each stratum, times G / (G - 1) for its G clusters."""
    totals = np.bincount(clusters, influence)
    stratum_of = np.full(len(totals), count, np.int64)  # Unused codes go to a spare stratum.
    stratum_of[clusters] = strata
    sizes = np.bincount(stratum_of, minlength=count)[:count]
    squares = np.bincount(stratum_of, totals**2, count)[:count]
    return np.where(sizes > 1, squares * sizes / (sizes - 1), np.nan)
