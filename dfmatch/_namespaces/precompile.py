"""Fills the compile cache, by a tour of the verbs that reaches every kernel."""

import warnings
from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np
import polars as pl

from dfmatch._calipers import Column, Lipschitz, Piecewise
from dfmatch._distances import Euclidean, Mahalanobis
from dfmatch._errors import MatchWarning
from dfmatch._kernels.compiler.pacing import forced
from dfmatch._namespaces.frame import on
from dfmatch._progress import counted, shown

_COVARIATES = ["x0", "x1", "x2"]
Call = Callable[[], object]


def precompile() -> None:
    """Compiles all of dfmatch's loops now, so that no later call waits for that.

    You need not call it: small studies compile nothing, and large ones compile what they use. It
    is for building a Docker image, or before you time something. It takes a minute or two, and
    a few seconds once the machine code is in the cache. It changes no result.
    """
    large = _made_up(60_000)
    small = large.head(1_500)
    with forced(True), shown(), warnings.catch_warnings():
        warnings.simplefilter("ignore", MatchWarning)
        calls = [*_matches(small), *_analyses(small), *_of_large_frames(large)]
        for call in counted("compiling", calls):
            call()


def _made_up(rows: int) -> pl.DataFrame:
    rng = np.random.default_rng(0)
    treated, x = rng.random(rows) < 0.3, rng.standard_normal((20, rows))
    x[0] += treated
    return pl.DataFrame(
        {f"x{at}": values for at, values in enumerate(x)}
        | {
            "t": treated,
            "s": np.round(1 / (1 + np.exp(-x[0])), 3),
            "width": rng.random(rows) / 50,
            "y": x[1] + x[3],
            "event": rng.random(rows) < 0.5,
            "days": rng.exponential(size=rows),
            "site": rng.integers(0, 5_000, rows, np.int64).astype(str),
            "region": rng.integers(0, 3, rows, np.int64).astype(str),
            "apart": x[1] + 4 * treated,
        }
    )


def _matches(frame: pl.DataFrame) -> list[Call]:
    verbs: Any = on(frame)
    maximal, nearest = partial(verbs.maximal, "t", "s"), partial(verbs.nearest, "t", "s")
    distance = Mahalanobis([*_COVARIATES, "region"])
    return [
        partial(maximal, caliper=0.02, ratio=2, spread=True),
        partial(maximal, caliper=Column("width"), estimand="ATC"),
        partial(maximal, caliper=Piecewise(lambda x, y: 0.02, [0.5], [0.5])),
        partial(verbs.full, "t", "s"),
        partial(nearest, within={"x1": 1}),
        partial(nearest, ratio=2, rounds=False, estimand="ATC"),
        partial(nearest, order="closest"),
        partial(nearest, order="closest", caliper=Piecewise(lambda x, y: 0.02, [0.5], [0.5])),
        partial(nearest, replace=True),
        partial(nearest, replace=True, ties="spread"),
        partial(verbs.optimal, "t", "s", balance=_COVARIATES, tolerance=0.001),
        partial(verbs.nearest, "t", distance=distance),
        partial(verbs.nearest, "t", distance=distance, order="closest"),
        partial(verbs.subclass, "t", "s"),
        partial(verbs.risk_set, "days", event="event", within={"x1": 1, "x2": 1}, seed=0),
        partial(verbs.optimal, "t", "s", caliper=Lipschitz(lambda x, y: 0.02)),
    ]


def _analyses(frame: pl.DataFrame) -> list[Call]:
    verbs: Any = on(frame)
    matched: Any = on(verbs.optimal("t", "s", caliper=0.02))
    return [
        partial(verbs.propensity, "t", _COVARIATES, curves=True),
        partial(matched.effect, "t", "y", adjust=_COVARIATES, errors="jackknife"),
        partial(matched.survival, "t", "event", time="days"),
        partial(matched.conditional, "event", ["t"]),
        partial(matched.conditional, "event", ["t"], time="days"),
        partial(matched.sensitivity, "t", "y"),
    ]


def _of_large_frames(frame: pl.DataFrame) -> list[Call]:
    """Some kernels serve only many rows, many strata, many columns or poor overlap."""
    verbs: Any = on(frame)
    fewer: Any = on(frame.head(6_000))
    return [
        partial(verbs.balance, "t", _COVARIATES),
        partial(verbs.group_by("site").maximal, "t", "s", caliper=0.02),
        partial(fewer.nearest, "t", distance=Euclidean(frame.columns[:20])),
        partial(fewer.optimal, "t", distance=Euclidean(["apart", "x2"]), ratio=2),
    ]
