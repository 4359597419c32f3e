"""Small calls that together reach every line of the kernels. Each takes a `MonkeyPatch`."""

import inspect

import numpy as np
import polars as pl
import pytest

from dfmatch import SD, Column, Euclidean, Lipschitz, Mahalanobis, MatchError, Piecewise
from dfmatch._columns.short_text import number_short_texts
from dfmatch._design.matching.nearest import with_reuse
from dfmatch._design.matching.optimal import on_a_score
from dfmatch._engine import sorting
from dfmatch._engine.distances import prices, space, transport
from dfmatch._engine.functions import width_function
from dfmatch._engine.sorting import sort_rows
from dfmatch._kernels.calipers.width import PYTHON
from dfmatch._kernels.compiler.decorators import Kernel
from dfmatch._kernels.monitor import STOP
from dfmatch._statistics import ks
from dfmatch._statistics.curves import selection
from tests.support.both_ways import monitors, restored

TOUR = []
X = ["x0", "x1", "region"]


def stop(function):
    TOUR.append(function)
    return function


def people(rows, seed=0, share=0.35, levels=None, columns=3):
    """With `levels`, the scores and covariates tie."""
    rng = np.random.default_rng(seed)
    treated, x = rng.random(rows) < share, rng.standard_normal((columns, rows))
    x[0] += treated
    scores = 1 / (1 + np.exp(-x[0]))
    if levels:
        x, scores = np.round(x), (np.floor(scores * levels) + 0.5) / levels
    return pl.DataFrame(
        {f"x{at}": values for at, values in enumerate(x)}
        | {
            "t": treated,
            "s": scores,
            "width": rng.random(rows) / 8,
            "y": np.round(x[1] + rng.standard_normal(rows), 1),
            "event": rng.random(rows) < 0.5,
            "days": rng.integers(1, 30, rows),
            "entry": rng.integers(-9, 1, rows),
            "g": rng.choice(4, rows, p=[0.6, 0.3, 0.08, 0.02]),
            "region": rng.choice(["east", "north", "west"], rows),
        }
    )


def frames(rows=90):
    yield from (people(rows), people(rows, 1, levels=8), people(rows, 2, 0.65, levels=16))


@stop
def matches_on_a_score(_):
    sloped = Lipschitz(lambda x, y: 0.02 + x / 20)
    stepped = Piecewise(lambda x, y: 0.02 + (x >= 0.5) / 10 + (y >= 0.6) / 10, [0.5], [0.6])
    for frame in frames():
        for verbs in (frame.match, frame.match.group_by("g")):
            for caliper in (0.03, sloped, stepped, Column("width")):
                verbs.maximal("t", "s", caliper=caliper, ratio=2, spread=True, keep="all")
                verbs.maximal("t", "s", caliper=caliper, estimand="ATC")
                for order in ("largest", "closest"):
                    verbs.nearest("t", "s", caliper=caliper, order=order, ratio=2)
            verbs.optimal("t", "s", caliper=sloped, ratio=2)
            verbs.optimal("t", "s", penalty=SD(0.3), keep="all")
            verbs.full("t", "s", estimand="ATE"), verbs.subclass("t", "s")
            verbs.subclass("t", "s", classes=40)
            for within in (None, {"x1": 1}, {"x1": 1, "x2": 0.5}):
                options = {"within": within, "caliper": 0.1, "ratio": 3, "min_ratio": 2}
                verbs.nearest("t", "s", rounds=False, **options)
                verbs.nearest("t", "s", order="closest", **options)
                verbs.nearest("t", "s", order="closest", within=within, caliper=stepped)
                for ties in ("first", "spread", "all"):
                    verbs.nearest("t", "s", replace=True, ties=ties, **options)
            verbs.nearest("t", "s", ratio=9, estimand="ATC", caliper=0.01)
            verbs.nearest("t", "s", order="closest", ratio=9, caliper=stepped)
            verbs.full("t", "s", estimand="ATC")
    people(2500, share=0.49).match.nearest("t", "s", rematch=True)
    pl.DataFrame({"t": [0] * 992 + [1], "s": range(993)}).match.nearest("t", "s")


@stop
def width_functions(patch):
    patch.setattr(width_function, "ROWS_WORTH_COMPILING", 10)
    people(60).match.maximal("t", "s", caliper=Lipschitz(lambda x, y: 0.03 + x / 30))


@stop
def stops_and_limits(patch):
    """Ctrl-C sets a flag, and so does a fault in a width function."""
    call, frame, distance = Kernel.__call__, people(60), Euclidean(["x0", "x1"])
    stepped = Piecewise(lambda x, y: 0.1, [0.5])

    def interrupted_and_then_not(kernel, *arguments):
        named = dict(zip(inspect.signature(kernel).parameters, arguments, strict=True))
        for flag in (flag for pair in named.items() for flag in monitors(*pair)):
            with restored(arguments):
                flag[STOP] = 1
                if len(getattr(named.get("rules"), "function", ())):
                    named["rules"].function[PYTHON] = 0
                call(kernel, *arguments)
        return call(kernel, *arguments)

    patch.setattr(Kernel, "__call__", interrupted_and_then_not)
    patch.setattr(transport, "_SEEKERS_IN_A_CALL", 2)
    for order in ("data", "closest"):
        frame.match.nearest("t", "s", order=order)
        frame.match.nearest("t", "s", order=order, caliper=stepped)
        frame.match.nearest("t", distance=distance, order=order)
    frame.with_columns(pl.col("x0") + 9 * pl.col("t")).match.optimal("t", distance=distance)
    frame.match.risk_set("days", event="event", seed=0)


@stop
def too_many_pairs(patch):
    patch.setattr(with_reuse, "_most_pairs", lambda _: 5)
    for ties in ("first", "spread"):
        with pytest.raises(MatchError):  # With no caliper, it would be refused before the kernel.
            people(60).match.nearest("t", "s", caliper=1, replace=True, ties=ties)


@stop
def slices_for_threads(patch):
    patch.setattr(on_a_score, "thread_slices", lambda rows: [(0, rows // 2), (rows // 2, rows)])
    people(60).match.optimal("t", "s", caliper=0.1)


@stop
def balanced_matches(_):
    for frame in (people(120), people(120, 1, levels=8)):
        frame.match.group_by("g").optimal("t", "s", balance=X, tolerance=0.01)
    people(100).match.cardinality("t", X[:2], tolerance=0.1)


@stop
def matches_by_distance(_):
    for frame in frames():
        for limit, within in ((None, None), (1.0, {"x2": 1})):
            options = {"distance": Mahalanobis(X, limit=limit), "within": within}
            frame.match.nearest("t", order="closest", ratio=2, **options)
            frame.match.group_by("g").nearest("t", ratio=3, min_ratio=2, rounds=False, **options)
            for ties in ("spread", "all"):
                frame.match.nearest("t", replace=True, ties=ties, ratio=2, min_ratio=2, **options)
            frame.match.optimal("t", ratio=2, **options)
            frame.match.optimal("t", penalty=0.5, **options)


@stop
def groups_that_compete(patch):
    patch.setattr(prices, "COARSEST", 20)
    patch.setattr(transport, "SAVINGS", 0)
    for share, levels, penalty in ((0.5, None, None), (0.3, None, 4.0), (0.4, 8, None)):
        frame = people(260, 3, share, levels).with_columns(pl.col("x0") + 3 * pl.col("t"))
        frame.match.optimal("t", distance=Euclidean(["x0", "x1"]), penalty=penalty)


@stop
def many_columns(patch):
    patch.setattr(space, "_LEAST_FOR_PRODUCTS", 10)
    patch.setattr(space, "_SLOTS_IN_A_BLOCK", 64)
    frame = people(300, columns=14)
    frame.match.nearest("t", distance=Euclidean(frame.columns[:14]), within={"x1": 2})
    frame.match.nearest("t", distance=Euclidean(frame.columns[:14]))


@stop
def risk_sets(_):
    for frame in frames(120):
        cohort = frame.with_columns(person=pl.int_range(pl.len())).match
        options = {"event": "event", "entry": "entry", "ratio": 3, "min_ratio": 2}
        for within in (None, {"x1": 1}, {"x1": 1, "x2": 1, "x0": 0.3}):
            cohort.risk_set("days", within=within, seed=0, **options)
            cohort.group_by("g").risk_set(
                "days", within=within, seed=0, replace=False, person="person", **options
            )
            for seed in (None, 1):
                cohort.risk_set("days", within=within, score="s", caliper=0.2, seed=seed, **options)


@stop
def models_and_reports(patch):
    patch.setattr(ks, "ROWS_WORTH_PRUNING", 50)
    for frame in (people(300), people(300, 1, levels=8)):
        frame = frame.with_columns(
            twin=2 * pl.col("x1"),
            kind=pl.col("days").mod(2).cast(pl.String),
            holed=pl.when(pl.col("days") > 3).then("x1"),
        )
        frame.match.propensity("t", [*X, "kind", "twin"], curves=True, sampling_weights="width")
        frame.match.group_by("g").coefficients("t", X)
        matched = frame.match.optimal("t", "s", ratio=2, keep="all").match
        matched.balance("t", [*X, "holed", "event"], missing="indicate")
        matched.effect("t", "y", adjust=[*X, "kind", "twin"], errors="jackknife")
        matched.survival("t", "event", "days"), matched.sensitivity("t", "y")
        matched.conditional("event", ["t", "x1"]), matched.conditional("event", "t", time="days")
        frame.match.subclass("t", "s").match.effect("t", "event", adjust=[*X, "kind"])


@stop
def large_categories(_):
    rng, frame = np.random.default_rng(0), people(240)
    levels = {name: rng.integers(0, size, 240) for name, size in (("a", 14), ("b", 12), ("c", 11))}
    frame = frame.with_columns(pl.format("k{}", pl.Series(v)).alias(k) for k, v in levels.items())
    names = ["x0", "x1", *levels]
    frame.with_columns(pl.col("x0").clip(0)).match.propensity("t", names, curves=True)
    frame.match.weight("t", "s").match.effect("t", "y", adjust=names)
    frame.match.weight("t", "s").match.effect(
        "t", "y", adjust=names, cluster="days", errors="jackknife"
    )
    # Only the first cluster can show the slope of this column.
    lone = frame.with_columns(lone=pl.int_range(240) == 0, days=pl.int_range(240)).match.weight(
        "t", "s"
    )
    lone.match.effect("t", "y", adjust=["lone"], cluster="days", errors="jackknife")
    people(1500, share=0.5).match.propensity("t", ["x1"])  # A product of its odds would overflow.


@stop
def curves(patch):
    patch.setattr(selection, "LARGE_STUDY", 100)
    rng, frame = np.random.default_rng(0), people(400)
    frame = frame.with_columns(
        t=rng.random(400) < np.where(frame["x1"].abs() > 0.6, 0.85, 0.1),
        kind=pl.format("k{}", pl.col("days") % 10),
    )
    frame.match.propensity("t", ["x1", "kind"], curves=True)
    frame.match.propensity("t", ["x1", "x2"], curves=True)


@stop
def sorts(patch):
    patch.setattr(sorting, "ROWS_IN_A_BUCKET", 100)
    patch.setattr(sorting, "MOST_BUCKETS", 16)
    rng = np.random.default_rng(0)
    shapes = rng.normal(size=700), rng.integers(0, 4, 700) * 1.0, 2.0 ** rng.uniform(-900, 9, 700)
    for values in shapes:
        for count in (1, 40):
            sort_rows(values, rng.integers(0, count, 700, np.int32), count)


@stop
def text_keys(_):
    """The table of keys grows once, and a long key ends the search."""
    names = [f"{at:0{1 + at % 12}}" for at in range(1_100)]
    for last in ("0", "a name that is too long"):
        keys = [*(names * 10)[:10_000], last]
        number_short_texts(pl.Series(keys))
