"""Adds terms to the outcome's model, moves their knots, and drops those that lose their worth."""

import math
from collections.abc import Sequence
from itertools import combinations
from typing import NamedTuple

import numpy as np

from dfmatch._engine.threads import stop_if_cancelled
from dfmatch._statistics.mars.model import GrowingFit, independent
from dfmatch._statistics.mars.screening import MOST_CURVED, Predictors, Screen
from dfmatch._statistics.mars.terms import (
    FEWEST_ROWS,
    TREATMENT,
    Product,
    Shape,
    times,
    without_treatment,
)
from dfmatch._types import Floats, Numbers

MOST_TERMS = 150
# So that a model with no curve seldom gains one, however small the study. p = 0.00001.
LEAST_FIRST_STATISTIC = 19.5
LEAST_ROBUST_STATISTIC = 6.63  # p = 0.01
_TESTED, _ADDED_IN_A_ROUND, _MOST_ROUNDS = 200, 8, 30
_FIRST_PARENTS = 20  # The strongest covariates are parents, though no term has them yet.
_KEPT_SHARE = 0.9  # Of its threshold. Less than all, so that no term comes and goes for ever.
_LEAST_GAIN = 2  # In the F statistic, for one term to take another's place.


class Selection(NamedTuple):
    terms: list[Product]
    room: int
    filled: int  # The most terms that it held at any time.

    def stands_with(self, room: int) -> bool:
        """Whether the same search with that room would take the same steps."""
        return min(room, MOST_TERMS) == self.room or self.filled < min(room, self.room)


def select_terms(
    values: Sequence[Numbers], outcomes: Floats, *, is_binary: bool, room: int
) -> Selection:
    """Up to `room` terms to add to each group's model, so without their factor of the treatment.

    `values` has the treatment and then the covariates' columns.

    This is the forward pass of Friedman (1991), with steps as well as bends. A term enters on its
    F statistic, if its HC3 Wald statistic is large too: else a few outlying outcomes would do.
    """
    columns = Predictors(values)
    room, filled = min(room, MOST_TERMS), 0
    search = _ForwardSelection(columns, outcomes, is_binary, room)
    for _ in range(_MOST_ROUNDS):
        stop_if_cancelled()
        has_grown = search.grow()
        filled = max(filled, len(search.terms))
        has_moved = search.move_knots()
        if not (search.prune() or has_grown or has_moved):
            break
    plain = {(), *((columns.line(at),) for at, s in enumerate(columns.scales) if len(s.knots))}
    plain |= {
        (f._replace(shape=Shape.UP_TO),) for line in plain for f in line if f.shape == Shape.OVER
    }
    terms = dict.fromkeys(map(without_treatment, search.terms))
    return Selection([term for term in terms if term not in plain], room, filled)


class _ForwardSelection:
    def __init__(self, columns: Predictors, outcomes: Floats, is_binary: bool, room: int) -> None:
        self._columns, self._room, self.terms = columns, room, list[Product]()
        lines = [(), *((columns.line(at),) for at, s in enumerate(columns.scales) if len(s.knots))]
        values = np.array(list(map(columns.of, lines)))
        is_kept = independent(values)
        outcomes = outcomes if is_binary else (outcomes - outcomes.mean()) / (outcomes.std() or 1)
        self._model = GrowingFit(values[is_kept], outcomes, is_binary)
        self._lines = [line for line, is_in in zip(lines, is_kept, strict=True) if is_in]
        order = np.argsort(-self._statistics().round(6), kind="stable")
        strongest = [self._lines[at] for at in order]
        # A column that the others give, as the last level of a category, is still a factor.
        ranked = [line[0].column for line in dict.fromkeys([*strongest, *lines]) if line]
        self._screen = Screen(columns, sorted({TREATMENT, *ranked[:MOST_CURVED]}))
        self._dropped = set[Product]()
        self._settled = set[Product]()

    def _threshold(self, product: Product) -> float:
        """2 log n, and a quarter more for each further factor."""
        least = max(
            2 * math.log(len(self._model.weights)), 0 if self.terms else LEAST_FIRST_STATISTIC
        )
        return least * (1 + (max(len(without_treatment(product)), 1) - 1) / 4)

    def _statistics(self) -> Floats:
        """The F statistic of each of the model's columns."""
        model = self._model
        return np.array(model.slopes**2 / model.inverse.diagonal() / model.variance)

    def _parents(self) -> list[Product]:
        strongest = np.argsort(-self._statistics()[: len(self._lines)].round(6), kind="stable")
        parents = [(), (self._columns.line(TREATMENT),)]
        parents += [self._lines[at] for at in strongest[:_FIRST_PARENTS]]
        for term in self.terms:
            parents += [term, *combinations(term, 1), *combinations(term, len(term) - 1)]
        return list(dict.fromkeys(parents))

    def _values(self, products: list[Product]) -> Floats:
        values = np.empty((len(products), len(self._model.weights)))
        for row, product in zip(values, products, strict=True):
            row[:] = self._columns.of(product)
        return values

    def grow(self) -> bool:
        model, count = self._model, len(self.terms)
        if count >= self._room or model.variance <= 1e-12:
            return False
        residuals, leverages = model.residuals, model.leverages
        screened = self._screen.best(
            self._parents(), model.weights, model.weights * residuals, _TESTED
        )
        # Of two that are equally good, the simpler comes first.
        products = sorted(
            set(screened) - self._dropped, key=lambda product: (len(product), product)
        )
        values = self._values(products)
        coefficients, scores, squares = model.tests(values)
        squares[np.count_nonzero(values, axis=1) < FEWEST_ROWS] = np.inf
        whole, variance = squares.copy(), model.variance
        thresholds = np.array(list(map(self._threshold, products)))
        added, picks = list[Floats](), list[int]()
        for _ in range(4 * _ADDED_IN_A_ROUND):
            merits = scores**2 / squares / variance / thresholds
            if (
                len(picks) == min(_ADDED_IN_A_ROUND, self._room - count)
                or not merits.max(initial=0) > 1
            ):
                break
            at = int((merits >= merits.max() * (1 - 1e-6)).argmax())
            new = values[at] - coefficients[at] @ model.columns
            for earlier in added:
                new -= earlier * (earlier @ (model.weights * new))
            new /= np.sqrt(new @ (model.weights * new))
            slope, own = new @ (model.weights * residuals), model.weights * new**2
            rest = residuals - slope * new
            noise = model.weights * new * rest / np.maximum(1 - leverages - own, 0.01)
            squares[at] = np.inf
            if slope**2 > LEAST_ROBUST_STATISTIC * (noise @ noise):
                residuals, leverages, along = rest, leverages + own, values @ (model.weights * new)
                scores, squares = scores - along * slope, squares - along**2
                squares[squares < 1e-6 * np.nan_to_num(whole, posinf=0)] = np.inf
                added.append(new)
                picks.append(at)
        if picks:
            self.terms += [products[at] for at in picks]
            model.columns = np.concatenate([model.columns, values[picks]])
            model.fit()
        return bool(picks)

    def move_knots(self) -> bool:
        """Each term's best neighbour takes its place, if that fits better."""
        model, moves = self._model, list[tuple[int, Product]]()
        for at, term in enumerate(self.terms):
            for k, factor in enumerate(() if term in self._settled else term):
                others = term[:k] + term[k + 1 :]
                moves += [(at, times(others, near)) for near in self._columns.near(factor)]
        self._settled |= set(self.terms)
        if not moves:
            return False
        places = len(self._lines) + np.array([at for at, _ in moves], np.int64)
        values = self._values([product for _, product in moves])
        coefficients, scores, squares = model.tests(values)
        squares[np.count_nonzero(values, axis=1) < FEWEST_ROWS] = np.inf
        # Along the direction that only the old term gives.
        lengths = np.sqrt(model.inverse.diagonal()[places])
        old, shared = (
            model.slopes[places] / lengths,
            coefficients[np.arange(len(moves), dtype=np.int64), places] / lengths,
        )
        gains = ((scores + shared * old) ** 2 / (squares + shared**2) - old**2) / model.variance
        moved: dict[int, Product] = {}
        for k in np.argsort(-gains.round(6), kind="stable")[
            : np.count_nonzero(gains > _LEAST_GAIN)
        ]:
            at, product = moves[k]
            busy = {factor.column for term in moved.values() for factor in term}
            if at not in moved and busy.isdisjoint(f.column for f in without_treatment(product)):
                moved[at], model.columns[places[k]] = product, values[k]
            elif at not in moved:
                self._settled.discard(self.terms[at])
        self.terms = [moved.get(at, term) for at, term in enumerate(self.terms)]
        if moved:
            model.fit()
        return bool(moved)

    def prune(self) -> bool:
        """Drops the weakest term, again and again, while one is under its threshold."""
        model, first = self._model, len(self._lines)
        inverse, slopes, is_kept = model.inverse, model.slopes, np.ones(len(model.slopes), bool)
        limits = _KEPT_SHARE * np.array(list(map(self._threshold, self.terms))) * model.variance
        while is_kept[first:].any() and limits.any():
            merits = slopes[first:] ** 2 / np.where(is_kept, inverse.diagonal(), 1)[first:] / limits
            at = first + int(np.where(is_kept[first:], merits, np.inf).argmin())
            if merits[at - first] >= 1:
                break
            along, is_kept[at] = inverse[at] / inverse[at, at], False
            slopes, inverse = slopes - along * slopes[at], inverse - np.outer(along, inverse[at])
            self._dropped.add(self.terms[at - first])
        if is_kept.all():
            return False
        self.terms = [
            term for term, is_in in zip(self.terms, is_kept[first:], strict=True) if is_in
        ]
        model.columns = model.columns[is_kept]
        model.fit()
        return True
