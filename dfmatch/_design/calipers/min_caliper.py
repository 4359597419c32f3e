"""The least constant caliper that reaches a target."""

from dataclasses import dataclass

from dfmatch._arguments import as_count, as_share
from dfmatch._backends.scope import Scope
from dfmatch._columns.inputs import Whole
from dfmatch._design.matching.method import Scores
from dfmatch._engine.least_width import least_width, pairs_for_share
from dfmatch._engine.sample import read_sample
from dfmatch._errors import MatchError


@dataclass(kw_only=True)
class MinCaliper:
    scores: Scores
    share: float | None
    pairs: int | None
    ratio: int

    def __post_init__(self) -> None:
        self.ratio = as_count("ratio", self.ratio)
        if (self.share is None) == (self.pairs is None):
            raise MatchError("min_caliper needs one target: pass either share= or pairs=.")
        if self.share is None:
            self.pairs = as_count("pairs", self.pairs)
        else:
            self.share = as_share("share", self.share)

    def run(self, scope: Scope) -> float:
        backend, inputs = scope.local("min_caliper"), self.scores.inputs(scope)
        sample = read_sample(inputs, backend.collect(inputs.fields), Whole())
        possible = self.ratio * len(sample.treated.rows)
        pairs = self.pairs or pairs_for_share(self.share or 0, possible)
        return least_width(sample, pairs, self.ratio)
