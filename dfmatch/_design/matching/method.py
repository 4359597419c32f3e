"""What the matching verbs share: their common arguments, and the way from frame to frame."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Hashable
from dataclasses import dataclass, replace
from functools import partial
from typing import Any, cast

import numpy as np

from dfmatch._arguments import as_count, as_seed, check_choice, check_text
from dfmatch._backends.scope import Scope
from dfmatch._backends.shapes import Matching, Needs
from dfmatch._calipers import SD, Caliper, Column, Lipschitz, Piecewise, Smallest, as_caliper
from dfmatch._columns.field import Data, is_time
from dfmatch._columns.inputs import Inputs, Whole
from dfmatch._columns.match_columns import MATCH_COLUMNS, Matched
from dfmatch._columns.shards import Shards
from dfmatch._columns.times import DAY, Bound, check_bound
from dfmatch._design.matching.row_order import check_sets
from dfmatch._engine.assemble import assemble, assemble_pairs, assemble_with_reuse, on_a_line
from dfmatch._engine.functions.variables import frozen
from dfmatch._engine.limit import Limit, under_caliper
from dfmatch._engine.sample import Sample, read_sample
from dfmatch._errors import MatchError
from dfmatch._kernels.arrays import Measured, Pairs, Sets
from dfmatch._types import Estimand, Floats, Keep, Missing, MissingCovariates, PairEstimand, Scale


@dataclass
class Scores:
    """The arguments that say where the groups and the scores are."""

    treatment: Hashable
    treated: object
    missing: MissingCovariates
    score: Hashable = None
    scale: Scale = "score"

    def __post_init__(self) -> None:
        check_choice("scale", self.scale, Scale)

    def inputs(
        self,
        scope: Scope,
        *,
        may_lack_score: bool = False,
        may_be_time: bool = False,
        may_indicate: bool = False,
    ) -> Inputs:
        check_choice("missing", self.missing, MissingCovariates if may_indicate else Missing)
        treatment = scope.treatment(self.treatment, self.treated)
        find = scope.amounts if may_be_time else scope.numeric
        score = None if may_lack_score and self.score is None else find(self.score, "score")
        return Inputs(treatment, score, scope.keys(), self.treated, self.scale, self.missing)


@dataclass(kw_only=True)
class Method(ABC):
    """A matching verb's options. A subclass adds its own, checks them, and makes the sets."""

    scores: Scores
    keep: Keep
    seed: int | None
    prefix: str
    caliper: Caliper = None
    estimand: Estimand = "ATT"

    def __post_init__(self) -> None:
        check_choice("keep", self.keep, Keep)
        check_choice("estimand", self.estimand, Estimand)
        check_text("prefix", self.prefix)
        self.caliper, self.seed = as_caliper(self.caliper), as_seed(self.seed)

    @abstractmethod
    def match(self, sample: Sample, limit: Limit) -> Sets | Pairs | Measured:
        """Gives `Pairs` if it repeats rows."""

    @property
    def repeats_rows(self) -> bool:
        return False

    @property
    def is_one_to_one(self) -> bool:
        return False

    @property
    def uses_every_row(self) -> bool:
        return False

    @property
    def takes_covariate_gaps(self) -> bool:
        return False

    @property
    def may_lack_score(self) -> bool:
        return False

    @property
    def measures_score(self) -> bool:
        return True

    def in_score_units(self) -> dict[str, object]:
        """The arguments that must suit the score's type."""
        scale = self.scores.scale
        return {"scale": None if scale == "score" else scale, "caliper": self.caliper}

    def needs(self) -> Needs:
        return Needs(
            deviation=isinstance(self.caliper, SD),
            positions=None if self.seed is None else "seed=",
            whole_table="a Smallest caliper" if isinstance(self.caliper, Smallest) else None,
        )

    def overview(self, inputs: Inputs) -> Callable[[Shards[Data]], object] | None:
        return None

    def inputs(self, scope: Scope) -> Inputs:
        inputs = self.scores.inputs(
            scope,
            may_lack_score=self.may_lack_score,
            may_be_time=True,
            may_indicate=self.takes_covariate_gaps,
        )
        inputs = replace(inputs, seed=self.seed)
        if score := inputs.score:
            bounds = (Bound(score, *argument) for argument in self.in_score_units().items())
            inputs = replace(inputs, bounds=tuple(bounds))
        if isinstance(self.caliper, Column):
            return replace(inputs, widths=scope.numeric(self.caliper.name, "caliper"))
        return inputs

    def check_output_names(self, scope: Scope) -> None:
        # The row column is reserved even where it is not written, because reports would read it.
        scope.require_room(self.prefix, MATCH_COLUMNS)

    def run(self, scope: Scope) -> Any:
        needs = self.needs()
        if needs.whole_table:
            scope.backend.require_whole_table(needs.whole_table)
        inputs, backend = self.inputs(scope), scope.backend
        for bound in inputs.bounds:
            check_bound(*bound)
        if backend.runs_later and isinstance(self.caliper, Lipschitz | Piecewise):
            self.caliper = replace(self.caliper, fn=frozen(self.caliper.fn))
        self.check_output_names(scope)
        compute = partial(self._compute, inputs)
        return backend.match(
            Matching(
                inputs,
                compute,
                self.keep,
                self.prefix,
                needs._replace(overview=self.overview(inputs)),
                self.repeats_rows,
                self.is_one_to_one,
            )
        )

    def _compute(self, inputs: Inputs, data: Data, keep: Keep, whole: Whole) -> Matched:
        if not whole.has_row_order:  # The rows came in an order that may well mean something.
            inputs = replace(inputs, seed=0)
        matched = self._matched(inputs, data, keep, whole)
        if self.measures_score and inputs.score and is_time(data[inputs.score].dtype):
            np.divide(cast(Floats, matched.distances), DAY, out=matched.distances)
        return matched

    def _matched(self, inputs: Inputs, data: Data, keep: Keep, whole: Whole) -> Matched:
        with np.errstate(over="ignore"):  # A distance that overflows is infinite, as documented.
            sample = read_sample(inputs, data, whole)
            sets = under_caliper(self.caliper, sample, partial(self.match, sample))
            if isinstance(sets, Sets):
                check_sets(sample, sets, is_full=self.uses_every_row)
            if isinstance(sets, Measured):
                sample, pairs = on_a_line(sample, sets)
                sets = pairs if self.repeats_rows else sample.sets(pairs.treated)
            if isinstance(sets, Pairs):
                return assemble_with_reuse(sample, sets, self.estimand, keep)
            if self.is_one_to_one:
                return assemble_pairs(sample, sets.of_control, keep)
            return assemble(sample, sets, self.estimand, keep)


@dataclass(kw_only=True)
class PartnerMethod(Method):
    """Gives each treated row up to `ratio` partners, or for the ATC each control."""

    ratio: int

    def __post_init__(self) -> None:
        if self.estimand == "ATE":
            raise MatchError(
                "estimand='ATE' needs every row in a set, and this verb offers 'ATT' and 'ATC'. "
                "Use full(estimand='ATE')."
            )
        check_choice("estimand", self.estimand, PairEstimand)
        super().__post_init__()
        self.ratio = as_count("ratio", self.ratio)

    @property
    def is_one_to_one(self) -> bool:
        return self.ratio == 1 and not self.repeats_rows

    def inputs(self, scope: Scope) -> Inputs:
        return replace(super().inputs(scope), swapped=self.estimand == "ATC")
