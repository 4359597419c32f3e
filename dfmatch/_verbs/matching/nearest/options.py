"""The arguments of `nearest`, some of which rule each other out."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import Any

from dfmatch._arguments import as_amount, as_count, check_choice, check_flag
from dfmatch._backends.shapes import Needs
from dfmatch._calipers import Column, Piecewise
from dfmatch._columns.inputs import Inputs
from dfmatch._engine.limit import Limit
from dfmatch._engine.sample import Sample
from dfmatch._errors import MatchError
from dfmatch._kernels.arrays import Pairs, Sets
from dfmatch._kernels.nearest.taking import Rules
from dfmatch._types import MAX_ROWS, Order
from dfmatch._verbs.matching.method import Method
from dfmatch._verbs.matching.nearest.pools import Search, build_pools, slot_widths
from dfmatch._verbs.matching.nearest.with_reuse import pairs_with_reuse
from dfmatch._verbs.matching.nearest.without_reuse import owners_without_reuse
from dfmatch._verbs.scope import Scope


@dataclass(kw_only=True)
class Nearest(Method):
    ratio: int
    order: Order
    replace: bool
    rematch: bool
    within: Mapping[Any, float] | None
    min_ratio: int

    def __post_init__(self) -> None:
        super().__post_init__()
        self.ratio = as_count("ratio", self.ratio)
        self.min_ratio = as_count("min_ratio", self.min_ratio)
        check_choice("order", self.order, Order)
        check_flag("replace", self.replace)
        check_flag("rematch", self.rematch)
        if not isinstance(self.within, Mapping | None):
            raise MatchError(
                f"within must map columns to limits, as {{'age': 2}}, not {self.within!r}."
            )
        if self.min_ratio > self.ratio:
            raise MatchError(
                f"min_ratio={self.min_ratio} would drop every set. Raise ratio={self.ratio} to it."
            )
        if self.order == "random" and self.seed is None:
            raise MatchError("order='random' needs a seed=, so that the match can be repeated.")
        if self.rematch:
            self._check_rematch()

    def _check_rematch(self) -> None:
        conflicts = {
            "replace=True: it could put one control twice in a set": self.replace,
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
        needs = super().needs()._replace(row_order="order='data'" if self.order == "data" else None)
        return needs._replace(positions="replace=True") if self.replace else needs

    def inputs(self, scope: Scope) -> Inputs:
        inputs = super().inputs(scope)
        within = {
            scope.numeric(name, "within"): as_amount(f"within[{name!r}]", limit, finite=True)
            for name, limit in (self.within or {}).items()
        }
        return replace(inputs, within=within)

    def match(self, sample: Sample, limit: Limit) -> Sets | Pairs:
        if self.rematch:
            limit.require_conditions()
        treated, controls = build_pools(sample, self.order == "closest" and not self.replace)
        ratios = min(self.ratio, MAX_ROWS), min(self.min_ratio, MAX_ROWS)
        search = Search(
            treated, controls, Rules(slot_widths(limit, treated), limit.addresses, *ratios)
        )
        if self.replace:
            return pairs_with_reuse(sample, search)
        return sample.sets(owners_without_reuse(sample, limit, search, self.order, self.rematch))
