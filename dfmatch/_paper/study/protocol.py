"""The arguments of `study` that fix its design in advance."""

from collections.abc import Hashable
from dataclasses import dataclass
from itertools import compress
from typing import Literal

from dfmatch._arguments import as_count, as_quantiles, check_choice, check_flag
from dfmatch._calipers import SD
from dfmatch._columns.arms import check_estimand_of_arms
from dfmatch._errors import MatchError
from dfmatch._paper.names import in_words
from dfmatch._types import WeightEstimand

StudyMethod = Literal["optimal", "nearest", "full", "weight", "entropy"]
_TAKEN_BY = {
    "ratio": ["optimal", "nearest"],
    "caliper": ["optimal", "nearest"],
    "replace": ["nearest"],
    "stabilize": ["weight"],
    "truncate": ["weight"],
}
_ESTIMANDS = {
    "optimal": ["ATT", "ATC"],
    "nearest": ["ATT", "ATC"],
    "full": ["ATT", "ATC", "ATE"],
    "weight": ["ATT", "ATC", "ATE", "ATO"],
    "entropy": ["ATT", "ATC", "ATE"],
}


@dataclass(kw_only=True)
class StudyProtocol:
    """Once it is made, `method` is never None."""

    method: StudyMethod | None
    estimand: WeightEstimand
    ratio: int
    caliper: SD | None
    replace: bool
    stabilize: bool
    truncate: tuple[float, float] | None
    score: Hashable | None
    curves: bool
    arms: object = None  # Their values are checked with the treatment.

    def __post_init__(self) -> None:
        check_choice("estimand", self.estimand, WeightEstimand)
        for name in ("replace", "stabilize", "curves"):
            check_flag(name, getattr(self, name))
        self.ratio = as_count("ratio", self.ratio)
        self.truncate = as_quantiles("truncate", self.truncate)
        if not isinstance(self.caliper, SD | None):
            raise MatchError(
                "study's caliper is in standard deviations of the logit, and must say so: pass "
                f"caliper=dfmatch.SD(0.2), not {self.caliper!r}. A bare number would mean "
                "standard deviations in MatchIt, and units of the score in dfmatch."
            )
        if self.method is None and (self.estimand == "ATO" or self.arms is not None):
            self.method = "weight"
        if self.method is not None:
            check_choice("method", self.method, StudyMethod)
        if self.arms is not None:
            self._check_for_arms()
        self._check_together()
        self.method = self.method or ("full" if self.estimand == "ATE" else "optimal")

    def _check_for_arms(self) -> None:
        check_estimand_of_arms(self.estimand)
        given = {f"method={self.method!r}": self.method != "weight", "ratio=": self.ratio > 1}
        given |= {"caliper=": bool(self.caliper), "replace=": self.replace}
        for name in compress(given, given.values()):
            raise MatchError(
                f"{name} cannot go with arms=, which weights by a multinomial score. Drop it, or "
                "filter to two groups."
            )
        if self.score is not None:
            raise MatchError(
                "score= cannot go with arms=. Drop it, or pass your scores to weight(arms=...)."
            )

    def _check_together(self) -> None:
        method = "the default design" if self.method is None else f"method={self.method!r}"
        for name, methods in _TAKEN_BY.items():
            is_given = self.ratio > 1 if name == "ratio" else getattr(self, name)
            if is_given and self.method not in methods:
                raise MatchError(f"{name}= cannot go with {method}. Drop it, or {_use(methods)}.")
        if self.method and self.estimand not in _ESTIMANDS[self.method]:
            methods = [own for own, estimands in _ESTIMANDS.items() if self.estimand in estimands]
            raise MatchError(
                f"{method} cannot give estimand={self.estimand!r}. For that, {_use(methods)}."
            )

    @property
    def has_weights(self) -> bool:
        return self.method in ("weight", "entropy")


def _use(methods: list[str]) -> str:
    return "pass method=" + in_words(map(repr, methods), "or")
