"""A whole study against one sort of its frame: python -m tests.benchmarks.study

The frame has 10 normal and 10 binary covariates, and a quarter of its rows are treated. It needs
the extra `benchmark`.
"""

import warnings
from functools import partial

import numpy as np
import polars as pl
from scipy.special import expit

from dfmatch import SD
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

NAMES = [f"x{k}" for k in range(10)] + [f"b{k}" for k in range(10)]
ROWS = 1_000_000


def people(rows):
    rng, columns, logit, outcome = np.random.default_rng(0), {}, -1.3, 0
    for at, name in enumerate(NAMES):
        columns[name] = rng.standard_normal(rows) if name[0] == "x" else rng.integers(0, 2, rows)
        logit = logit + 0.25 * (-1) ** at * columns[name]
        outcome = outcome + 0.1 * (at % 4) * columns[name]
    treated = rng.random(rows) < expit(logit)
    return pl.DataFrame(
        {**columns, "t": treated, "y": outcome + treated + rng.standard_normal(rows)}
    )


def match(scored):
    return scored.match.optimal("t", "propensity", penalty=SD(0.2), scale="logit", keep="all")


def study(frame):
    matched = match(frame.match.propensity("t", NAMES))
    return matched, matched.match.balance("t", NAMES), matched.match.effect("t", "y", adjust=NAMES)


def glum_scores(table):
    from glum import GeneralizedLinearRegressor

    return (
        GeneralizedLinearRegressor(family="binomial", alpha=0)
        .fit(table[NAMES], table["t"])
        .predict(table[NAMES])
    )


def cases():
    """Each call, what it is compared with, and its target."""
    frame, rng = people(ROWS), np.random.default_rng(1)
    wide = frame.with_columns(
        hospital=pl.format("h{}", pl.Series(rng.integers(0, 2000, ROWS))),
        state=pl.format("s{}", pl.Series(rng.integers(0, 50, ROWS))),
        stratum=rng.permutation(ROWS) // 100,
    )
    scored = wide.match.propensity("t", NAMES)
    matched, score = match(scored), partial(wide.match.propensity, "t")
    balance = partial(matched.match.balance, "t")
    one, two = [*NAMES, "hospital"], [*NAMES, "hospital", "state"]
    yield "sort", partial(frame.sort, "x0"), "sort", None
    yield "the whole study", partial(study, frame), "sort", 6
    yield "the whole study in pandas", partial(study, frame.to_pandas()), "sort", None
    yield "glum", partial(glum_scores, frame.to_pandas()), "sort", None
    yield "propensity", partial(score, NAMES), "glum", 0.5
    yield "optimal", partial(match, scored), "sort", None
    yield "balance", partial(balance, NAMES), "sort", None
    yield "effect", partial(matched.match.effect, "t", "y", adjust=NAMES), "sort", None
    yield (
        "report",
        partial(matched.match.report, "t", "propensity", NAMES, outcome="y"),
        "sort",
        None,
    )
    yield "propensity, as a formula", partial(score, " + ".join(NAMES)), "propensity", 2
    yield "propensity, 2,000 hospitals", partial(score, one), "propensity", 4
    yield (
        "propensity, C(hospital)",
        partial(score, " + ".join(NAMES) + " + C(hospital)"),
        "propensity",
        4,
    )
    yield "propensity, and 50 states", partial(score, two), "propensity", 4
    yield "balance, 2,000 hospitals", partial(balance, one), "balance", 4
    yield "balance, and 50 states", partial(balance, two), "balance", 4
    yield (
        "propensity, 10,000 strata",
        partial(wide.match.group_by("stratum").propensity, "t", NAMES),
        "propensity",
        5,
    )


def ratios():
    listed = list(cases())
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", ".*separation")  # Of some strata of 100 rows.
        seconds = median_seconds({name: run for name, run, _, _ in listed}, 5)
    print_header("On 1M rows", "ms", "Compared with", "Ratio", "Target")
    for name, _, base, target in listed:
        print_row(
            name,
            f"{seconds[name] * 1e3:.0f}",
            base,
            against(seconds[name] / seconds[base], target),
            target or "",
        )


def growth():
    """Prints the time per row at 10M over that at 1M, and the GiB above input and output."""
    small, large = people(ROWS), people(10 * ROWS)
    study(small)
    before = resident_bytes("VmRSS")
    reset_peak()
    added = study(large)[0].drop(large.columns).estimated_size()
    extra = resident_bytes("VmHWM") - before - added
    seconds = median_seconds({"small": partial(study, small), "large": partial(study, large)}, 3)
    print(seconds["large"], seconds["large"] / seconds["small"] / 10, extra / 2**30)


if __name__ == "__main__":
    print_machine()
    ratios()
    seconds, per_row, extra = map(
        float, in_new_process("from tests.benchmarks.study import growth; growth()").split()
    )
    print_header("On 10M rows", "Measured", "Target")
    print_row("seconds", f"{seconds:.1f}", "")
    print_row("time per row, over that at 1M", against(per_row, 1.3), 1.3)
    print_row("GiB above the input and output", against(extra, 1), 1)
