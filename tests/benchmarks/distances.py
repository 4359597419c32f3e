"""Matching on several columns: python -m tests.benchmarks.distances

The columns are standard normal, and 16% of the rows are treated. Their mean is 0.5 standard
deviations from the controls' in all, or 2 for poor overlap. It needs the extra `benchmark`.
"""

import time
import warnings
from functools import partial

import numpy as np
import polars as pl
from scipy.spatial import cKDTree
from sklearn.neighbors import NearestNeighbors

from dfmatch import Mahalanobis, precompile
from tests.benchmarks.measure import (
    against,
    in_new_process,
    median_seconds,
    print_header,
    print_machine,
    print_row,
    reset_peak,
    resident_bytes,
)

VERBS = ("nearest", "optimal")


def points(rows, width, apart=0.5, binary=False, share=0.16):
    rng = np.random.default_rng(0)
    treated = rng.random(rows) < share
    x = rng.standard_normal((width, rows)) + treated * apart / width**0.5
    return pl.DataFrame(
        {"t": treated, **{f"x{k}": own > 0 if binary else own for k, own in enumerate(x)}}
    )


def call(frame, verb, limit=None, **options):
    distance = Mahalanobis(frame.columns[1:], limit=limit)
    return partial(getattr(frame.match, verb), "t", distance=distance, **options)


def one_search(frame, by_tree):
    """Each treated row's nearest control, with nothing matched."""
    treated, controls = (frame.filter(t=t).drop("t").to_numpy(order="c") for t in (True, False))
    if by_tree:
        return lambda: cKDTree(controls).query(treated)
    return lambda: (
        NearestNeighbors(n_neighbors=1, algorithm="brute").fit(controls).kneighbors(treated)
    )


def against_one_search():
    print_header("Rows", "Columns", "Call", "Seconds", "Ratio", "Target")
    for rows, width, base, targets in (
        (10**6, 5, "cKDTree", (1, 2.5)),
        (10**5, 20, "brute force", (2, 5)),
    ):
        frame = points(rows, width)
        calls = {base: one_search(frame, width < 10)} | {verb: call(frame, verb) for verb in VERBS}
        seconds = median_seconds(calls, 3)
        for name, target in zip(calls, (None, *targets), strict=True):
            print_row(
                f"{rows:,}",
                width,
                name,
                f"{seconds[name]:.2f}",
                against(seconds[name] / seconds[base], target),
                target or "",
            )


def once(run):
    started = time.perf_counter()
    run()
    return f"{time.perf_counter() - started:.2f}"


def hard_shapes():
    poor = points(10**5, 5, apart=2)
    shapes = {
        "5 columns": (points(10**5, 5), {}),
        "poor overlap": (poor, {}),
        "poor overlap, limit=0.5": (poor, {"limit": 0.5}),
        "10 columns": (points(10**5, 10), {}),
        "50 columns": (points(10**5, 50), {}),
        "10 binary columns": (points(10**5, 10, binary=True), {}),
        "20 binary columns": (points(10**5, 20, binary=True), {}),
    }
    print_header("Seconds on 100,000 rows", *VERBS)
    for name, (frame, options) in shapes.items():
        print_row(name, *(once(call(frame, verb, **options)) for verb in VERBS))
    print_row("poor overlap, penalty=0.5", "", once(call(poor, "optimal", penalty=0.5)))


def competition():
    """The aim is three times the rows in five times the time."""
    print_header("Poor overlap", "Rows", "Seconds", "With three times the rows", "Ratio")
    for name, rows, share in (("16% treated", 100_000, 0.16), ("half treated", 30_000, 0.5)):
        frames = {size: points(size, 5, apart=2, share=share) for size in (rows, 3 * rows)}
        calls = {size: call(frame, "optimal") for size, frame in frames.items()}
        few, many = median_seconds(calls, 3).values()
        print_row(name, f"{rows:,}", f"{few:.1f}", f"{many:.1f}", against(many / few, 5))


def beside_cohortmatch():
    from cohortmatch import match

    def theirs(table, method):
        try:
            return once(
                partial(
                    match,
                    table,
                    treatment="t",
                    covariates=list(table)[1:],
                    distance="mahalanobis",
                    method=method,
                )
            )
        except Exception as error:
            return f"refused: {str(error)[:70]}"

    print_header(
        "Seconds, 5 columns",
        *(f"{name} {verb}" for name in ("dfmatch", "cohortmatch") for verb in VERBS),
    )
    for rows in (10**4, 10**5):
        frame = points(rows, 5)
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")
            others = [theirs(frame.cast({"t": int}).to_pandas(), verb) for verb in VERBS]
        print_row(f"{rows:,} rows", *(once(call(frame, verb)) for verb in VERBS), *others)


def print_peak(rows, verb):
    precompile()
    call(points(1000, 5), verb)()
    run = call(points(rows, 5), verb)
    reset_peak()
    before = resident_bytes("VmRSS")
    run()
    print((resident_bytes("VmHWM") - before) / rows)


def memory():
    print_header("Bytes a row above the input, 5 columns", *VERBS)
    code = "from tests.benchmarks.distances import print_peak; print_peak({}, {!r})"
    for rows in (300_000, 3_000_000):
        print_row(
            f"{rows:,} rows",
            *(f"{float(in_new_process(code.format(rows, verb))):.0f}" for verb in VERBS),
        )


if __name__ == "__main__":
    print_machine()
    against_one_search()
    hard_shapes()
    competition()
    beside_cohortmatch()
    memory()
