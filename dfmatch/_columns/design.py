"""A model's columns. Categories stay as codes, and numbers as the frame holds them."""

from typing import NamedTuple

from dfmatch._columns.covariates import Labels
from dfmatch._errors import MatchError
from dfmatch._types import Ints, Numbers

MOST_COLUMNS = 2_500  # Apart from the levels of the largest category.
MOST_GATHERED = 25_000_000
MOST_CELLS = 500_000_000  # Of any one table of numbers that a fit must hold: 4 GB.


class Term(NamedTuple):
    """A column of numbers, or a category whose first level is the reference."""

    name: str
    values: Numbers
    levels: list[str] | None = None
    level_format: str = "{}={}"
    is_single: bool = False  # Whether the frame holds it as float32.

    def column_name(self, level: int | None) -> str:
        if self.levels is None or level is None:
            return self.name
        return self.level_format.format(self.name, self.levels[level])


class Design(NamedTuple):
    terms: list[Term]
    rows: Ints | None  # Which of the terms' values the model has, in order. None: all of them.
    has_intercept: bool = True

    def part(self, start: int, stop: int, step: int = 1) -> "Design":
        if self.rows is not None:
            return self._replace(rows=self.rows[start:stop:step])
        terms = [term._replace(values=term.values[start:stop:step]) for term in self.terms]
        return self._replace(terms=terms)

    def gathered(self) -> "Design":
        """A copy of just its rows, if that is small: then no pass needs to pick them out again."""
        if self.rows is None or len(self.rows) * len(self.terms) > MOST_GATHERED:
            return self
        terms = [term._replace(values=self.values(term)) for term in self.terms]
        return Design(terms, None, self.has_intercept)

    def values(self, term: Term, start: int = 0, stop: int | None = None) -> Numbers:
        return (
            term.values[start:stop]
            if self.rows is None
            else term.values.take(self.rows[start:stop])
        )


def term_of(name: str, values: Numbers | Labels, level_format: str = "{}={}") -> Term:
    if isinstance(values, Labels):
        return Term(name, values.codes, values.levels, level_format)
    return Term(name, values)


def check_size(columns: int, cells: int) -> None:
    if columns > MOST_COLUMNS or cells > MOST_CELLS:
        raise MatchError(
            f"the model has {columns:,} columns that must be spelt out, in {cells:,} numbers, and "
            f"the limits are {MOST_COLUMNS:,} and {MOST_CELLS:,}. One category may have any number "
            "of levels, if it is in no interaction. Merge the others' rare levels, or use "
            "group_by for one of them."
        )
