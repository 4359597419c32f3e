"""Forward selection by the score statistic (after Imbens and Rubin 2015, section 13.3)."""

from dataclasses import dataclass, field
from functools import partial
from itertools import compress
from typing import NamedTuple

import numpy as np

from dfmatch._statistics.curves.candidates import GroupCounts, finer_candidates, first_candidates
from dfmatch._statistics.curves.score_tests import CandidatePasses, ScoreTests
from dfmatch._statistics.curves.terms import Curve, with_curves
from dfmatch._statistics.regression.fit import Fit
from dfmatch._statistics.regression.strata import fitted
from dfmatch._types import Floats, Ints

LEAST_STATISTIC = 6.63  # p = 0.01
ROWS_FOR_A_TERM, MOST_CURVES = 10, 60
# In a study of this many rows, a number whose curve has this statistic gets finer knots.
LARGE_STUDY, PLAINLY_CURVED = 10_000, 25
# Beyond this many rows times candidates times columns, several terms may enter between two fits,
# and only the candidates whose statistic is above the second figure are followed meanwhile.
MOST_EXACT_WORK, _WORTH_FOLLOWING = 3e8, 2
_FAR_LOGIT, _CERTAIN_LOGIT = 15, 36


class CurvedFit(NamedTuple):
    fit: Fit
    curves: list[list[Curve]]  # By stratum, in the order of their entry.


@dataclass
class _Search:
    """Of one stratum."""

    candidates: list[Curve]
    room: int
    rows: int
    inflation: float
    may_hurry: bool
    chosen: list[Curve] = field(default_factory=list)
    pending: dict[Curve, float] = field(default_factory=dict)  # Not yet fitted. With statistics.
    refined: set[int] = field(default_factory=set)
    information: dict[Curve, float] = field(default_factory=dict)  # When each was last tested.
    standing: ScoreTests | None = None  # Of every candidate, while the fit stays the same.
    is_done: bool = False

    def pick(self, tests: ScoreTests) -> int | None:
        """The next term, if there is one that may enter before the next fit."""
        statistics = tests.statistics / self.inflation
        best = statistics.max(initial=0)
        # About how far off the statistics are, for want of a fit with the pending terms.
        drift = sum(self.pending.values()) ** 2 / self.rows
        if best < LEAST_STATISTIC or len(self.chosen) + len(self.pending) >= self.room:
            self.is_done = drift < 0.1
        elif best > drift:
            at = int((statistics >= best * (1 - 1e-7)).argmax())  # Rounding breaks no tie.
            self.pending[tests.curves[at]] = best
            return at
        return None

    def reject(self) -> None:
        """Goes back to the last fit. If several terms were pending, it tries them singly."""
        if len(self.pending) == 1:
            at = self.candidates.index(next(iter(self.pending)))
            del self.candidates[at]
            if self.standing:
                places = np.arange(len(self.standing.curves), dtype=np.int64)
                self.standing = self.standing.only(places != at)
        self.may_hurry &= len(self.pending) == 1
        self.pending, self.is_done = {}, False

    def accept(self) -> None:
        self.standing = None if self.pending else self.standing
        self.chosen, self.pending = [*self.chosen, *self.pending], {}

    def to_refine(self, tests: ScoreTests) -> list[int]:
        """The numbers that now get finer knots."""
        strong = compress(tests.curves, tests.statistics / self.inflation > PLAINLY_CURVED)
        columns = {curve.first for curve in strong if curve.first == curve.second} - self.refined
        self.refined |= columns
        return sorted(columns) if self.rows >= LARGE_STUDY else []

    def promising(self, scores: Floats) -> list[Curve]:
        known = np.array([self.information[curve] for curve in self.candidates])
        return list(
            compress(self.candidates, scores**2 > _WORTH_FOLLOWING * self.inflation * known)
        )


def select_curves(plain: Fit) -> CurvedFit:
    """Adds the term with the largest statistic and refits, until none reaches 6.63.

    A term that separates the groups is passed over.
    """
    x, counts = plain.matrix, GroupCounts(plain.matrix)
    room = np.minimum(counts.smaller_group // ROWS_FOR_A_TERM - plain.rank.sizes, MOST_CURVES)
    searches = {
        at: _Search(
            listed,
            int(room[at]),
            int(counts.rows[at]),
            counts.inflation[at],
            counts.rows[at] * len(listed) * len(x.coding.layout.dense) > MOST_EXACT_WORK,
        )
        for at, listed in first_candidates(
            x, np.flatnonzero(room > 0).tolist(), counts.rows
        ).items()
    }

    def curves() -> list[list[Curve]]:
        listed = {at: [*search.chosen, *search.pending] for at, search in searches.items()}
        return [listed.get(at, []) for at in range(x.coding.count)]

    def refit(*, may_leap: bool = True) -> Fit:
        rows = x.rows.map(partial(with_curves, x.coding, curves(), x.scaling))
        return fitted(rows, True, may_leap=may_leap)

    fit, extremes, passes = plain, _extreme_rows(plain), None
    while active := {at: search for at, search in searches.items() if not search.is_done}:
        passes = passes or CandidatePasses(fit)
        _pick_terms(fit, passes, active, counts.rows)
        if not (grown := [at for at, search in active.items() if search.pending]):
            break
        trial = refit()
        found = _extreme_rows(trial)
        is_worse = ((found[0] > extremes[0]) & trial.has_failed) | (found[1] > extremes[1])
        for at in compress(grown, is_worse[grown]):
            active[at].reject()
        if not is_worse[grown].all():
            fit, passes = refit() if is_worse[grown].any() else trial, None
        extremes = np.where(is_worse, extremes, found)
        for search in active.values():
            search.accept()
    has_leapt = fit is not plain and fit.has_failed.any()
    return CurvedFit(refit(may_leap=False) if has_leapt else fit, curves())


def _pick_terms(
    fit: Fit, passes: CandidatePasses, searches: dict[int, _Search], rows: Ints
) -> None:
    tried = {at: search.candidates for at, search in searches.items()}
    if known := {at: tried[at] for at, s in searches.items() if s.may_hurry and s.information}:
        tried |= {at: searches[at].promising(scores) for at, scores in passes.scores(known).items()}
    tests = {at: search.standing for at, search in searches.items() if search.standing}
    tests |= passes.tests({at: list(own) for at, own in tried.items() if at not in tests})
    if places := [(at, j) for at, search in searches.items() for j in search.to_refine(tests[at])]:
        finer: dict[int, list[Curve]] = {at: [] for at, _ in places}
        for (at, _), curves in zip(places, finer_candidates(fit.matrix, places, rows), strict=True):
            finer[at] += [curve for curve in curves if curve not in searches[at].candidates]
        for at, more in passes.tests(finer).items():
            searches[at].candidates += more.curves
            tests[at] = tests[at].joined(more)
    for at, search in searches.items():
        search.standing = None if search.may_hurry else tests[at]
        if search.may_hurry:
            search.information |= zip(tests[at].curves, tests[at].information, strict=True)
            tests[at] = tests[at].only(tests[at].statistics > _WORTH_FOLLOWING * search.inflation)
    while tests:
        picks = {at: searches[at].pick(stratum) for at, stratum in tests.items()}
        picked = {at: k for at, k in picks.items() if k is not None and searches[at].may_hurry}
        products = (
            passes.products({at: tests[at].curves for at in picked}, picked) if picked else {}
        )
        tests = {at: tests[at].given(k, products[at]) for at, k in picked.items()}


def _extreme_rows(fit: Fit) -> Floats:
    """In each stratum, the rows whose logits are far out, and those that round to certainty."""
    sizes = np.abs(fit.linear_predictor)
    return np.array([fit.matrix.total(sizes > limit) for limit in (_FAR_LOGIT, _CERTAIN_LOGIT)])
