"""Regression within the matched sets."""

from collections.abc import Hashable, Iterable
from dataclasses import dataclass
from functools import partial
from itertools import compress, pairwise
from typing import Any, NamedTuple

import numpy as np
import polars as pl

from dfmatch._analysis.conditional_rows import ConditionalFields, ConditionalRows
from dfmatch._analysis.effect.spec import COLUMNS
from dfmatch._analysis.matched.follow_up import follow_up_field, followed_up_events
from dfmatch._analysis.matched.rows import MatchedFrame
from dfmatch._arguments import as_level, check_choice, check_text
from dfmatch._backends.scope import Scope
from dfmatch._backends.shapes import Reading, Report, Schema, report_table
from dfmatch._columns.field import Data, Field
from dfmatch._columns.frame_kind import require_sets
from dfmatch._columns.strata import strata_of_rows
from dfmatch._design.fit_warnings import listed
from dfmatch._errors import MatchError, warn
from dfmatch._progress import counted
from dfmatch._statistics.conditional import ConditionalModel
from dfmatch._statistics.pooling import Copies
from dfmatch._statistics.variance import wald
from dfmatch._types import Floats, Ints, Missing

SCHEMA: Schema = {"term": pl.String(), **COLUMNS}
FEWEST_EVENTS_FOR_A_TERM = 5


class _Coefficients(NamedTuple):
    """One for each term of each stratum."""

    terms: list[str]
    first_rows: Ints  # Of its stratum.
    values: Floats
    errors: Floats
    freedom: Floats | None = None


@dataclass(kw_only=True)
class Conditional:
    outcome: Hashable
    terms: Iterable[Hashable] | str
    time: Hashable | None
    level: float
    imputations: Hashable | None
    missing: Missing
    prefix: str

    def __post_init__(self) -> None:
        check_choice("missing", self.missing, Missing)
        check_text("prefix", self.prefix)
        self.level = as_level(self.level)

    def run(self, scope: Scope) -> Any:
        backend, outcome = scope.local("conditional"), scope.numeric(self.outcome, "outcome")
        require_sets(scope.backend.names, self.prefix, "conditional", takes_classes=True)
        selection = scope.selection(self.terms, "terms")
        time = None if self.time is None else follow_up_field(scope, self.time)
        for field in filter(None, (outcome, time)):
            if field.name in selection.columns:
                raise MatchError(f"{field} is among the terms. Leave it out of them.")
        matched = MatchedFrame(self.outcome, None, self.prefix, imputations=self.imputations)
        fields = ConditionalFields(
            matched.sets(scope, outcome),
            scope.covariates(selection),
            selection.formula,
            time,
            outcome.name == self.prefix + "case",
            followed_up_events(scope, self.prefix, time),
        )
        used = [*fields.matched.fields, *fields.terms, *filter(None, [time, fields.followed])]
        reading = Reading([*used, *fields.matched.bystanders], keys=fields.matched.report_keys)
        return backend.report(Report(reading, partial(self.table, fields), SCHEMA))

    def table(self, fields: ConditionalFields, data: Data) -> pl.DataFrame:
        rows = ConditionalRows(fields, self.missing, data)
        spans = list(enumerate(pairwise(rows.stratum_starts)))
        fits = [_fit(rows, at, slice(*span)) for at, span in counted("fitting", spans)]
        values, errors = np.hstack([np.empty((2, 0)), *(figures for _, figures in fits)])
        terms = [name for names, _ in fits for name in names]
        first_rows = rows.first_rows.repeat([len(names) for names, _ in fits])
        found = _Coefficients(terms, first_rows, values, errors)
        if copies := fields.matched.imputations:
            found = _pooled(found, copies, [data[key] for key in fields.matched.report_keys])
        with np.errstate(over="ignore"):
            low, high, p_values = wald(found.values, found.errors, self.level, found.freedom)
            columns = [np.exp(found.values), found.errors, np.exp(low), np.exp(high), p_values]
        key_rows = found.first_rows if fields.matched.report_keys else None
        return report_table(SCHEMA, [found.terms, *columns], key_rows)


def _pooled(each: _Coefficients, column: Field, keys: list[pl.Series]) -> _Coefficients:
    """By Rubin's rules, for each term of each stratum."""
    strata, stratum_rows = strata_of_rows(keys, each.first_rows)
    pairs = list(zip(strata.tolist(), each.terms, strict=True))
    in_order = sorted(dict.fromkeys(pairs), key=lambda pair: pair[0])
    places = {pair: place for place, pair in enumerate(in_order)}
    parents = np.array([places[pair] for pair in pairs], np.int32)
    counts = np.bincount(parents, minlength=len(places)).astype(float)
    if len(counts) and counts.min() < max(counts.max(), 2):
        raise MatchError(
            f"the term {in_order[counts.argmin()][1]!r} has an estimate in only {counts.min():.0f} "
            f"of the copies of {column}, so it cannot be pooled. Stack several copies, and merge "
            "any level or stratum that some of them lack."
        )
    values, variances, freedom = Copies(parents, counts).pooled(each.values, each.errors**2, None)
    first_rows = stratum_rows[[stratum for stratum, _ in in_order]]
    terms = [term for _, term in in_order]
    return _Coefficients(terms, first_rows, values, np.sqrt(variances), freedom)


def _fit(rows: ConditionalRows, stratum: int, sets: slice) -> tuple[list[str], Floats]:
    where, events = rows.where(stratum), rows.events[sets]
    if not len(events):
        raise MatchError(
            f"no set{where} has both an event and someone to compare it with, in {rows.outcome}. "
            "Check that column, or pool the strata."
        )
    names, scales, model_rows = rows.standardised(sets)
    model = ConditionalModel(model_rows, is_cox=rows.is_cox, most_cases=int(events.max()))
    if unknown := model.first_unknown():
        cause = "follows from the earlier terms" if unknown[1] else "never varies"
        raise MatchError(
            f"the term {names[unknown[0]]!r} {cause} within the sets that have an event{where}, so "
            "they cannot show its effect. Leave it out. What was matched on exactly is adjusted "
            "for already."
        )
    fit = model.fit()
    if fit.is_infinite.any():
        warn(
            "outcome separation",
            f"the events{where} are predicted perfectly (separation), so these terms are null: "
            f"{listed(list(compress(names, fit.is_infinite)))}.",
            "Merge rare levels, or report the counts.",
        )
    elif events.sum() < FEWEST_EVENTS_FOR_A_TERM * len(names):
        warn(
            "few events",
            f"the estimate{where} rests on {events.sum():,} events for {len(names)} terms, too "
            "few for its intervals, and its ratios are too far from 1.",
            "Use fewer terms.",
        )
    figures = np.array([fit.coefficients, fit.errors]) / scales
    return names, np.where(fit.is_infinite, np.nan, figures)
