"""The arguments of `impute`, and its steps."""

import secrets
from collections.abc import Hashable, Iterable, Iterator, Mapping
from dataclasses import dataclass
from functools import partial
from itertools import chain, pairwise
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
from dfmatch._design.imputing.checks import Named, check_known_values
from dfmatch._design.imputing.limits import check_stack
from dfmatch._design.imputing.predictors import TimedOutcome, read_key, read_variable, timed_outcome
from dfmatch._engine.sorting import sort_rows
from dfmatch._errors import MatchError
from dfmatch._progress import stage
from dfmatch._statistics.imputation.chain import Chain
from dfmatch._types import Indices, Ints

Predictors = Hashable | Mapping[str, Any] | Iterable[Hashable | Mapping[str, Any]] | None


class _Fields(NamedTuple):
    filled: dict[Field, bool]  # With whether a formula declares each a category.
    using: list[Field]
    categories: list[list[Field]]  # Each is one column, or the crossing of several.
    timed: list[TimedOutcome]
    keys: tuple[Field, ...]
    width: int  # Of the frame.


@dataclass(kw_only=True)
class Impute:
    columns: Iterable[Hashable] | str
    using: Predictors
    copies: int
    cycles: int
    seed: int | None
    name: str

    def __post_init__(self) -> None:
        self.copies, seed = as_count("copies", self.copies), as_seed(self.seed)
        self.cycles = as_count("cycles", self.cycles)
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
        read = [*fields.filled, *fields.using, *chain(*fields.categories), *timed, *fields.keys]
        compute = partial(self._sources, fields)
        return backend.stacked(Stacking(read, list(fields.filled), self.copies, self.name, compute))

    def _fields(self, scope: Scope) -> _Fields:
        names, using = scope.backend.names, self.using
        selection = select_covariates(self.columns, names, "columns")
        given: list[Any] = [] if using is None else as_names(using, names)
        given = [using] if isinstance(using, Mapping) else given
        plain = list(dict.fromkeys(entry for entry in given if not isinstance(entry, Mapping)))
        dicts = [entry for entry in given if isinstance(entry, Mapping)]
        timed = [timed_outcome(scope, entry) for entry in dicts if entry.keys() != {"category"}]
        for name in (*plain, *(f.name for entry in timed for f in (entry.outcome, entry.time))):
            if name in selection.columns:
                raise MatchError(
                    f"{name!r} is in both columns and using=. Those in columns predict each other "
                    "already, so name it once."
                )
        categories = [
            _crossed(scope, entry["category"]) for entry in dicts if entry.keys() == {"category"}
        ]
        return _Fields(
            {_field(scope, name, selection): own for name, own in selection.columns.items()},
            [_field(scope, name, None) for name in plain],
            categories,
            timed,
            scope.keys(),
            len(names),
        )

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
        parts = [
            rows for rows in parts if any(named[at].variable.is_gap[rows].any() for at in sources)
        ]
        where = partial(describe_stratum, fields.keys, data)
        check_known_values(named[: len(filled)], named[len(filled) :], parts, data, where)
        # Each copy has its own stream, so that asking for more leaves the first ones as they are.
        streams = [np.random.default_rng([self._seed, copy]) for copy in range(self.copies)]
        with stage("imputing", self.copies * sum(map(len, parts))) as advance:
            for rows in parts:
                variables = [column.variable.of(rows) for column in named]
                equations = Chain(variables)
                for copy, stream in enumerate(streams):
                    for at, donors in equations.donors(self.cycles, stream).items():
                        if at in sources:
                            sources[at][copy, rows[variables[at].is_gap]] = rows[donors]
                    advance(len(rows))
        return {filled[at]: rows.ravel() for at, rows in sources.items()}


def _field(scope: Scope, name: Hashable, selection: Selection | None) -> Field:
    field = scope.backend.field(name, "covariate")
    if not is_time(field.dtype):
        check_covariate(field, selection or Selection({field.name: False}))
    return field


def _crossed(scope: Scope, given: object) -> list[Field]:
    if not (names := as_names(given, scope.backend.names)):
        raise MatchError("a 'category' in using= names no column. Pass one, or several.")
    return [scope.backend.field(name, "covariate") for name in names]


def _variables(fields: _Fields, data: Data, strata: Indices, count: int) -> Iterator[Named]:
    for field, is_declared in fields.filled.items():
        yield Named(field, read_variable(field, data[field], is_declared))
    for field in fields.using:
        yield Named(field, read_variable(field, data[field], is_declared=False))
    for crossed in fields.categories:
        yield Named(crossed[0], read_key(crossed, data))
    for outcome in fields.timed:
        yield from outcome.variables(data, strata, count)
