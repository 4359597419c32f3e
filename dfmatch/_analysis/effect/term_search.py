"""Hands one stratum's columns to the forward selection, and reads its terms back."""

from collections.abc import Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from hashlib import sha256
from typing import NamedTuple

import numpy as np

from dfmatch._analysis.effect.sample import EffectSample
from dfmatch._analysis.effect.search_rows import search_rows
from dfmatch._analysis.effect.term_text import factor_text
from dfmatch._columns.design import Term
from dfmatch._columns.model import Model
from dfmatch._engine.sorting import sort_rows
from dfmatch._errors import MatchError, holding_warnings
from dfmatch._statistics.mars.sampling import blend, most_rows, spread_evenly
from dfmatch._statistics.mars.selection import Selection, select_terms
from dfmatch._statistics.mars.terms import Product, values_of
from dfmatch._types import Floats, Ints, Numbers

MOST_LEVELS = 60  # Of a category, the commonest.


_searches: ContextVar[dict[bytes, Selection]] = ContextVar("searches")


@contextmanager
def sharing_searches() -> Iterator[None]:
    """A search reads the unmatched rows too, so a study's analyses mostly ask for the same one."""
    token = _searches.set({})
    try:
        yield
    finally:
        _searches.reset(token)


def _selected(columns: list[Floats], outcomes: Floats, is_binary: bool, room: int) -> list[Product]:
    known, digest = _searches.get({}), sha256(repr((len(columns), is_binary)).encode())
    for values in (*columns, outcomes):
        digest.update(values.data)
    key = digest.digest()
    if key not in known or not known[key].stands_with(room):
        known[key] = select_terms(columns, outcomes, is_binary=is_binary, room=room)
    return known[key].terms


class _Predictor(NamedTuple):
    term: Term
    level: int | None = None


class TermSearch:
    """A place is a position among the rows that have the outcome."""

    def __init__(self, sample: EffectSample, model: Model) -> None:
        shard = sample.rows.whole
        self._frame, (self._rows, self._starts, self._outcomes) = (
            shard.frame,
            search_rows(sample, model),
        )
        # Then rounding can part ties.
        self._are_outcomes_derived = shard.spec.horizon is not None or sample.completed is not None
        is_all = len(self._rows) == shard.frame.height and len(self._starts) == 2
        try:
            with holding_warnings():  # The plain model gives those of a formula.
                self._design = model.design(None if is_all else self._rows)
        except MatchError as error:
            raise MatchError(f"{error} With curves=True, unmatched rows count too.") from None

    def terms(self, stratum: int, most: float, rows: Ints) -> Iterator[tuple[str, Floats]]:
        """Each one's text, and its values in `rows`. The model may have `most` terms in all."""
        start, stop = self._starts[stratum : stratum + 2].tolist()
        if most <= 1:
            return
        predictors, width = self._predictors(start, stop)
        if most <= width or not predictors:
            return
        outcomes = self._outcomes[start:stop]
        is_binary = bool(((outcomes == 0) | (outcomes == 1)).all())
        places = self._places(start, stop, predictors, is_binary)
        columns = [self._frame.is_treated[self._rows[places]].astype(np.float64)]
        columns += [self._values(predictor, places) for predictor in predictors]
        products = _selected(columns, self._outcomes[places], is_binary, int(most) - width)
        if products:
            own = start + np.searchsorted(self._rows[start:stop], rows)
            for product in products:
                values = values_of(product, lambda at: self._values(predictors[at - 1], own))
                yield self._text(product, predictors, columns), values

    def _predictors(self, start: int, stop: int) -> tuple[list[_Predictor], int]:
        """Also the number of the plain model's columns."""
        predictors, width = list[_Predictor](), 1
        for term in self._design.terms:
            if term.levels is None:
                predictors, width = [*predictors, _Predictor(term)], width + 1
                continue
            counts, texts = np.bincount(self._design.values(term, start, stop)), term.levels
            used = sorted(np.flatnonzero(counts).tolist(), key=lambda k: (-counts[k], texts[k]))
            shown = used[1:] if len(used) <= 2 else used[:MOST_LEVELS]
            predictors += [_Predictor(term, level) for level in shown]
            width += len(used) - 1
        return predictors, width

    def _places(self, start: int, stop: int, predictors: list[_Predictor], is_binary: bool) -> Ints:
        """Of each person once, or of an even share of very many, in an order that is their own."""
        rows, outcomes = self._rows[start:stop], self._outcomes[start:stop]
        is_treated = self._frame.is_treated[rows]
        keys, ordered = outcomes, None if self._are_outcomes_derived else sort_rows(outcomes)
        if ordered is None or not np.diff(ordered.values).all():
            keys = blend(self._keyed_columns(start, stop), stop - start)
            ordered = sort_rows(keys)
        if self._frame.fields.kind.repeats_people:
            people = self._frame.roles[0][rows]
            order = np.lexsort((people, keys))
            is_new = (np.diff(keys[order]) != 0) | (np.diff(people[order]) != 0)
            order = order[np.append(True, is_new)]
        else:
            order = ordered.rows.astype(np.int64)
        flags = sum(p.level is not None or p.term.values.dtype == bool for p in predictors)
        count = most_rows(len(order), len(predictors) - flags, flags)
        if len(order) > count:
            cells = (2 * is_treated + (is_binary & (outcomes > 0)))[order]
            order = order[spread_evenly((cells == cell for cell in range(4)), count)]
        return start + order

    def _keyed_columns(self, start: int, stop: int) -> Iterator[Numbers]:
        yield self._outcomes[start:stop]
        yield self._frame.is_treated[self._rows[start:stop]]
        for term in self._design.terms:
            values = self._design.values(term, start, stop)
            yield values if term.levels is None else np.argsort(np.argsort(term.levels))[values]

    def _values(self, predictor: _Predictor, places: Ints) -> Floats:
        rows = self._design.rows
        values = predictor.term.values.take(places if rows is None else rows[places])
        return np.asarray(values if predictor.level is None else values == predictor.level, float)

    def _text(self, product: Product, predictors: list[_Predictor], columns: list[Floats]) -> str:
        texts = []
        for factor in product:
            term, level = predictors[factor.column - 1]
            name, values = term.column_name(level), columns[factor.column]
            texts.append(factor_text(factor, name, values))
        return " * ".join(texts)
