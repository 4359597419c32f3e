"""The arguments of `risk_set`, and the way from frame to frame."""

import math
from collections.abc import Hashable
from dataclasses import dataclass
from datetime import timedelta
from functools import partial
from typing import Any

import numpy as np
import polars as pl

from dfmatch._arguments import (
    as_count,
    as_seed,
    check_choice,
    check_flag,
    check_min_ratio,
    check_text,
)
from dfmatch._backends.scope import Scope
from dfmatch._backends.shapes import Matching, Needs
from dfmatch._calipers import SD, as_caliper
from dfmatch._columns.field import Data
from dfmatch._columns.inputs import Inputs, Whole
from dfmatch._columns.match_columns import MATCH_COLUMNS, Matched
from dfmatch._columns.times import check_bound, check_one_clock, plain_limit
from dfmatch._design.risk_sets.cohort import FollowUp, not_a_time, read_cohort
from dfmatch._design.risk_sets.roles import assemble_roles
from dfmatch._design.risk_sets.sets import find_sets
from dfmatch._design.within import Within, check_within, within_limits
from dfmatch._engine.deviation import standard_deviation
from dfmatch._errors import MatchError
from dfmatch._kernels.risk_sets.sweep import DrawRules
from dfmatch._types import MAX_ROWS, Closed, Floats, Keep, Missing


@dataclass(kw_only=True)
class RiskSet:
    time: Hashable
    event: Hashable | None
    entry: Hashable | None
    exit: Hashable | None
    ratio: int
    seed: int | None
    replace: bool
    within: Within
    score: Hashable | None
    caliper: float | timedelta | SD | None
    person: Hashable | None
    closed: Closed
    min_ratio: int
    keep: Keep
    missing: Missing
    prefix: str

    def __post_init__(self) -> None:
        check_choice("closed", self.closed, Closed)
        check_choice("keep", self.keep, Keep)
        check_choice("missing", self.missing, Missing)
        check_text("prefix", self.prefix)
        check_flag("replace", self.replace)
        check_within(self.within)
        self.ratio, self.seed = as_count("ratio", self.ratio), as_seed(self.seed)
        self.min_ratio = as_count("min_ratio", self.min_ratio)
        caliper = as_caliper(self.caliper)
        if not isinstance(caliper, float | timedelta | SD | None):
            raise MatchError(
                f"risk_set takes no {type(caliper).__name__} caliper. Use a number, a timedelta "
                "or SD."
            )
        self.caliper = caliper
        if self.event is not None and self.exit is not None:
            raise MatchError(
                "with event=, the first argument is the time at which follow-up ends, so exit= "
                "has no part. Pass risk_set(time, event=...), and drop exit=."
            )
        check_min_ratio(self.min_ratio, self.ratio)
        if self.score is None and caliper is not None:
            raise MatchError(
                "caliper= is about the score, and there is none. Pass score= to take the nearest, "
                "or within= to draw at random inside a limit."
            )
        if self.score is None and self.seed is None:
            raise MatchError(
                "risk_set draws controls at random, and needs a seed=, so that the draw can be "
                "repeated. Or pass score= to take the nearest."
            )

    def run(self, scope: Scope) -> Any:
        backend = scope.backend
        entry, exit, score = (
            None if name is None else scope.amounts(name, role)
            for name, role in ((self.entry, "entry"), (self.exit, "exit"), (self.score, "score"))
        )
        person = None if self.person is None else backend.field(self.person, "person")
        event = None if self.event is None else scope.numeric(self.event, "event")
        if backend.field(self.time, "time").dtype == pl.Boolean:
            raise not_a_time(backend.field(self.time, "time"), exit)
        time = scope.amounts(self.time, "follow-up" if event else "time")
        follow_up = FollowUp(time, event, entry, exit, person, self.closed)
        check_one_clock(follow_up.times)
        within, bounds = within_limits(scope, self.within)
        for bound in (*bounds, *([(score, "caliper", self.caliper)] if score else [])):
            check_bound(*bound)
        names = [*MATCH_COLUMNS, "case", "time"]
        scope.require_room(self.prefix, names)
        inputs = Inputs(
            treatment=event or time,  # Without an event, having a time is what makes a case.
            score=score,
            keys=scope.keys(),
            treated=None,
            scale="score",
            missing=self.missing,
            within=within,
            unchecked=tuple(filter(None, (entry, exit, person, event and time))),
        )
        compute = partial(self._compute, inputs, follow_up)
        return backend.match(
            Matching(
                inputs,
                compute,
                self.keep,
                self.prefix,
                Needs(isinstance(self.caliper, SD), positions="risk_set", person=person),
                repeats_rows=True,
                weighs_one=False,
                time=follow_up.time,
            )
        )

    def _compute(
        self, inputs: Inputs, follow_up: FollowUp, data: Data, keep: Keep, whole: Whole
    ) -> Matched:
        with np.errstate(over="ignore"):
            cohort = read_cohort(inputs, follow_up, data)
            plan = DrawRules(
                ratio=min(self.ratio, MAX_ROWS),
                min_ratio=min(self.min_ratio, MAX_ROWS + 1),
                reuses=bool(self.replace),
                takes_nearest=inputs.score is not None,
                draws=self.seed is not None,
                only_counts=False,
            )
            sets = find_sets(cohort, plan, self._width(cohort.scores, whole), self.seed or 0, whole)
            return assemble_roles(cohort, sets, data[follow_up.time], keep)

    def _width(self, scores: Floats | None, whole: Whole) -> float:
        if scores is None or self.caliper is None:
            return math.inf
        if not isinstance(self.caliper, SD):
            return plain_limit(self.caliper)
        deviation = whole.deviation
        if deviation is None:
            deviation = standard_deviation(scores, float(np.abs(scores).max(initial=0)))
        return self.caliper.multiple * deviation
