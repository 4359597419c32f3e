"""Polars expressions. Dtypes are unknown until the query runs, so they are checked then."""

from collections.abc import Hashable, Sequence
from contextlib import nullcontext

import polars as pl

from dfmatch._backends.base import Backend
from dfmatch._backends.shapes import Matching
from dfmatch._columns.field import Field, as_data
from dfmatch._errors import MatchError
from dfmatch._progress import shown


class PolarsExpression(Backend):
    runs_later = True

    def __init__(self) -> None:
        self._expressions: list[pl.Expr] = []

    @property
    def names(self) -> Sequence[Hashable]:
        return ()

    def field(self, name: object, role: str) -> Field:
        if isinstance(name, pl.Expr):
            expression, name = name, name.meta.output_name(raise_if_undetermined=False)
        elif not isinstance(name, str):
            raise MatchError(f"{role} must be a column name or an expression, not {name!r}.")
        elif name == "*" or (name.startswith("^") and name.endswith("$")):
            expression = pl.col(f"^{pl.escape_regex(name)}$")  # Else it is read as a pattern.
        else:
            expression = pl.col(name)
        self._expressions.append(expression)
        return Field(name, role, len(self._expressions) - 1, pl.Null())

    def match(self, job: Matching) -> pl.Expr:
        if job.repeats_rows:
            raise MatchError(
                "replace=True adds rows, which an expression cannot do. "
                "Use df.match.nearest(..., replace=True)."
            )
        fields = job.inputs.fields

        def match_group(columns: Sequence[pl.Series]) -> pl.Series:
            if len({len(column) for column in columns}) > 1:
                raise MatchError(
                    "the score and the other expressions differ in length. "
                    "Give each one value for each row."
                )
            # A thread for each of thousands of small groups would cost more than their matching.
            with shown() if len(columns[0]) > 10_000 else nullcontext():
                matched = job.run(as_data(fields, columns), "all")
            return pl.DataFrame(job.series(matched)).to_struct(columns[0].name)

        inputs = [self._expressions[field.position] for field in fields]
        return pl.map_batches(inputs, match_group, pl.Struct(job.schema))
