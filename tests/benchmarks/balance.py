"""Curves and balance by construction, against one sort: python -m tests.benchmarks.balance"""

from functools import partial

import numpy as np
import polars as pl

from dfmatch import SD
from tests.benchmarks import designs
from tests.benchmarks.measure import against, median_seconds, print_header, print_machine, print_row
from tests.benchmarks.study import NAMES, ROWS, people

ADVISED = {"penalty": SD(0.2), "scale": "logit", "seed": 0, "keep": "all"}


def cases():
    """Each call, and its target as a multiple of the sort."""
    frame = people(ROWS)
    scored = frame.match.propensity("t", NAMES)
    optimal = partial(scored.match.optimal, "t", "propensity", balance=NAMES, **ADVISED)
    yield "sort", partial(frame.sort, "x0"), None
    yield "propensity", partial(frame.match.propensity, "t", NAMES), None
    yield "with curves", partial(frame.match.propensity, "t", NAMES, curves=True), None
    yield "optimal, default tolerance", optimal, 12
    yield "optimal, 0.001", partial(optimal, tolerance=0.001), 12
    yield "cardinality", partial(frame.match.cardinality, "t", NAMES), 12
    yield "cardinality, 0.001", partial(frame.match.cardinality, "t", NAMES, tolerance=0.001), 12
    wide, names, _ = designs.rare_events(5000, np.random.default_rng(0), columns=80)
    wide = wide.match.propensity("t", names).match
    yield (
        "5,000 x 80: optimal",
        partial(wide.optimal, "t", "propensity", balance=names, **ADVISED),
        None,
    )
    yield "5,000 x 80: cardinality", partial(wide.cardinality, "t", names), None
    part = scored.head(100_000).with_columns(h=pl.format("h{}", pl.int_range(100_000) % 50)).match
    fine = {"balance": [*NAMES, "h"], "tolerance": {"h": 0}}
    yield "100,000: fine balance", partial(part.optimal, "t", "propensity", **fine, **ADVISED), None


if __name__ == "__main__":
    print_machine()
    listed = list(cases())
    seconds = median_seconds({name: run for name, run, _ in listed}, 3)
    print_header("Call", "ms", "Times the sort of 1M rows")
    for name, _, target in listed:
        print_row(
            name, f"{seconds[name] * 1e3:.0f}", against(seconds[name] / seconds["sort"], target)
        )
