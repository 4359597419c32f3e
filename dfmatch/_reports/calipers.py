"""Verbs that help to choose a caliper. The kernels load when they run."""

from collections.abc import Iterable, Mapping
from functools import partial

import numpy as np
import polars as pl

from dfmatch._arguments import as_count, as_share
from dfmatch._backends.base import Report, report_table
from dfmatch._calipers import SD, Caliper, Column, Lipschitz, Piecewise, Smallest, as_caliper
from dfmatch._columns.field import Data
from dfmatch._errors import MatchError
from dfmatch._job import Inputs
from dfmatch._scope import Scope

CURVE_SCHEMA: Mapping[str, pl.DataType] = {
    "caliper": pl.Float64(),
    "pairs": pl.Int64(),
    "treated_share": pl.Float64(),
    "mean_distance": pl.Float64(),
    "max_distance": pl.Float64(),
}
DEFAULT_SDS = (0.001, 0.002, 0.005, 0.01, 0.02, 0.05, 0.1, 0.15, 0.2, 0.25, 0.3, 0.4, 0.5, 0.75, 1)

Constant = float | SD | Smallest | None


def min_caliper(scope: Scope, inputs: Inputs, share: object, pairs: object, ratio: int) -> float:
    from dfmatch._engine.least_width import least_width, pairs_for_share
    from dfmatch._engine.sample import read_sample

    backend = scope.backend("min_caliper")
    if (share is None) == (pairs is None):
        raise MatchError("min_caliper needs one target: pass either share= or pairs=.")
    target = as_count("pairs", pairs) if share is None else as_share("share", share)
    sample = read_sample(inputs, backend.collect(inputs.fields))
    if isinstance(target, float):
        target = pairs_for_share(target, ratio * len(sample.treated.rows))
    return least_width(sample, target, ratio)


def curve_report(inputs: Inputs, calipers: Iterable[Caliper] | None, ratio: int) -> Report:
    compute = partial(_curve, inputs, _as_constants(calipers), as_count("ratio", ratio))
    return Report(inputs.fields, compute, CURVE_SCHEMA)


def _as_constants(calipers: Iterable[Caliper] | None) -> list[Constant]:
    if calipers is None:
        return [SD(multiple) for multiple in DEFAULT_SDS]
    if not isinstance(calipers, Iterable) or isinstance(calipers, str):
        raise MatchError(f"calipers must be a list of widths, not {calipers!r}.")
    constants = []
    for caliper in map(as_caliper, calipers):
        if isinstance(caliper, Lipschitz | Piecewise | Column):
            raise MatchError(
                f"calipers must be constant, and {type(caliper).__name__} is not. "
                "Use numbers, SD or Smallest."
            )
        constants.append(caliper)
    return constants


def _curve(inputs: Inputs, calipers: list[Constant], ratio: int, data: Data) -> pl.DataFrame:
    from dfmatch._engine.limit import Limit, constant_width
    from dfmatch._engine.sample import read_sample
    from dfmatch._methods.optimal import optimal_owners
    from dfmatch._methods.sorted_pairing import control_counts

    sample = read_sample(inputs, data)
    x, _, y, _ = sample.arrays
    rows = []
    with np.errstate(over="ignore"):
        for caliper in calipers:
            width = constant_width(caliper, sample)
            owner = optimal_owners(sample, Limit(width, width), ratio)
            distances = np.abs(x[owner[owner >= 0]] - y[owner >= 0])
            share = np.count_nonzero(control_counts(sample, owner)) / len(x) if len(x) else np.nan
            sizes = (distances.mean(), distances.max()) if len(distances) else (np.nan, np.nan)
            rows.append((width, len(distances), share, *sizes))
    return report_table(CURVE_SCHEMA, list(np.array(rows, float).reshape(-1, 5).T.copy()))
