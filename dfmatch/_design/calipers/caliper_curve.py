"""What `optimal` gives at each of several calipers."""

from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from datetime import timedelta
from functools import partial
from typing import Any

import numpy as np
import polars as pl

from dfmatch._arguments import as_count
from dfmatch._backends.scope import Scope
from dfmatch._backends.shapes import Reading, Report, report_table
from dfmatch._calipers import SD, Caliper, Column, Lipschitz, Piecewise, Smallest, as_caliper
from dfmatch._columns.field import Data
from dfmatch._columns.inputs import Inputs, Whole
from dfmatch._design.matching.method import Scores
from dfmatch._design.matching.optimal.on_a_score import optimal_owners
from dfmatch._engine.limit import Limit, constant_width
from dfmatch._engine.sample import read_sample
from dfmatch._engine.sorted_pairing import control_counts
from dfmatch._errors import MatchError
from dfmatch._progress import counted

CURVE_SCHEMA: Mapping[str, pl.DataType] = {
    "caliper": pl.Float64(),
    "pairs": pl.Int64(),
    "treated_share": pl.Float64(),
    "mean_distance": pl.Float64(),
    "max_distance": pl.Float64(),
}
DEFAULT_SDS = (0.001, 0.002, 0.005, 0.01, 0.02, 0.05, 0.1, 0.15, 0.2, 0.25, 0.3, 0.4, 0.5, 0.75, 1)

Constant = float | SD | Smallest | None


@dataclass(kw_only=True)
class CaliperCurve:
    scores: Scores
    calipers: Iterable[Caliper] | None
    ratio: int

    def __post_init__(self) -> None:
        self._constants = _as_constants(self.calipers)
        self.ratio = as_count("ratio", self.ratio)

    def run(self, scope: Scope) -> Any:
        return scope.local("caliper_curve").report(self.report(scope))

    def report(self, scope: Scope) -> Report:
        inputs = self.scores.inputs(scope)
        compute = partial(_curve, inputs, self._constants, self.ratio)
        return Report(Reading(inputs.fields), compute, CURVE_SCHEMA)


def _as_constants(calipers: Iterable[Caliper] | None) -> list[Constant]:
    if calipers is None:
        return [SD(multiple) for multiple in DEFAULT_SDS]
    if not isinstance(calipers, Iterable) or isinstance(calipers, str):
        raise MatchError(f"calipers must be a list of widths, not {calipers!r}.")
    constants = []
    for caliper in map(as_caliper, calipers):
        if isinstance(caliper, Lipschitz | Piecewise | Column | timedelta):
            raise MatchError(
                f"calipers must be constant numbers, and {type(caliper).__name__} is not. "
                "Use numbers, SD or Smallest."
            )
        constants.append(caliper)
    return constants


def _curve(inputs: Inputs, calipers: list[Constant], ratio: int, data: Data) -> pl.DataFrame:
    sample = read_sample(inputs, data, Whole())
    x, y = sample.treated.values, sample.controls.values
    rows = []
    with np.errstate(over="ignore"):
        for caliper in counted("trying calipers", calipers):
            width = constant_width(caliper, sample)
            owner = optimal_owners(sample, Limit(width, width), ratio)
            distances = np.abs(x[owner[owner >= 0]] - y[owner >= 0])
            share = np.count_nonzero(control_counts(sample, owner)) / len(x) if len(x) else np.nan
            sizes = (distances.mean(), distances.max()) if len(distances) else (np.nan, np.nan)
            rows.append((width, len(distances), share, *sizes))
    return report_table(CURVE_SCHEMA, list(np.array(rows, float).reshape(-1, 5).T.copy()))
