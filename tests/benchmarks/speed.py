"""Each verb against Polars' sort of the same frame: python -m tests.benchmarks.speed"""

from functools import partial

import numpy as np
import polars as pl

from dfmatch import SD, Column, Lipschitz
from tests.benchmarks.measure import (
    against,
    median_seconds,
    print_header,
    print_machine,
    print_row,
)
from tests.support.studies import simulated

SIZES = {1_000_000: 15, 10_000_000: 5}


def call(frame, verb="maximal", by=(), **options):
    namespace = frame.match.group_by(*by) if by else frame.match
    options = options if verb == "full" else {"caliper": 0.02, **options}
    return partial(getattr(namespace, verb), "t", "s", **options)


def cases(rows):
    """Each call, what it is compared with, and its target."""
    frame, rng = simulated(rows), np.random.default_rng(1)
    table, lazy = frame.to_pandas(), call(frame.lazy())
    strata = frame.with_columns(g=rng.integers(0, 100_000, rows))
    extras = frame.with_columns(age=rng.integers(20, 80, rows), w=rng.random(rows) / 25)
    yield "sort", partial(frame.sort, "s"), "sort", None
    yield "maximal", call(frame), "sort", 0.5
    yield "optimal", call(frame, "optimal"), "sort", 0.75
    yield "nearest", call(frame, "nearest"), "sort", 0.75
    advised = {"caliper": None, "penalty": SD(0.2), "scale": "logit"}
    yield "optimal, SD penalty on the logit", call(frame, "optimal", **advised), "sort", 1
    yield "full", call(frame, "full"), "sort", 4
    yield "nearest, data order", call(frame, "nearest", order="data"), "sort", 4
    yield "nearest, random order", call(frame, "nearest", order="random", seed=1), "sort", 4
    yield "nearest, closest order", call(frame, "nearest", order="closest"), "sort", 4
    yield "nearest, age within 2", call(extras, "nearest", within={"age": 2}), "sort", None
    yield "maximal, Column caliper", call(extras, caliper=Column("w")), "sort", None
    yield (
        "maximal, Lipschitz caliper",
        call(frame, caliper=Lipschitz(lambda x, y: x / 25)),
        "sort",
        None,
    )
    yield "pandas", call(table), "maximal", 1.3
    yield "lazy", lambda: lazy().collect(), "maximal", 1.3
    yield "100,000 strata, integer key", call(strata, by=["g"]), "maximal", 2.5
    yield "100,000 strata, text key", call(strata.cast({"g": pl.String}), by=["g"]), "maximal", 2.5
    yield "11 distinct scores", call(frame.with_columns(pl.col("s").round(1))), "maximal", 2.5
    yield "three treated to a control", call(simulated(rows, share=0.75)), "maximal", 2.5
    yield "scores to the 40th power", call(frame.with_columns(pl.col("s") ** 40)), "maximal", 2.5
    yield "sorted input", call(frame.sort("s")), "maximal", None


def ratios():
    cells, labels = {}, {}
    for rows, repeats in SIZES.items():
        listed = list(cases(rows))
        seconds = median_seconds({name: run for name, run, _, _ in listed}, repeats)
        for name, _, base, target in listed:
            labels[name] = (base, target or "")
            cells.setdefault(name, []).extend(
                [f"{seconds[name] * 1e3:.0f}", against(seconds[name] / seconds[base], target)]
            )
    print_header("Call", "Compared with", "Target", "1M: ms", "1M: ratio", "10M: ms", "10M: ratio")
    for name, own in cells.items():
        print_row(name, *labels[name], *own)


def fixed_costs():
    print_header("Cost", "Target", "Measured")
    frame = simulated(1000)
    calls = {verb: call(frame, verb) for verb in ("maximal", "optimal", "nearest", "full")}
    for verb, seconds in median_seconds(calls, 500).items():
        print_row(f"{verb} on 1,000 rows, ms", 1, against(seconds * 1e3, 1))


if __name__ == "__main__":
    print_machine()
    ratios()
    fixed_costs()
