"""Growth with size, and memory (on Linux): python -m tests.benchmarks.scaling"""

import time

import numpy as np
import polars as pl

import dfmatch
from dfmatch import Column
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
from tests.benchmarks.speed import call
from tests.support.studies import simulated

VERBS = {
    "maximal": {},
    "spread": {"spread": True, "ratio": 3},
    "Column": {"caliper": Column("w")},
    "optimal": {"verb": "optimal", "caliper": None},
    "full": {"verb": "full"},
    "nearest": {"verb": "nearest", "caliper": None},
    "closest": {"verb": "nearest", "caliper": None, "order": "closest"},
}


def sorted_shapes(rows):
    """Sorted input skips the sort, which leaves the part that should be linear."""
    position = np.arange(rows)
    rising = position / rows
    shapes = {
        "paper's densities": simulated(rows).sort("s"),
        "interleaved": pl.DataFrame({"t": position % 2 == 0, "s": rising}),
        "separated, 75% treated": pl.DataFrame({"t": rising >= 0.25, "s": rising}),
        "all tied": pl.DataFrame({"t": position % 4 == 0, "s": 0.5}),
    }
    return {
        name: frame.with_columns(w=position * 7919 % 100 / 2500) for name, frame in shapes.items()
    }


def growth():
    print_header("Time per row at 10M over that at 1M", *VERBS)
    small, large = sorted_shapes(1_000_000), sorted_shapes(10_000_000)
    for shape in small:
        cells = []
        for options in VERBS.values():
            seconds = median_seconds(
                {1: call(small[shape], **options), 10: call(large[shape], **options)}, 3
            )
            cells.append(f"{seconds[10] / seconds[1] / 10:.2f}")
        print_row(shape, *cells)


def print_peak(rows, verb):
    dfmatch.precompile()  # Or numba itself would count as memory of the match.
    call(simulated(1000), verb)()
    run = call(simulated(rows), verb)
    reset_peak()
    before = resident_bytes("VmRSS")
    run()
    peak, seconds = resident_bytes("VmHWM"), []
    for _ in range(3):
        started = time.perf_counter()
        run()
        seconds.append(time.perf_counter() - started)
    print(peak - before, peak, sorted(seconds)[1])


def memory():
    print_header(
        "Verb",
        "10M: bytes a row above the input (target 64)",
        "100M: peak GiB (target 24)",
        "100M: s",
        "Time per row over that at 10M (target 1.5)",
    )
    for verb in ("maximal", "optimal", "nearest", "full"):
        code = "from tests.benchmarks.scaling import print_peak; print_peak({}, {!r})"
        (extra, _, short), (_, peak, long) = (
            map(float, in_new_process(code.format(rows, verb)).split()) for rows in (10**7, 10**8)
        )
        print_row(
            verb,
            against(extra / 1e7, 64),
            against(peak / 2**30, 24),
            f"{long:.1f}",
            against(long / short / 10, 1.5),
        )


if __name__ == "__main__":
    print_machine()
    growth()
    memory()
