"""`curves=True`: the fit with the terms that the data add."""

from collections.abc import Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from dataclasses import dataclass, field
from functools import partial

from dfmatch._errors import MatchError
from dfmatch._statistics.curves.candidates import MOST_COLUMNS, SCREENED_COLUMNS
from dfmatch._statistics.curves.selection import CurvedFit, select_curves
from dfmatch._statistics.curves.terms import with_curves
from dfmatch._statistics.regression.coding import MOST_SUMS
from dfmatch._statistics.regression.fit import Fit
from dfmatch._statistics.regression.inference import Row, coefficient_tables
from dfmatch._statistics.regression.strata import fitted


@dataclass
class Searched:
    names: list[str] = field(default_factory=list)  # Of the terms that entered.
    screened: int | None = None  # If products were tried only among so many columns.


_noted: ContextVar[Searched | None] = ContextVar("noted", default=None)


@contextmanager
def noting_curves() -> Iterator[Searched]:
    """Lists the terms that the scores inside gain, which spares a study a second search."""
    searched = Searched()
    token = _noted.set(searched)
    try:
        yield searched
    finally:
        _noted.reset(token)


def note_curves(names: list[str], columns: int) -> None:
    if (noted := _noted.get()) is not None:
        noted.names += names
        noted.screened = SCREENED_COLUMNS if columns > MOST_COLUMNS else None


def curve_names(plain: Fit, selected: CurvedFit) -> list[str]:
    x = plain.matrix
    in_strata = zip(selected.curves, x.scaling.spreads, strict=True)
    return [curve.name(x.coding, spreads) for curves, spreads in in_strata for curve in curves]


def curved(plain: Fit) -> CurvedFit:
    coding = plain.matrix.coding
    columns = len(coding.layout.dense)
    if not coding.has_intercept:
        raise MatchError(
            "the search for curves needs an intercept. Take the 0 or -1 out of the formula."
        )
    multiplied = columns if columns <= MOST_COLUMNS else SCREENED_COLUMNS
    candidates = multiplied * (multiplied - 1) // 2 + 10 * columns
    sums = candidates * (coding.count * columns + len(coding.level_strata))
    if not plain.matrix.batches.is_whole and sums > MOST_SUMS:
        raise MatchError(
            f"curves=True needs {sums:,} sums here, and the limit on a cluster is {MOST_SUMS:,}. "
            "Fit some strata at a time, or use fewer covariates."
        )
    return select_curves(plain)


def tables_with_curves(plain: Fit, selected: CurvedFit, *, is_weighted: bool) -> list[list[Row]]:
    """The model is fitted once more, on the terms as they are named."""
    x, slots = plain.matrix, max(map(len, selected.curves))
    fit = fitted(x.rows.map(partial(with_curves, x.coding, selected.curves, None)), True)
    tables = coefficient_tables(fit, is_weighted=is_weighted)
    for table, curves, spreads in zip(tables, selected.curves, x.scaling.spreads, strict=True):
        added = zip(curves, table[len(table) - slots :], strict=False)
        table[len(table) - slots :] = [(c.name(x.coding, spreads), *row[1:]) for c, row in added]
    return tables
