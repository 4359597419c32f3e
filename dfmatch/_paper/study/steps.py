"""The steps of a study. Each can be run, and is written as Python that would do the same."""

from collections.abc import Callable, Hashable, Mapping, Sequence
from dataclasses import dataclass
from datetime import timedelta
from decimal import Decimal
from fractions import Fraction
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
import polars as pl

from dfmatch._backends.choose import backend_for
from dfmatch._backends.scope import Scope
from dfmatch._calipers import SD
from dfmatch._columns.field import nameless
from dfmatch._errors import Concern, holding_warnings
from dfmatch._types import Arms

_LONGEST_LINE = 100
_IMPORTS = {
    "datetime.": "import datetime",
    "Decimal(": "from decimal import Decimal",
    "Fraction(": "from fractions import Fraction",
    "pd.Timestamp(": "import pandas as pd",
    "(pl.": "import polars as pl",
}


@dataclass(frozen=True)
class Variable:
    """Stands for what an earlier step has made."""

    name: str


COVARIATES = Variable("covariates")


class Step(NamedTuple):
    target: str
    work: str  # What is assigned to it, as Python on one line.
    run: Callable[["Workspace"], Any]
    wrapped: str = ""  # The same on several.

    @property
    def code(self) -> str:
        line = f"{self.target} = {self.work}"
        return (
            f"{self.target} = {self.wrapped}"
            if len(line) > _LONGEST_LINE and self.wrapped
            else line
        )


class Result(NamedTuple):
    value: Any
    concerns: list[Concern]


class Workspace:
    """Does each piece of work once, so that what planning has tried costs nothing more."""

    def __init__(self, frame: Any) -> None:
        self.variables: dict[str, Any] = {"df": frame}
        self._results: dict[str, Result] = {}

    def run(self, step: Step) -> Result:
        if step.work not in self._results:
            with holding_warnings() as concerns:
                self._results[step.work] = Result(step.run(self), concerns)
        self.variables[step.target] = self._results[step.work].value
        return self._results[step.work]

    def adopt(self, other: "Workspace") -> None:
        """Work is known by its text alone, so work on another `df` needs a space of its own."""
        self.variables, self._results = other.variables, other._results

    def resolved(self, value: object) -> Any:
        return self.variables[value.name] if isinstance(value, Variable) else value

    def scope(self, name: str) -> Scope:
        return Scope(backend_for(self.variables[name]))


def as_code(steps: Sequence[Step]) -> str:
    body = "\n".join(step.code for step in steps)
    imports = [line for mark, line in _IMPORTS.items() if mark in body]
    return "\n".join([*imports, "import dfmatch", "", body, ""])


COLLECT = Step("df", "df.collect()", lambda space: space.variables["df"].collect())


def definition(name: str, value: object) -> Step:
    return Step(name, _literal(value), lambda space: space.resolved(value))


def has_a_value(frame: Any, positions: list[int]) -> Any:
    if isinstance(frame, pl.DataFrame):
        return np.any([nameless(frame.to_series(at)).is_not_null() for at in positions], axis=0)
    return frame.iloc[:, positions].notna().any(axis=1).to_numpy()


def rows_with_a_value(target: str, source: str, like: Any, positions: list[int]) -> Step:
    """Columns go by position, since Polars reads some names as patterns."""
    is_polars = isinstance(like, pl.DataFrame)

    def run(space: Workspace) -> Any:
        frame = space.variables[source]
        is_kept = has_a_value(frame, positions)
        return frame.filter(is_kept) if is_polars else frame[is_kept]

    in_polars = f"{source}.filter(pl.any_horizontal(pl.nth({positions}).is_not_null()))"
    in_pandas = f"{source}[{source}.iloc[:, {positions}].notna().any(axis=1)]"
    return Step(target, in_polars if is_polars else in_pandas, run)


def rows_of_arms(target: str, source: str, like: Any, position: int, arms: Arms) -> Step:
    """pandas may hold the labels as something else than text, such as the bands of pd.cut."""
    is_polars, is_text = isinstance(like, pl.DataFrame), isinstance(arms[0], str)

    def run(space: Workspace) -> Any:
        frame = space.variables[source]
        if is_polars:
            return frame.filter(pl.any_horizontal(pl.nth(position) == arm for arm in arms))
        column = frame.iloc[:, position]
        return frame[(column.astype("string") if is_text else column).isin(arms)]

    tests = " | ".join(f"(pl.nth({position}) == {_literal(arm)})" for arm in arms)
    column = f"{source}.iloc[:, {position}]" + ".astype('string')" * is_text
    in_pandas = f"{source}[{column}.isin({_literal(list(arms))})]"
    return Step(target, f"{source}.filter({tests})" if is_polars else in_pandas, run)


def classes_as_category(target: str, source: str, like: Any, prefix: str) -> Step:
    """Of the match columns with that plain prefix, it keeps only the class."""
    is_polars, name, weight = isinstance(like, pl.DataFrame), prefix + "class", prefix + "weight"

    def run(space: Workspace) -> Any:
        frame = space.variables[source]
        if is_polars:
            return frame.drop(weight).with_columns(
                pl.col(name).cast(pl.String).cast(pl.Categorical)
            )
        return frame.drop(columns=weight).astype({name: str}).astype({name: "category"})

    category = f"pl.col({name!r}).cast(pl.String).cast(pl.Categorical)"
    in_polars = f"{source}.drop({weight!r}).with_columns({category})"
    as_text = f"{source}.drop(columns={weight!r}).astype({{{name!r}: str}})"
    return Step(
        target, in_polars if is_polars else f"{as_text}.astype({{{name!r}: 'category'}})", run
    )


def call(
    target: str,
    source: str,
    verb: str,
    arguments: Sequence[object],
    options: Mapping[str, object],
    keys: Sequence[Hashable] = (),
) -> Step:
    """Options of None are left out, but for `censored`, where that has a meaning."""
    options = {k: v for k, v in options.items() if v is not None or k == "censored"}

    def run(space: Workspace) -> Any:
        verbs = space.variables[source].match
        return getattr(verbs.group_by(list(keys)) if keys else verbs, verb)(
            *map(space.resolved, arguments), **{k: space.resolved(v) for k, v in options.items()}
        )

    texts = [*map(_literal, arguments), *(f"{k}={_literal(v)}" for k, v in options.items())]
    strata = f".group_by({_literal(list(keys))})" if keys else ""
    start = f"{source}.match{strata}.{verb}("
    wrapped = start + "".join(f"\n    {text}," for text in texts) + "\n)"
    return Step(target, f"{start}{', '.join(texts)})", run, wrapped)


def _literal(value: object) -> str:
    if isinstance(value, list | tuple):
        items = ", ".join(map(_literal, value))
        return f"[{items}]" if isinstance(value, list) else f"({items}{',' if value else ''})"
    if isinstance(value, Mapping):
        return "{" + ", ".join(f"{_literal(k)}: {_literal(v)}" for k, v in value.items()) + "}"
    if isinstance(value, timedelta | np.timedelta64):
        return repr(pd.Timedelta(value).to_pytimedelta())
    if isinstance(value, Variable | SD):
        return value.name if isinstance(value, Variable) else f"dfmatch.SD({value.multiple!r})"
    if isinstance(value, pd.Timestamp | pd.Interval):
        return f"pd.{value!r}" if isinstance(value, pd.Timestamp) else repr(str(value))
    value = value.item() if isinstance(value, np.generic) else value
    # A member of an enum is written as its plain value.
    kinds = bool, str, int, float, Decimal, Fraction
    return next((kind.__repr__(value) for kind in kinds if isinstance(value, kind)), repr(value))
