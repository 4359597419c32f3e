"""The arguments of `nearest`, some of which rule each other out."""

from dataclasses import dataclass
from functools import partial

from dfmatch._arguments import as_count, check_choice, check_flag, check_min_ratio
from dfmatch._backends.shapes import Needs
from dfmatch._calipers import Column, Piecewise
from dfmatch._design.matching.nearest.by_distance import GreedyRules, nearest_by_distance
from dfmatch._design.matching.nearest.pools import build_search, searching
from dfmatch._design.matching.nearest.with_reuse import pairs_with_reuse
from dfmatch._design.matching.nearest.without_reuse import drop_short_sets, repair_each_pass, take
from dfmatch._design.matching.several_columns import ColumnsMethod
from dfmatch._engine.distances.cloud import Cloud
from dfmatch._engine.limit import Limit
from dfmatch._engine.parts import owners_in_parts
from dfmatch._engine.sample import Sample
from dfmatch._engine.sorted_pairing import if_allowed
from dfmatch._errors import MatchError
from dfmatch._kernels.arrays import Measured, Pairs, Sets
from dfmatch._types import MAX_ROWS, Indices, Order, Ties


@dataclass(kw_only=True)
class Nearest(ColumnsMethod):
    order: Order | None
    replace: bool
    rematch: bool
    min_ratio: int
    ties: Ties
    rounds: bool

    def __post_init__(self) -> None:
        super().__post_init__()
        self.min_ratio = as_count("min_ratio", self.min_ratio)
        check_choice("order", self._order, Order)
        check_choice("ties", self.ties, Ties)
        check_flag("rounds", self.rounds)
        check_flag("replace", self.replace)
        check_flag("rematch", self.rematch)
        check_min_ratio(self.min_ratio, self.ratio)
        if self.order == "random" and self.seed is None:
            raise MatchError("order='random' needs a seed=, so that the match can be repeated.")
        if self.order in ("largest", "smallest") and self.distance and self.scores.score is None:
            raise MatchError(
                f"order={self.order!r} is about the score. Pass one, or use another order."
            )
        if self.ties != "first" and not self.replace:
            raise MatchError(
                f"ties={self.ties!r} needs replace=True. Without it, seed= takes ties at random."
            )
        if self.order == "closest" and self._takes_turns:
            raise MatchError(
                "rounds=False takes the rows in turn, and order='closest' orders pairs, not rows. "
                "Use another order."
            )
        if self.rematch:
            self._check_rematch()

    @property
    def _order(self) -> Order:
        """By default, the rows that are hardest to match go first."""
        if self.order is None and self.distance and self.scores.score is None:
            return "data"
        if self.order is None:
            return "smallest" if self.estimand == "ATC" else "largest"
        return self.order

    @property
    def _takes_turns(self) -> bool:
        return not self.rounds and not self.replace and self.ratio > 1

    def _check_rematch(self) -> None:
        conflicts = {
            "replace=True: it could put one control twice in a set": self.replace,
            "distance=: it re-pairs by the score": self.distance is not None,
            "within: it could break those limits": bool(self.within),
            f"a {type(self.caliper).__name__} caliper: it keeps only a constant or Lipschitz one": (
                isinstance(self.caliper, Piecewise | Column)
            ),
        }
        for conflict, applies in conflicts.items():
            if applies:
                raise MatchError(f"rematch=True cannot go with {conflict}. Drop one of the two.")

    @property
    def repeats_rows(self) -> bool:
        return bool(self.replace)

    def needs(self) -> Needs:
        needs = (
            super().needs()._replace(row_order="order='data'" if self._order == "data" else None)
        )
        return needs._replace(positions="replace=True") if self.replace else needs

    def match(self, sample: Sample, limit: Limit) -> Sets | Pairs | Measured:
        if self.distance:
            ratios = min(self.ratio, MAX_ROWS), min(self.min_ratio, MAX_ROWS)
            plan = GreedyRules(
                self._order,
                *ratios,
                bool(self.replace),
                self.ties,
                self._takes_turns,
                bool(self.order),
            )
            return nearest_by_distance(sample, Cloud(self.distance, sample, limit.width), plan)
        if self.rematch:
            limit.require_conditions()
        if self.replace:
            search = build_search(
                sample, limit, self.ratio, self.min_ratio, sorts_ties=self.ties == "spread"
            )
            return pairs_with_reuse(sample, limit, search, self.ties, self._order)
        owner = owners_in_parts(sample, limit, self._owners)
        if self.min_ratio > 1 and not self._takes_turns:
            drop_short_sets(sample, owner, min(self.min_ratio, MAX_ROWS))
        return sample.sets(owner)

    def _owners(self, sample: Sample, limit: Limit) -> Indices:
        is_closest = self.order == "closest"
        search = build_search(sample, limit, self.ratio, self.min_ratio, both_ways=is_closest)
        work = partial(take, sample, limit, search, self._order, self._takes_turns, self.rematch)
        taken = searching(sample, search.rules, work, is_countable=not is_closest)
        if self.rematch:
            return if_allowed(sample, limit, repair_each_pass(taken), taken.owner)
        return taken.owner
