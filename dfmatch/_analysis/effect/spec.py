"""What `effect` is asked, and the columns of its table."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import NamedTuple

import polars as pl

from dfmatch._analysis.effect.measures import Measure
from dfmatch._analysis.matched.rows import MatchedFields
from dfmatch._backends.shapes import Reading
from dfmatch._columns.field import Field
from dfmatch._columns.status import Status
from dfmatch._types import Errors, MissingInEffect, WeightEstimand

COLUMNS: Mapping[str, pl.DataType] = dict.fromkeys(
    ("estimate", "std_error", "conf_low", "conf_high", "p_value"), pl.Float64()
)
DETAILS: Mapping[str, pl.DataType] = {
    **dict.fromkeys(("mean_treated", "mean_control", "treated_ess", "control_ess"), pl.Float64()),
    "sets": pl.Int64(),
    **dict.fromkeys(("e_value", "e_value_limit"), pl.Float64()),
}


class Terms(NamedTuple):
    covariates: Mapping[Field, bool]  # With whether the formula declares each a category.
    formula: str | None


@dataclass(frozen=True, kw_only=True)
class EffectSpec:
    fields: MatchedFields
    outcome: Field
    covariates: dict[Field, bool]
    formula: str | None
    curves: bool
    dropout: Terms | None
    time: Field | None
    horizon: float | None  # In the unit of `time`, or in days for durations.
    status: Status | None  # With `event=`.
    marks: tuple[float, ...]  # The times at which risks are asked for.
    followed: Field | None  # `match_event`, if the time is `match_follow_up`.
    is_followed_up: bool  # Whether the outcome is `match_event`.
    start: Field | None  # `match_time`, if `time` may not count from it.
    cluster: Field | None
    measure: Measure
    measure_name: str
    estimand: WeightEstimand | None
    population: bool
    errors: Errors
    level: float
    missing: MissingInEffect
    schema: Mapping[str, pl.DataType]

    @property
    def reading(self) -> Reading:
        optional = self.time, self.start, self.followed, self.cluster, self.fields.subgroup
        more = [self.outcome, *self.covariates, *filter(None, optional)]
        more += self.dropout.covariates if self.dropout else []
        return self.fields.reading(more, self.cluster)

    @property
    def last_columns(self) -> Mapping[str, pl.DataType]:
        return {"terms": pl.String()} if self.curves else {}

    @property
    def is_hc3(self) -> bool:
        """Classes are too few to cluster by."""
        return not self.fields.kind.has_sets and not self.cluster and self.errors == "sandwich"
