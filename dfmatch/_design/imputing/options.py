"""The arguments of `impute`, and its steps."""

import secrets
from collections.abc import Hashable, Iterable, Iterator, Mapping
from dataclasses import dataclass
from functools import partial
from itertools import pairwise
from typing import Any, NamedTuple

import numpy as np

from dfmatch._arguments import as_count, as_names, as_seed, check_text
from dfmatch._backends.scope import Scope
from dfmatch._backends.shapes import Stacking
from dfmatch._columns.covariates import Selection, check_covariate
from dfmatch._columns.field import Data, Field, is_time
from dfmatch._columns.missing import Gaps
from dfmatch._columns.selection import select_covariates
from dfmatch._columns.strata import add_key_gaps, describe_stratum, strata_of_rows
from dfmatch._design.imputing.limits import check_model, check_stack
from dfmatch._design.imputing.predictors import TimedOutcome, read_variable, timed_outcome
from dfmatch._engine.sorting import sort_rows
from dfmatch._errors import MatchError, warn
from dfmatch._progress import stage
from dfmatch._statistics.imputation.chain import Chain, Variable
from dfmatch._statistics.imputation.donors import DONORS, ROWS_FOR_A_TERM
from dfmatch._types import Indices, Ints

Predictors = Hashable | Mapping[str, Any] | Iterable[Hashable | Mapping[str, Any]] | None
Named = list[tuple[Field, Variable]]


class _Fields(NamedTuple):
    filled: dict[Field, bool]  # With whether a formula declares each a category.
    using: dict[Field, bool]
    timed: list[TimedOutcome]
    keys: tuple[Field, ...]
    width: int  # Of the frame.


@dataclass(kw_only=True)
class Impute:
    columns: Iterable[Hashable] | str
    using: Predictors
    copies: int
    seed: int | None
    name: str

    def __post_init__(self) -> None:
        self.copies, seed = as_count("copies", self.copies), as_seed(self.seed)
        self._seed = secrets.randbits(64) if seed is None else seed % 2**64
        check_text("name", self.name)

    def run(self, scope: Scope) -> Any:
        backend = scope.local("impute")
        if scope.taken_names("", [self.name]):
            raise MatchError(
                f"the frame already has a column {self.name!r}. Pass another name=, or drop or "
                "rename that column."
            )
        fields = self._fields(scope)
        timed = [field for own in fields.timed for field in (own.outcome, own.time)]
        read = [*fields.filled, *fields.using, *timed, *fields.keys]
        compute = partial(self._sources, fields)
        return backend.stacked(Stacking(read, list(fields.filled), self.copies, self.name, compute))

    def _fields(self, scope: Scope) -> _Fields:
        names, using = scope.backend.names, self.using
        selection = select_covariates(self.columns, names, "columns")
        given: list[Any] = [] if using is None else as_names(using, names)
        given = [using] if isinstance(using, Mapping) else given
        others = {own: False for own in given if not isinstance(own, Mapping)}
        dicts = [own for own in given if isinstance(own, Mapping)]
        others |= {own["category"]: True for own in dicts if own.keys() == {"category"}}
        fields = _Fields(
            {_field(scope, name, selection): own for name, own in selection.columns.items()},
            {_field(scope, name, None): is_category for name, is_category in others.items()},
            [timed_outcome(scope, own) for own in dicts if own.keys() != {"category"}],
            scope.keys(),
            len(names),
        )
        for name in (*others, *(f.name for own in fields.timed for f in (own.outcome, own.time))):
            if name in selection.columns:
                raise MatchError(
                    f"{name!r} is in both columns and using=. Those in columns predict each other "
                    "already, so name it once."
                )
        return fields

    def _sources(self, fields: _Fields, data: Data) -> dict[Field, Ints]:
        filled = list(fields.filled)
        everyone = np.arange(len(data[filled[0]]), dtype=np.int64)
        check_stack(len(everyone), fields.width, self.copies)
        gaps = Gaps("raise", "Filter out those rows, or give them a stratum of their own.")
        add_key_gaps(gaps, fields.keys, data)
        gaps.mask(len(everyone))
        strata, first_rows = strata_of_rows([data[key] for key in fields.keys], everyone)
        named = list(_variables(fields, data, strata, len(first_rows)))
        sources = {
            at: np.tile(everyone, (self.copies, 1))
            for at, (_, variable) in enumerate(named[: len(filled)])
            if variable.is_gap.any()
        }
        if not sources:
            return {}
        _, order, starts = sort_rows(np.zeros(len(strata)), strata, len(first_rows))
        parts = [order[start:stop] for start, stop in pairwise(starts)]
        parts = [rows for rows in parts if any(named[at][1].is_gap[rows].any() for at in sources)]
        _check(named, parts, partial(describe_stratum, fields.keys, data))
        # Each copy has its own stream, so that asking for more leaves the first ones as they are.
        streams = [np.random.default_rng([self._seed, copy]) for copy in range(self.copies)]
        with stage("imputing", self.copies * sum(map(len, parts))) as advance:
            for rows in parts:
                variables = [Variable(v[rows], gap[rows], kind) for _, (v, gap, kind) in named]
                chain = Chain(variables)
                for copy, stream in enumerate(streams):
                    for at, donors in chain.donors(stream).items():
                        if at in sources:
                            sources[at][copy, rows[variables[at].is_gap]] = rows[donors]
                    advance(len(rows))
        return {filled[at]: rows.ravel() for at, rows in sources.items()}


def _field(scope: Scope, name: Hashable, selection: Selection | None) -> Field:
    field = scope.backend.field(name, "covariate")
    if not is_time(field.dtype):
        check_covariate(field, selection or Selection({field.name: False}))
    return field


def _variables(
    fields: _Fields, data: Data, strata: Indices, count: int
) -> Iterator[tuple[Field, Variable]]:
    for field, is_declared in (fields.filled | fields.using).items():
        yield field, read_variable(field, data[field], is_declared)
    for outcome in fields.timed:
        yield from outcome.variables(data, strata, count)


def _check(named: Named, parts: list[Indices], where: Any) -> None:
    doubts = []
    for rows in parts:
        widths, known = dict[str, int](), dict[Field, int]()
        for field, (values, is_gap, is_category) in named:
            seen = rows[~is_gap[rows]]
            if not len(seen):
                raise MatchError(
                    f"column {field.name!r} has no value at all{where(rows[0])}, so nothing can "
                    "fill it. Leave it out" + (", or pool the strata." if where(rows[0]) else ".")
                )
            terms = len(np.unique(values[seen])) - 1 if is_category else 1
            widths[f"column {field.name!r}"] = terms
            known |= {field: len(seen)} if len(seen) < len(rows) else {}
        check_model(len(rows), widths)
        field, terms = min(known, key=known.__getitem__), sum(widths.values())
        if known[field] < max(ROWS_FOR_A_TERM * terms, 2 * DONORS):
            doubts.append(
                f"column {field.name!r} has {known[field]:,} known values{where(rows[0])}, too few "
                f"for a model of {terms:,} terms, so its filled values say little."
            )
    if doubts:
        warn("few donors", doubts[0], "Name fewer columns, merge rare levels, or pool the strata.")
